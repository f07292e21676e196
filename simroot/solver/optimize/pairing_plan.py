"""Proves a design whose slack is tiny beside the noise, by way of a base design beside it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simroot.core.arrays import Array
from simroot.solver.optimize.common_sample import error
from simroot.solver.optimize.design_problem import Design
from simroot.solver.optimize.proofs import Proofs
from simroot.solver.optimize.surrogate import Surrogate

#: Pairing pays while a difference from the base has less than this share of a level's variance.
MOST_VARIANCE = 0.25
#: The base is put this far across the room that `rtol` leaves, which is where the answer will be.
AIM = 0.6
#: The base's first look comes at up to this many replications over the room squared. Its two
#: bounds then span 3.8 standard errors, and take four fifths of the room.
EFFORT = 25
#: Pairs are begun once the base's bound leaves a slack of this share of its own width.
SPARE = 0.08
#: The pairs at the first look, and their growth. Fewer could not show the tail of a difference.
FIRST_PAIRS, PAIR_GROWTH = 100, 2


class PairingPlan:
    """With real parameters, all designs near the best lie in a narrow band along the limits.

    To find a point in the band and then prove it afresh takes several times the replications that
    locate the band. So one base design has nearly all of them, and its confidence bounds serve both
    ends. A few pairs on common random numbers then carry those bounds to the answer.

    `room` is the band's width, in standard deviations of one replication.
    """

    def __init__(self, model: Surrogate, proofs: Proofs, room: float) -> None:
        self._model, self._proofs, self._room = model, proofs, room

    @property
    def pays(self) -> bool:
        """False once pairs have shown that common random numbers do not keep designs in step."""
        proofs, binding = self._proofs.of, np.flatnonzero(self._model.prices)
        return not any(
            np.any(
                it.record.spread[binding] ** 2
                > MOST_VARIANCE * proofs[it.base].record.spread[binding] ** 2
            )
            for it in proofs.values()
            if it.base
        )

    def advance(self, candidate: Design, cap: float, place: Callable[[Array], Design]) -> bool:
        """Take one look toward proving a design that costs at most `cap`; False if it is too early.

        `place` gives the cheapest design with the slacks that it is given.
        """
        model, proofs = self._model, self._proofs
        base = self._base(candidate)
        if base is None:
            if np.any(
                (model.at(candidate).slack_error > self._room * model.spread)[model.prices > 0]
            ):
                return False
            base = place(AIM * self._room * model.spread)
            model.probe([base])
            if base in proofs.of or base in model.sample.lost or not self._is_near(base, candidate):
                return False
            proofs.look(base, EFFORT / self._room**2, planned=True)
            return True
        bounds = model.link.slack(proofs.of[base].bounds[:, : model.problem.limits])
        width = np.maximum(bounds[0] - bounds.min(axis=0), 1e-30)

        def spare(design: Design) -> float:
            """The slack that the base's bound leaves at `design`, over the width of that bound."""
            change = model.at(design).slack - model.at(base).slack
            return float(np.min((bounds.min(axis=0) + change) / width))

        begun = [
            it for it, proof in proofs.of.items() if proof.base == base and model.at(it).cost <= cap
        ]
        design = max(begun, key=spare, default=None)
        if design and spare(candidate) - spare(design) < 3 * SPARE:
            size = PAIR_GROWTH * proofs.of[design].record.count
            proofs.look(*((design, size) if self._pairs_help(design, base) else (base, 0)))
        elif spare(candidate) > SPARE and candidate not in proofs.of:
            proofs.look(candidate, FIRST_PAIRS, base)
        else:
            proofs.look(base)
        return True

    def _base(self, candidate: Design) -> Design | None:
        """A design near `candidate` whose proof is already large enough to build on."""
        proofs = self._proofs.of
        bases = [
            design
            for design in self._model.anchors
            if design in proofs
            and not (proofs[design].base or proofs[design].is_refunded)
            and proofs[design].record.count * self._room**2 >= 1
            and self._is_near(design, candidate)
        ]
        return bases[0] if bases else None

    def _is_near(self, base: Design, candidate: Design) -> bool:
        """Whether the two differ little enough, replication by replication, for pairing to pay."""
        model = self._model
        change = np.subtract(*model.surface(model.space.locate([base, candidate]))[:, 1:])
        variance = error(change) ** 2 * model.sample.size
        return bool(np.all((variance <= MOST_VARIANCE * model.spread**2)[model.prices > 0]))

    def _pairs_help(self, design: Design, base: Design) -> bool:
        """Whether more pairs would close the gap sooner than more replications of the base."""
        pairs, level = self._proofs.of[design], self._proofs.of[base]
        evidence = self._model.evidence
        apart, alone = (evidence.slack_bounds(it - it[0])[0] for it in (pairs.bounds, level.bounds))
        least = evidence.slack_bounds(pairs.bounds + level.bounds)[0]
        j = np.argmin(least / np.maximum(-apart - alone, 1e-30))
        return bool(-apart[j] / (2 * pairs.record.count) > -alone[j] / level.record.count)
