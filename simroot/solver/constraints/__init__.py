"""Inequality targets on real parameters."""
