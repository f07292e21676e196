"""Keeps a model's warning filters and floating-point settings from applying to simroot."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class Preferences:
    """What a model has set with `warnings.filterwarnings` and `numpy.seterr`."""

    def __init__(self) -> None:
        self._filters: list[Any] = []
        self._errors: dict[str, Any] = {}
        self._shown: set[tuple[Any, ...]] = set()

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Apply them in the block. A line warns once, and not in each of thousands of runs."""
        self._usual_filters, self._usual_errors = list(warnings.filters), np.geterr()
        show = warnings.showwarning

        def show_once(message: Any, category: Any, filename: str, lineno: int, *more: Any) -> None:
            if (category, filename, lineno) not in self._shown:
                self._shown.add((category, filename, lineno))
                show(message, category, filename, lineno, *more)

        with warnings.catch_warnings(), np.errstate(**self._errors):
            warnings.filters = [*self._filters, *self._usual_filters]
            warnings.showwarning = show_once  # type: ignore[assignment]
            try:
                yield
            finally:
                self._filters = [it for it in warnings.filters if it not in self._usual_filters]
                self._errors = dict(np.geterr().items() - self._usual_errors.items())

    def forget(self) -> None:
        """Restore simroot's own settings, when the model's file is about to be run again."""
        warnings.filters = list(self._usual_filters)
        np.seterr(**self._usual_errors)
