"""Finds a value in a model's source code, and replaces it."""
