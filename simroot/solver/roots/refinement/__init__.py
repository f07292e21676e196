"""Refines a rough root until its confidence interval is within the tolerance."""
