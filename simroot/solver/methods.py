"""Which method solves which problem. Each loads on first use, to keep `import simroot` quick."""

from __future__ import annotations

from functools import partial

from simroot.solver.driver import Algorithm
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Labels, Method

METHODS = ("bounding-ra", "paper")


def root_finding(name: str) -> Algorithm:
    """The algorithm of `calibrate` and `solve`, with the method called `name`."""
    return Algorithm(name, partial(choose_method, name))


def choose_method(name: str, sampler: Sampler, labels: Labels | None = None) -> Method:
    """The method for the sampler's problem, with the one called `name` for what is real."""
    if name not in METHODS:
        raise ValueError(f"There is no method {name!r}. Choose {' or '.join(METHODS)}.")
    whole = sampler.problem.integer
    if not whole.any():
        return _for_reals(name, sampler)
    if not whole.all():
        from simroot.solver.integers.mixed import MixedSearch

        return MixedSearch(sampler, labels, partial(_for_reals, name))
    if name == "paper":
        raise ValueError(
            "The paper's method solves for real parameters, and here every parameter is an "
            "integer. Leave the method at its default."
        )
    from simroot.solver.integers.search import IntegerSearch

    return IntegerSearch(sampler, labels)


def _for_reals(name: str, sampler: Sampler) -> Method:
    if not any(sampler.problem.senses):
        return _root_finder(name, sampler)
    from simroot.solver.constraints.boundary import Boundary
    from simroot.solver.constraints.single import SingleLimit

    kind = SingleLimit if sampler.problem.start.size == 1 else Boundary
    return kind(sampler, partial(_root_finder, name))


def _root_finder(name: str, sampler: Sampler) -> Method:
    if name == "paper":
        from simroot.solver.roots.paper.paper_method import PaperMethod

        return PaperMethod(sampler)
    from simroot.solver.roots.bounding import BoundingRA

    return BoundingRA(sampler)
