"""The rivals that design_rivals.py runs. docs/methods/optimization-rivals.md describes them.

Each is a function of a `Task` and its own settings, and returns a design.
"""

import contextlib
import warnings
from functools import partial
from itertools import product

import numpy as np
import optuna
from mrg32k3a.mrg32k3a import MRG32k3a
from pydantic import BaseModel
from pymoso import chnbase, chnutils
from pymoso.solvers.rspline import RSPLINE
from scipy import optimize
from simopt import base, problem
from simopt.solvers.astrodf import ASTRODF

#: A rival's box reaches from half of the best design to twice it.
BOX = (0.5, 2.0)
#: Standard errors by which a sample must clear a limit: none, or those of a 95% test.
CAUTIONS = (0, 1.645)
#: Designs that a method on fixed seeds may try, for each parameter and one more.
EFFORTS = (10, 30)
#: Differential evolution needs more generations, and its own time is slight.
EVOLUTION_EFFORT = 100
#: A small population settles early, so evolution starts again while there is budget.
RESTARTS = 6
#: Optuna's own time grows with the square of its trials.
MOST_TRIALS = 300
#: The fewest replications that give a standard error.
LEAST_SAMPLE = 3
#: Halvings that find where a line leaves the constraints.
HALVINGS = 30
#: SLSQP's differences, as a share of the box: wide enough to smooth a sample's kinks.
DIFFERENCE = 0.01
#: ASTRO-DF's first radius depends on the units. With a box of this side it is a quarter of it.
SIDE = 4


class Spent(Exception):
    """The budget does not cover the replications asked for."""


class Task:
    """One run of one problem in a box around its best design. It counts replications."""

    def __init__(self, case, best, budget, seed):
        self.case, self.budget, self.seed, self.used = case, budget, seed, 0
        params = case.params.values()
        self.whole = np.array([param.integer for param in params])
        bounds = np.transpose([(param.low, param.high) for param in params])
        low, high = (np.clip(end * np.array(list(best.values())), *bounds) for end in BOX)
        self.low, self.high = np.where(self.whole, [np.floor(low), np.ceil(high)], [low, high])
        self.start = np.clip([param.start for param in params], self.low, self.high)
        self.tried = {}

    def _named(self, x):
        values = zip(self.case.params, map(float, x), self.whole, strict=True)
        return {name: round(value) if whole else value for name, value, whole in values}

    def design(self, x):
        """`x` by name. If it breaks a constraint, it is drawn towards the start until it obeys."""
        inside, outside = self.start, np.clip(x, self.low, self.high)
        if self.case.obeys(**self._named(outside)):
            return self._named(outside)
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            obeys = self.case.obeys(**self._named(middle))
            inside, outside = (middle, outside) if obeys else (inside, middle)
        return self._named(inside)

    def scaled(self, share):
        """The point that lies these shares of the way across the box."""
        return self.low + np.asarray(share) * (self.high - self.low)

    def sample(self, design, seed, size):
        """The mean cost of `size` replications, and each one's outputs."""
        self.used += size
        rng = np.random.default_rng(seed)
        rows = [self.case.model(rng, **design) for _ in range(size)]
        outputs = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        means = design | {name: values.mean() for name, values in outputs.items()}
        return sum(weight * means[name] for name, weight in self.case.minimize.items()), outputs

    def on_fixed_seeds(self, x, designs, caution):
        """The cost and each limit's relative excess, on a sample that `designs` can afford."""
        design, size = self.design(x), max(LEAST_SAMPLE, self.budget // designs)
        if (key := tuple(design.values())) not in self.tried:
            if self.used + size > self.budget:
                raise Spent
            cost, outputs = self.sample(design, self.seed, size)
            excess = []
            for name, limit in self.case.targets.items():
                level, side = float(limit[2:]), 1 if limit[0] == "<" else -1
                error = outputs[name].std(ddof=1) / np.sqrt(size)
                excess.append((side * (outputs[name].mean() - level) + caution * error) / level)
            self.tried[key] = cost, np.array(excess)
        return self.tried[key]

    def best_tried(self):
        """The cheapest design that met the limits in its sample, or else the nearest miss."""

        def rank(key):
            cost, excess = self.tried[key]
            return round(np.max(excess, initial=0.0), 5), cost  # a method ends on the limit

        return self._named(min(self.tried, key=rank))


def optuna_tpe(task, effort, caution):
    """Optuna's default sampler, which is told of the limits as constraints."""
    trials = min(effort * (task.start.size + 1), MOST_TRIALS)

    def cost(trial):
        x = [
            trial.suggest_int(name, int(low), int(high))
            if whole
            else trial.suggest_float(name, low, high)
            for name, low, high, whole in zip(
                task.case.params, task.low, task.high, task.whole, strict=True
            )
        ]
        value, excesses = task.on_fixed_seeds(x, trials, caution)
        for name, excess in zip(task.case.targets, excesses, strict=True):
            trial.set_constraint(name, excess)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=task.seed))
    with contextlib.suppress(Spent):
        study.optimize(cost, n_trials=trials)
    return task.best_tried()


