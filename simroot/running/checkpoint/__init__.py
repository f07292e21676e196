"""Stores replications in a file, so that a run can be resumed."""
