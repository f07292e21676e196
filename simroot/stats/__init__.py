"""Moments, confidence intervals and quantiles, on plain arrays."""
