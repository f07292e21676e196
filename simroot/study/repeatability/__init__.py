"""Checks that a replication depends on its values and its seed, and on nothing else."""
