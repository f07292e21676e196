"""Compiles a model's modules so that the values that the user gives take the place of its own."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable
from types import CodeType

from simroot.adapter.source.assignments import dotted
from simroot.adapter.source.constants import Constants, QualifiedName, Site
from simroot.adapter.source.rewriting import NestedValue, Rewriter
from simroot.core.names import splits


def rewritten(
    constants: Constants, names: Iterable[str], recorded: Collection[str] = ()
) -> dict[str, CodeType]:
    """The modules' code with each of `names` taken from `injected`, unless it is `recorded`.

    This changes the syntax trees, so `constants` is of no further use.
    """
    rewriter = Rewriter(recorded)
    for name in sorted(names, key=len):
        _plan(constants, rewriter, name)
    if not constants.function:
        rewriter.keep_locals(constants.trees[constants.sources.main])
    return {
        module: compile(
            ast.fix_missing_locations(rewriter.visit(tree)),
            constants.sources.path(constants.sources.used[module]),
            "exec",
            dont_inherit=True,
        )
        for module, tree in constants.trees.items()
        if tree.body  # an empty one may stand for a syntax error, which importing will show
    }


def _plan(constants: Constants, rewriter: Rewriter, name: str) -> None:
    place = constants.place(name)
    assert place
    sites, is_top_level = constants.replaced(place), constants.is_top_level(place)
    holders = [(site, rest) for site, rest in constants.holders(place) if _is_rebuilt(site, sites)]
    # Of several, only the last must have the value: a table may get its labels in a later step.
    last = max(holders, key=lambda it: it[0].assignment.line, default=None)
    for parent, rest in splits(place.name)[1:]:
        owner = QualifiedName(place.module, parent)
        for site in constants.sites(owner):
            is_given = rewriter.replaces(site.assignment)
            if is_given or (site, rest) in holders:
                required = not sites and (is_given or (site, rest) == last)
                part = NestedValue(name, rest, required, may_be_argument=not is_top_level)
                rewriter.replace_part(site.assignment, part)
    for site in sites:
        rewriter.replace(site.assignment, name, keep_text=not is_top_level)


def _is_rebuilt(holder: Site, replaced: list[Site]) -> bool:
    """Whether the object that `holder` assigns needs the value put in, besides those `replaced`."""
    value, line = holder.assignment.value, holder.assignment.line
    set_later = any(site.assignment.line >= line for site in replaced)
    if value is None or (dotted(value) and set_later):  # a copy of an alias would be no alias
        return False
    return {site.assignment.value for site in replaced}.isdisjoint(ast.walk(value))
