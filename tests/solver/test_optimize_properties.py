"""What holds for the optimizer whatever the problem."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import simroot
from simroot import Param

few = settings(max_examples=4, deadline=None, derandomize=True, database=None)
units = st.integers(-8, 8).map(lambda power: 10.0**power)
faces = st.tuples(*[st.integers(-3, 3)] * 3, st.integers(0, 12))


@few
@given(units, units, units, units)
def test_units_do_not_matter(x_unit, y_unit, output_unit, money):
    def model(rng, x, y):
        return {"delay": (4 * x_unit / x + 9 * y_unit / y) * output_unit * rng.uniform(0.99, 1.01)}

    params = {"x": Param(30 * x_unit, low=x_unit), "y": Param(5 * y_unit, low=y_unit)}
    cost, limit = {"x": money / x_unit, "y": money / y_unit}, {"delay": f"<={output_unit}"}
    result = simroot.optimize(model, params, limit, minimize=cost, seed=1, max_replications=3000)
    x, y = result.params["x"] / x_unit, result.params["y"] / y_unit
    assert result.converged and 4 / x + 9 / y <= 1 and x + y <= 1.01 * 25


@settings(few, max_examples=8)
@given(
    st.lists(faces.filter(lambda face: any(face[:3])), min_size=1, max_size=3),
    st.tuples(*[st.booleans()] * 3),
    st.tuples(*[st.integers(-9, 9)] * 3),
)
def test_constraints_and_bounds_are_never_crossed(faces, integer, ideal):
    table, tried = np.array(faces), []

    def model(rng, x, y, z):
        tried.append([x, y, z])
        return {"f": 5 + np.sum(np.subtract([x, y, z], ideal) ** 2) + rng.normal()}

    params = {name: Param(4, -5, 8, integer=it) for name, it in zip("xyz", integer, strict=True)}
    rules = [f"{a}*x {b:+}*y {c:+}*z <= {d}" for a, b, c, d in faces]
    simroot.optimize(model, params, minimize="f", constraints=rules, seed=1, max_replications=500)
    assert np.all(tried @ table[:, :3].T <= table[:, 3] + 1e-9)
    assert np.min(tried) >= -5 and np.max(tried) <= 8
    assert np.all(np.array(tried)[:, list(integer)] % 1 == 0)
