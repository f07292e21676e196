"""The solvers, which see arrays only. Nothing here knows of SimPy, models or files."""
