"""Bounding RA as Pasupathy and Schmeiser (2004) give it."""
