"""The exact mean and variance of a draw, by the name of the method that makes it.

Each formula takes the arguments of its method. A long-tailed draw is first transformed to a normal
or an exponential one, since a sum of long-tailed terms makes a poor control variate.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, RandomState

#: A longer list to choose from is a data set, whose moments would cost more than the draw.
MOST_CHOICES = 32


class Law(NamedTuple):
    """The moments of a draw, or of `transform(draw)` if there is a transform."""

    mean: float
    variance: float
    transform: Callable[[Any], Any] | None = None


Formula = Callable[..., Law]


def _log(draw: Any) -> Any:
    return math.log(draw) if type(draw) is float else np.log(draw)


def _uniform(low: float, high: float) -> Law:
    return Law((low + high) / 2, (high - low) ** 2 / 12)


def _integers(start: int, stop: int | None = None, step: int = 1) -> Law:
    values = range(start) if stop is None else range(start, stop, step)
    count = (values[-1] - values[0]) // step + 1
    return Law((values[0] + values[-1]) / 2, step**2 * (count**2 - 1) / 12)


def _triangular(low: float, mode: float, high: float) -> Law:
    if not min(low, high) <= mode <= max(low, high):
        raise ValueError("Python allows a mode outside the range, and the law is then another.")
    rise, fall = mode - low, high - mode
    return Law((low + mode + high) / 3, (rise**2 + rise * fall + fall**2) / 18)


def _lognormal(mean: float, sigma: float) -> Law:
    if abs(mean) + 10 * abs(sigma) > math.log(np.finfo(float).max):
        raise OverflowError("A draw may be rounded to 0 or to infinity.")
    return Law(mean, sigma**2, _log)


def _gamma(shape: float, scale: float) -> Law:
    return Law(shape * scale, shape * scale**2)


def _beta(a: float, b: float) -> Law:
    return Law(a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1)))


def _binomial(n: int, p: float) -> Law:
    return Law(int(n) * p, int(n) * p * (1 - p))


def _weibull(shape: float, scale: float) -> Law:
    if shape < 1:
        return Law(1.0, 1.0, lambda draw: (draw / scale) ** shape)
    mean = math.gamma(1 + 1 / shape)
    return Law(scale * mean, scale**2 * (math.gamma(1 + 2 / shape) - mean**2))


def _pareto(shape: float, least: float) -> Law:
    return Law(1 / shape, 1 / shape**2, lambda draw: _log(draw + (1 - least)))


def _discrete(values: Any, weights: Any) -> Law:
    """One of a few numbers or names. A name counts as its position."""
    if not isinstance(values, list | tuple | range | np.ndarray) or len(values) > MOST_CHOICES:
        raise ValueError("The values may change unseen, or are too many to go through.")
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
    if weights.min() < 0:
        raise ValueError("Python allows a negative weight, and the law is then another.")
    transform = None
    if all(isinstance(it, str) for it in values):
        position: dict[Any, int] = {name: index for index, name in enumerate(values)}
        values, transform = [position[name] for name in values], partial(_positions, position)
    if not all(isinstance(it, int | float | np.integer) for it in values):
        raise TypeError("The model's own objects have no mean.")
    mean = np.average(values, weights=weights)
    return Law(mean, np.average(np.subtract(values, mean) ** 2, weights=weights), transform)


def _positions(position: dict[str, int], draw: Any) -> Any:
    return position[draw] if isinstance(draw, str) else [position[it] for it in np.ravel(draw)]


def _numpy_choice(a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Law:
    if not replace:
        raise ValueError("Draws without replacement are not independent.")
    return _discrete(range(a) if isinstance(a, int) else a, p)


_PYTHON: dict[str, Formula] = {
    "betavariate": lambda alpha, beta: _beta(alpha, beta),
    "binomialvariate": lambda n=1, p=0.5: _binomial(n, p),
    "choice": lambda seq: _discrete(seq, None),
    "choices": lambda population, weights=None, k=1: _discrete(population, weights),
    "expovariate": lambda lambd=1.0: _gamma(1, 1 / lambd),
    "gammavariate": lambda alpha, beta: _gamma(alpha, beta),
    "gauss": lambda mu=0.0, sigma=1.0: Law(mu, sigma**2),
    "lognormvariate": lambda mu, sigma: _lognormal(mu, sigma),
    "normalvariate": lambda mu=0.0, sigma=1.0: Law(mu, sigma**2),
    "paretovariate": lambda alpha: _pareto(alpha, 1),
    "randint": lambda a, b: _integers(a, b + 1),
    "random": lambda: _uniform(0, 1),
    "randrange": _integers,
    "triangular": lambda low=0.0, high=1.0, mode=None: _triangular(
        low, (low + high) / 2 if mode is None else mode, high
    ),
    "uniform": lambda a, b: _uniform(a, b),
    "weibullvariate": lambda alpha, beta: _weibull(beta, alpha),
}

_NUMPY: dict[str, Formula] = {
    "beta": lambda a, b, size=None: _beta(a, b),
    "binomial": lambda n, p, size=None: _binomial(n, p),
    "chisquare": lambda df, size=None: _gamma(df / 2, 2),
    "choice": _numpy_choice,
    "exponential": lambda scale=1.0, size=None: _gamma(1, scale),
    "gamma": lambda shape, scale=1.0, size=None: _gamma(shape, scale),
    "geometric": lambda p, size=None: Law(1 / p, (1 - p) / p**2),
    "gumbel": lambda loc=0.0, scale=1.0, size=None: Law(
        loc + np.euler_gamma * scale, (math.pi * scale) ** 2 / 6
    ),
    "integers": lambda low, high=None, size=None, endpoint=False: (
        _integers(low + endpoint) if high is None else _integers(low, high + endpoint)
    ),
    "laplace": lambda loc=0.0, scale=1.0, size=None: Law(loc, 2 * scale**2),
    "logistic": lambda loc=0.0, scale=1.0, size=None: Law(loc, (math.pi * scale) ** 2 / 3),
    "lognormal": lambda mean=0.0, sigma=1.0, size=None: _lognormal(mean, sigma),
    "negative_binomial": lambda n, p, size=None: Law(n * (1 - p) / p, n * (1 - p) / p**2),
    "normal": lambda loc=0.0, scale=1.0, size=None: Law(loc, scale**2),
    "pareto": lambda a, size=None: _pareto(a, 0),
    "poisson": lambda lam=1.0, size=None: Law(lam, lam),
    "power": lambda a, size=None: _beta(a, 1),
    "rand": lambda *shape: _uniform(0, 1),
    "randint": lambda low, high=None, size=None: _integers(low, high),
    "randn": lambda *shape: Law(0.0, 1.0),
    "random": lambda size=None: _uniform(0, 1),
    "random_sample": lambda size=None: _uniform(0, 1),
    "rayleigh": lambda scale=1.0, size=None: _weibull(2, math.sqrt(2) * scale),
    "standard_exponential": lambda size=None: _gamma(1, 1),
    "standard_gamma": lambda shape, size=None: _gamma(shape, 1),
    "standard_normal": lambda size=None: Law(0.0, 1.0),
    "triangular": lambda left, mode, right, size=None: _triangular(left, mode, right),
    "uniform": lambda low=0.0, high=1.0, size=None: _uniform(low, high),
    "weibull": lambda a, size=None: _weibull(a, 1),
}

#: By the kind of generator. A method that has no formula here gives no control variate.
FORMULAS: dict[type, dict[str, Formula]] = {
    random.Random: _PYTHON,
    Generator: _NUMPY,
    RandomState: _NUMPY,
}
