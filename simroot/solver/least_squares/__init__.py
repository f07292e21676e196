"""Fits parameters to observed figures by the simulated method of moments. Start at `method.py`."""
