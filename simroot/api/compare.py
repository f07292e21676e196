"""`simroot.compare`: how named scenarios differ, and which is best."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any

from simroot.study.comparison import ComparisonRun
from simroot.study.session import Session
from simroot.summaries import Comparison


def compare(
    model: Any,
    scenarios: Mapping[str, Mapping[str, Any]],
    *,
    replications: int | None = None,
    rtol: float | None = None,
    minimize: str | Mapping[str, float] | None = None,
    maximize: str | Mapping[str, float] | None = None,
    margin: float | Mapping[str, float] | None = None,
    params: Mapping[str, Any] | None = None,
    targets: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    seed_arg: str | None = None,
    keep_seeds: bool = False,
    synchronize: bool = True,
    control_variates: bool = True,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int | None = None,
    max_time: float | None = None,
    timeout: float | None = None,
    workers: int | str = 1,
    executor: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Run named scenarios on common random numbers, and say how each differs from the first.

    For each output, the intervals of all scenarios and of all their differences hold at once.
    With `minimize` or `maximize` it also picks the best scenario that meets the limits, and stops
    running those that cannot win. The other arguments are those of [`evaluate`][simroot.evaluate]
    and [`calibrate`][simroot.calibrate].

    Args:
        scenarios: The values that each scenario sets, such as
            `{"today": {}, "extra nurse": {"nurses": 3}}`. They may be anything that `fixed` takes,
            and they override it. There may be up to 1,000 scenarios.
        replications: How many to run of each scenario. It is 100 if none of `rtol`, `minimize`
            and `maximize` is given.
        rtol: As for `evaluate`. With `minimize` or `maximize` it is instead the share by which
            the pick may be worse than the best, by default 0.01.
        minimize: What the best scenario has least of: an output, a weighted sum of outputs and
            of the scenarios' values, such as `"300*nurses + 20*wait"`, or a dict of weights.
        maximize: The same, for the most.
        margin: How near its limit an output may be, in its own units, for a scenario to be passed
            over as too close to call: one number, or a dict by limit. The default is 3% of the
            limit, but at most a tenth of a replication's standard deviation.
        targets: Limits such as `{"wait": "<=5"}`, against which each scenario is judged.

    Returns:
        A sweep's fields, with `message` (what differs, in sentences), `best` (a name, or `None`)
            and `total_replications`. `replications` is the most that any scenario had. Each row
            adds `name`, `replications`, `verdict` on the limits, `percent_differences` and
            `percent_difference_intervals`. Differences are against the first scenario, on the
            replications that both had.
    """
    return ComparisonRun(Session(compare, dict(locals()))).result()
