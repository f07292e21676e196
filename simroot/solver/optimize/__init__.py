"""Finds the cheapest design that meets the limits. `design_search` is the entry point."""