def scipy_on_fixed_seeds(task, effort, caution):
    """SLSQP if all parameters are real, and differential evolution if any is whole."""
    count = task.start.size
    measure = partial(task.on_fixed_seeds, designs=effort * (count + 1), caution=caution)

    def place(x):
        return x if task.whole.any() else task.scaled(x)

    excess = optimize.NonlinearConstraint(lambda x: measure(place(x))[1], -np.inf, 0)
    limits = [excess] if task.case.targets else []
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        unit = abs(measure(task.start)[0])

        def cost(x):
            return measure(place(x))[0] / unit

        if task.whole.any():
            # The default population of 15 for each parameter would spend the budget at once.
            for rng in np.random.default_rng(task.seed).spawn(RESTARTS):
                optimize.differential_evolution(
                    cost, optimize.Bounds(task.low, task.high), constraints=limits, popsize=3,
                    maxiter=100, tol=0, polish=False, integrality=task.whole, rng=rng,
                )  # fmt: skip
        else:
            limits = [{"type": "ineq", "fun": lambda x: -excess.fun(x)} for _ in limits]
            optimize.minimize(
                cost, (task.start - task.low) / (task.high - task.low), method="SLSQP",
                bounds=[(0, 1)] * count, constraints=limits, options={"eps": DIFFERENCE},
            )  # fmt: skip
    return task.best_tried()


def _replicate(task, x, rng):
    """One replication's cost, on the random numbers that a rival's own generator picks."""
    return task.sample(task.design(x), int(rng.random() * 2**32), 1)[0]


class _SimOptModel(base.Model):
    config_class, n_rngs = type("NoFactors", (BaseModel,), {}), 1

    def before_replicate(self, rng_list):
        self.rng = rng_list[0]

    def replicate(self):
        raise NotImplementedError("The problem runs the replications.")


class _SimOptFactors(BaseModel):
    budget: int
    initial_solution: tuple[float, ...]


class _SimOptProblem(base.Problem):
    config_class, model_class, model_default_factors = _SimOptFactors, _SimOptModel, {}
    minmax, gradient_available = (-1,), False
    dim = property(lambda self: self.task.start.size)
    lower_bounds = property(lambda self: (0,) * self.dim)
    upper_bounds = property(lambda self: (SIDE,) * self.dim)

    def __init__(self, task):
        self.task = task
        start = SIDE * (task.start - task.low) / (task.high - task.low)
        super().__init__("design", {"budget": task.budget, "initial_solution": tuple(start)})

    def vector_to_factor_dict(self, vector):
        return {"x": vector}

    def factor_dict_to_vector(self, factor_dict):
        return factor_dict["x"]

    def get_random_solution(self, rand_sol_rng):
        return tuple(rand_sol_rng.uniform(0, SIDE) for _ in range(self.dim))

    def replicate(self, x):
        cost = _replicate(self.task, self.task.scaled(np.divide(x, SIDE)), self.model.rng)
        return problem.RepResult([problem.Objective(cost)])


def astro_df(task, least_sample):
    """SimOpt's ASTRO-DF, with common random numbers. Whole numbers are rounded."""
    solver = ASTRODF(fixed_factors={"lambda_min": least_sample})
    streams = [MRG32k3a(s_ss_sss_index=[task.seed, i, 0]) for i in range(4)]
    solver.solution_progenitor_rngs, solver.rng_list = streams[:1], streams[1:]
    with np.errstate(all="ignore"):
        path = solver.run(_SimOptProblem(task))["solution"]
    return task.design(task.scaled(np.divide(path.iloc[-1], SIDE)))


def r_spline(task, least_sample, patience):
    """PyMOSO's R-SPLINE, with common random numbers. Its last iteration may exceed the budget."""

    class Oracle(chnbase.Oracle):
        num_obj, dim = 1, task.start.size

        def g(self, x, rng):
            if tuple(task.design(x).values()) != x:
                return False, (None,)
            return True, (float(_replicate(task, x, rng)),)

    seed = tuple(np.random.default_rng(task.seed).integers(1, 2**31, 6).tolist())
    start = tuple(map(int, task.start))
    (x,), _ = chnutils.solve(
        Oracle, RSPLINE, start, budget=task.budget, seed=seed, crn=True,
        mconst=least_sample, bconst=patience,
    )  # fmt: skip
    return task.design(x)


def _grid(solver, **choices):
    combinations = product(*choices.values())
    return [partial(solver, **dict(zip(choices, values, strict=True))) for values in combinations]


def candidates(case):
    """For each rival, the settings to try on this problem; none if it does not apply."""
    cautions = CAUTIONS if case.targets else CAUTIONS[:1]
    whole = [param.integer for param in case.params.values()]
    efforts = (*EFFORTS, EVOLUTION_EFFORT) if any(whole) else EFFORTS
    splines = _grid(r_spline, least_sample=(2, 10), patience=(8, 200))
    return {
        "Optuna": _grid(optuna_tpe, effort=EFFORTS, caution=cautions),
        "SciPy": _grid(scipy_on_fixed_seeds, effort=efforts, caution=cautions),
        "ASTRO-DF": [] if case.targets else _grid(astro_df, least_sample=(5, 15)),
        "R-SPLINE": splines if all(whole) and not case.targets else [],
    }
