"""Finds a rough root by retrospective approximation on small samples.

Each pass fixes one sample of common random numbers, which makes the outputs deterministic, and
solves those equations:

1. Probes assign an output to each parameter, and split the problem into independent blocks.
2. A block of one parameter is bracketed and bisected.
3. A coupled block takes Levenberg-Marquardt steps, and falls back on Gauss-Seidel sweeps.

If a pass finds no root, verdicts.py tests that on fresh samples. Unless it is confirmed, the next
pass uses a larger sample.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simroot.core.arrays import Array, Mask
from simroot.solver.linear.probes import Probe, probe, succeeded
from simroot.solver.linear.structure import Indices, Part, split
from simroot.solver.problem import StoppingRule
from simroot.solver.roots.monotonicity import contradiction
from simroot.solver.roots.search.bisection import Bisection, Crossing, SuspectedJump
from simroot.solver.roots.search.bracketing import Bracketing, NoBracket
from simroot.solver.roots.search.line import Line
from simroot.solver.roots.search.masking import Restarts
from simroot.solver.roots.search.newton import Newton
from simroot.solver.roots.search.step_sizes import first_steps
from simroot.solver.roots.search.target_assignment import TargetAssignment, assign_targets
from simroot.solver.roots.search.verdicts import LEAST_SIZE, NoRootTest
from simroot.solver.roots.search.walks import Position, Walk, walk_together
from simroot.solver.sampler import Sampler
from simroot.solver.solution import Cause, Diagnosis, Solution

#: Replications in the first probes: the fewest that give some idea of the noise.
FIRST_SIZE = 4
#: The sample grows by this factor when it was too small to tell anything.
SIZE_GROWTH = 4
#: Times that a coupled block alternates between Newton steps and a Gauss-Seidel sweep.
SWEEPS = 4

Ending = Crossing | SuspectedJump | NoBracket


@dataclass(frozen=True)
class Location:
    """A rough root, and what the search learnt on the way."""

    x: Array
    jacobian: Array
    scale: Array  # a move of each parameter that the outputs notice
    pattern: Mask  # the entries of the Jacobian that may be other than zero
    partner: Indices  # the output of each parameter
    size: int  # replications that a probe needs here
    scrambled: bool  # whether moving one parameter seems to change all the random numbers


class RootSearch:
    """Locates the root, or finds out that there is none."""

    _position: Position

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._size = FIRST_SIZE
        self._started = False
        self._assignment: TargetAssignment | None = None
        #: Set once a pass has failed. From then on, even a change within noise couples two blocks.
        self._couple_all = False
        self._failed_passes = self._resumptions = 0
        self._restarts = Restarts(sampler)

    def resume(self, x: Array, step: Array, size: int) -> None:
        """Resume from `x` with at least `size` replications, as the last rough root was wrong.

        The second time, several parameters go back to the start, in case they mask each other here.
        """
        self._position.x, self._position.step = x.copy(), step.copy()
        self._resumptions += 1
        if self._resumptions == 2 and x.size > 1:
            self._start(self._position.rule)
        self._size = max(SIZE_GROWTH * self._size, size)
        self._assignment, self._couple_all = None, True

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
            needed = max((end.size for end in endings if isinstance(end, Crossing)), default=0)
            suspects = [end for end in endings if not isinstance(end, Crossing)]
            if needed > self._size:
                self._size = int(min(SIZE_GROWTH * self._size, max(needed, 2 * self._size)))
            elif not suspects:
                # A step below this would be lost in the rounding of the parameter itself.
                scale = np.maximum(position.step, 1e-9 * np.abs(position.x))
                return Location(
                    position.x.copy(), position.jacobian.copy(), scale,
                    structure.changed, structure.partner, self._size, structure.scrambled,
                )  # fmt: skip
            elif verdict := self._test_no_root(suspects, structure, began):
                return verdict

    def _start(self, rule: StoppingRule) -> None:
        problem, self._started = self._sampler.problem, True
        jacobian = np.zeros((problem.start.size,) * 2)
        self._position = Position(
            problem, rule, problem.start.copy(), first_steps(problem, rule), jacobian
        )

    def _pass(self, structure: TargetAssignment) -> Generator[Solution, None, list[Ending]]:
        """Solve one sample path, with its independent parts side by side."""
        parts = split(structure.changed if self._couple_all else structure.clear, structure.partner)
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
        """Solve a coupled block by Newton steps, with Gauss-Seidel sweeps where those stall."""
        for _ in range(SWEEPS):
            newton = Newton(self._position, part, structure, at)
            if (yield from newton.run()):
                return []
            endings = yield from self._sweep(part, newton.at)
            crossed = [ending for ending in endings if isinstance(ending, Crossing)]
            if not crossed or any(ending.size > self._size for ending in crossed):
                break
            at = yield from self._look(part)
        return endings

    def _sweep(self, part: Part, at: Probe) -> Walk[list[Ending]]:
        """One Gauss-Seidel sweep: solve each parameter in turn for its own output."""
        position, endings = self._position, list[Ending]()
        for parameter, output in zip(part.parameters, part.outputs, strict=True):
            if np.any(at.x[part.parameters] != position.x[part.parameters]):
                at = yield from self._look(part)
            if part.parameters.size > 1 and position.settled(at, output, parameter):
                continue
            line = Line(position, int(parameter), int(output), at)
            bracket = yield from Bracketing(line).bound()
            if isinstance(bracket, NoBracket):
                endings.append(bracket)
            else:
                endings.append((yield from Bisection(line, *bracket).narrow()))
        return endings

    def _look(self, part: Part) -> Walk[Probe]:
        (outcome,) = yield [{j: self._position.x[j] for j in part.parameters}]
        return succeeded(outcome)

    def _test_no_root(
        self,
        suspects: Sequence[SuspectedJump | NoBracket],
        structure: TargetAssignment,
        began: Array,
    ) -> Solution | None:
        """Confirm that there is no root, or else prepare another pass."""
        position, suspect = self._position, suspects[0]
        self._assignment, self._couple_all = (
            None,
            self._couple_all or structure.coupled or self._failed_passes > 1,
        )
        self._failed_passes += 1
        if structure.coupled and self._failed_passes == 1:
            # A sweep with a wrong assignment can get stuck although there is a root.
            self._start(position.rule)
            self._size *= 2
            return None
        # The structure may look different once the other parameters have moved.
        others_moved = np.delete(position.x != began, [s.parameter for s in suspects]).any()
        if not others_moved or self._failed_passes > 1 + structure.coupled:
            test = NoRootTest(self._sampler, position.rule, position.x, self._size)
            verdict = (
                test.jump(suspect) if isinstance(suspect, SuspectedJump) else test.stuck(suspect)
            )
            if verdict and self._restarted(suspect, verdict, structure):
                return None
            if verdict:
                jacobian = (
                    position.jacobian
                    if verdict.jacobian is None
                    else position.jacobian + verdict.jacobian * (position.jacobian == 0)
                )
                doubts = self._restarts.caveats if isinstance(suspect, NoBracket) else []
                verdict = replace(
                    verdict, jacobian=jacobian.copy(), findings=[*verdict.findings, *doubts]
                )
                return self._reviewed(verdict, structure)
            self._size = max(test.size // 2, 2 * self._size)
            if test.lead is not None:
                began[suspect.parameter] = test.lead
        for stuck in suspects:
            if isinstance(stuck, NoBracket):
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
        found = contradiction(self._sampler, structure.changed, structure.partner, jacobian)
        if not found:
            return verdict
        return replace(
            verdict,
            findings=[*verdict.findings, found],
            warnings=[found],
            diagnosis=Diagnosis(Cause.NOT_MONOTONE, found.parameter, found.output),
        )

    def _restarted(
        self, suspect: SuspectedJump | NoBracket, verdict: Solution, structure: TargetAssignment
    ) -> bool:
        """Restart if moving all parameters together takes a stuck output past its target."""
        position, output = self._position, suspect.output
        # On a plateau the probes cannot see what else moves the output.
        shared = structure.coupled or structure.changed[output].sum() > 1
        masked = isinstance(suspect, NoBracket) and (shared or verdict.status == "flat")
        if not masked or position.x.size == 1:
            return False
        residual = verdict.reading.value[output] - position.problem.target[output]
        if (x := self._restarts.find(position.x, position.step, output, residual)) is None:
            return False
        self._start(position.rule)
        self._position.x, self._position.step = x, np.where(x != 0, np.abs(x) / 4, position.step)
        self._size, self._failed_passes = max(self._size, LEAST_SIZE), 1
        return True
