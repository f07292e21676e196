"""Keeps `Param` objects loadable from users' pickles that name this module."""

from simroot.core.parameters import Param

__all__ = ["Param"]
