"""From any start to the neighbourhood of the root, on small samples that grow only as needed."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.probes import Probe, probe, succeeded
from simroot.solver.linear.structure import Indices, Part, split
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.monotonicity import contradiction
from simroot.solver.roots.search.bisection import Bisection, Crossed, Jumped
from simroot.solver.roots.search.bracketing import Bracketing, Stuck
from simroot.solver.roots.search.corners import Restarts
from simroot.solver.roots.search.line import Line
from simroot.solver.roots.search.newton import Newton
from simroot.solver.roots.search.step_sizes import first_steps
from simroot.solver.roots.search.target_assignment import TargetAssignment, assign_targets
from simroot.solver.roots.search.verdicts import LEAST_SIZE, Judge
from simroot.solver.roots.search.walks import Position, Walk, walk_together
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Cause, Diagnosis, Solution

#: Replications in the first probes: the fewest that give some idea of the noise.
FIRST_SIZE = 4
#: The sample grows by this factor when it was too small to tell anything.
SIZE_GROWTH = 4
#: Rounds of Newton's method and of one parameter at a time, for a coupled part.
SWEEPS = 4

Ending = Crossed | Jumped | Stuck


@dataclass(frozen=True)
class Location:
    """A rough root, and what the search learnt on the way."""

    x: Array
    jacobian: Array
    scale: Array  # a move of each parameter that the outputs notice
    pattern: Mask  # the entries of the slope that may be other than zero
    partner: Indices  # the output of each parameter
    size: int  # replications that a probe needs here
    scrambled: bool  # whether moving one parameter seems to change all the random numbers


class Search:
    """Locates the root, or finds out that there is none."""

    _position: Position

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._size = FIRST_SIZE
        self._started = False
        self._assignment: TargetAssignment | None = None
        #: Set once a pass has gone wrong: from then on, any change counts as an effect.
        self._doubtful = False
        self._failed_passes = self._lost = 0
        self._restarts = Restarts(sampler)

    def look_again(self, x: Array, step: Array, size: int) -> None:
        """The last location did not hold up: go on from `x`, with at least `size` replications.

        Several parameters may have walked into a corner, so the second time they start afresh.
        """
        self._position.x, self._position.step = x.copy(), step.copy()
        self._lost += 1
        if self._lost == 2 and x.size > 1:
            self._start(self._position.rule)
        self._size = max(SIZE_GROWTH * self._size, size)
        self._assignment, self._doubtful = None, True

    def locate(self, rule: StoppingRule) -> Generator[Solution, None, Location | Solution]:
        """Yield the best guess after each step, and return the location or a final solution."""
        if not self._started:
            self._start(rule)
        self._position.rule = rule
        while True:
            position, began = self._position, self._position.x.copy()
            if self._assignment is None:
                self._assignment = assign_targets(self._sampler, began, position.step, self._size)
                position.step, self._size = self._assignment.step, self._assignment.size
            structure = self._assignment
            endings = yield from self._pass(structure)
            needed = max((end.size for end in endings if isinstance(end, Crossed)), default=0)
            suspects = [end for end in endings if not isinstance(end, Crossed)]
            if needed > self._size:
                self._size = int(min(SIZE_GROWTH * self._size, max(needed, 2 * self._size)))
            elif not suspects:
                # A step below this would be lost in the rounding of the parameter itself.
                scale = np.maximum(position.step, 1e-9 * np.abs(position.x))
                return Location(
                    position.x.copy(), position.jacobian.copy(), scale,
                    structure.touched, structure.partner, self._size, structure.scrambled,
                )  # fmt: skip
            elif verdict := self._judge(suspects, structure, began):
                return verdict

    def _start(self, rule: StoppingRule) -> None:
        problem, self._started = self._sampler.problem, True
        jacobian = np.zeros((problem.start.size,) * 2)
        self._position = Position(
            problem, rule, problem.start.copy(), first_steps(problem, rule), jacobian
        )

    def _pass(self, structure: TargetAssignment) -> Generator[Solution, None, list[Ending]]:
        """Solve one sample path, with its independent parts side by side."""
        parts = split(structure.touched if self._doubtful else structure.clear, structure.partner)
        blocks = self._sampler.fresh(self._size)
        start = succeeded(probe(self._sampler, [self._position.x.copy()], blocks)[0])
        walks = [
            self._settle(part, structure, start)
            if part.parameters.size > 1
            else self._sweep(part, start)
            for part in parts
        ]
        endings = yield from walk_together(walks, self._position, self._sampler, blocks)
        return [ending for part in endings for ending in part]

    def _settle(self, part: Part, structure: TargetAssignment, at: Probe) -> Walk[list[Ending]]:
        """Newton's method where it works, and one parameter at a time where it does not."""
        for _ in range(SWEEPS):
            newton = Newton(self._position, part, structure, at)
            if (yield from newton.run()):
                return []
            endings = yield from self._sweep(part, newton.at)
            crossed = [ending for ending in endings if isinstance(ending, Crossed)]
            if not crossed or any(ending.size > self._size for ending in crossed):
                break
            at = yield from self._look(part)
        return endings

    def _sweep(self, part: Part, at: Probe) -> Walk[list[Ending]]:
        """Take each parameter in turn to where its own output meets its target."""
        position, endings = self._position, list[Ending]()
        for parameter, output in zip(part.parameters, part.outputs, strict=True):
            if np.any(at.x[part.parameters] != position.x[part.parameters]):
                at = yield from self._look(part)
            if part.parameters.size > 1 and position.settled(at, output, parameter):
                continue
            line = Line(position, int(parameter), int(output), at)
            bracket = yield from Bracketing(line).bound()
            if isinstance(bracket, Stuck):
                endings.append(bracket)
            else:
                endings.append((yield from Bisection(line, *bracket).narrow()))
        return endings

    def _look(self, part: Part) -> Walk[Probe]:
        (outcome,) = yield [{j: self._position.x[j] for j in part.parameters}]
        return succeeded(outcome)

    def _judge(
        self, suspects: Sequence[Jumped | Stuck], structure: TargetAssignment, began: Array
    ) -> Solution | None:
        """Confirm that there is no root, or else prepare another pass."""
        position, suspect = self._position, suspects[0]
        self._assignment, self._doubtful = (
            None,
            self._doubtful or structure.tangled or self._failed_passes > 1,
        )
        self._failed_passes += 1
        if structure.tangled and self._failed_passes == 1:
            # With the wrong pairs, one parameter at a time ends in a corner that proves nothing.
            self._start(position.rule)
            self._size *= 2
            return None
        # The structure may look different once the other parameters have moved.
        others_moved = np.delete(position.x != began, [s.parameter for s in suspects]).any()
        if not others_moved or self._failed_passes > 1 + structure.tangled:
            judge = Judge(self._sampler, position.rule, position.x, self._size)
            verdict = judge.jump(suspect) if isinstance(suspect, Jumped) else judge.stuck(suspect)
            if verdict and self._left_corner(suspect, verdict, structure):
                return None
            if verdict:
                jacobian = (
                    position.jacobian
                    if verdict.jacobian is None
                    else position.jacobian + verdict.jacobian * (position.jacobian == 0)
                )
                doubts = self._restarts.caveats if isinstance(suspect, Stuck) else []
                verdict = replace(
                    verdict, jacobian=jacobian.copy(), findings=[*verdict.findings, *doubts]
                )
                return self._reviewed(verdict, structure)
            self._size = max(judge.size // 2, 2 * self._size)
            if judge.lead is not None:
                began[suspect.parameter] = judge.lead
        for stuck in suspects:
            if isinstance(stuck, Stuck):
                position.x[stuck.parameter] = began[stuck.parameter]
        return None

    def _reviewed(self, verdict: Solution, structure: TargetAssignment) -> Solution:
        """A bound or a jump rules out a root only if the points tried show a monotone output."""
        jacobian = np.array(verdict.jacobian)
        match verdict.diagnosis:
            case (Cause.JUMP, j, i, _, (below, above)):
                jacobian[i, j] = above.value[i] - below.value[i]  # only its sign matters
            case (Cause.NO_CROSSING, *_):
                pass
            case _:
                return verdict
        found = contradiction(self._sampler, structure.touched, structure.partner, jacobian)
        if not found:
            return verdict
        return replace(
            verdict,
            findings=[*verdict.findings, found],
            warnings=[found],
            diagnosis=Diagnosis(Cause.NOT_MONOTONE, found.parameter, found.output),
        )

    def _left_corner(
        self, suspect: Jumped | Stuck, verdict: Solution, structure: TargetAssignment
    ) -> bool:
        """Start anew from where all parameters together bring a stuck output to its target."""
        position, output = self._position, suspect.output
        # On a plateau the survey cannot see what else moves the output.
        shared = structure.tangled or structure.touched[output].sum() > 1
        masked = isinstance(suspect, Stuck) and (shared or verdict.status == "flat")
        if not masked or position.x.size == 1:
            return False
        residual = verdict.reading.value[output] - position.problem.target[output]
        if (x := self._restarts.find(position.x, position.step, output, residual)) is None:
            return False
        self._start(position.rule)
        self._position.x, self._position.step = x, np.where(x != 0, np.abs(x) / 4, position.step)
        self._size, self._failed_passes = max(self._size, LEAST_SIZE), 1
        return True
