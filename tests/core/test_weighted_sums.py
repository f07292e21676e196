"""Objectives and constraints as text, against Python's own arithmetic."""

from contextlib import suppress

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from simroot.core.weighted_sums import read_constraints, read_objective

quick = settings(max_examples=60)
NAMES = ["nurses", "doctors", "e1"]
numbers = st.integers(1, 900).map(lambda it: str(it / 4))
designs = st.fixed_dictionaries(dict.fromkeys(NAMES, st.integers(-20, 20)))
linear_texts = st.recursive(
    st.sampled_from(NAMES) | numbers,
    lambda sums: st.one_of(
        st.builds("{} + {}".format, sums, sums),
        st.builds("{}-{}".format, sums, sums),
        st.builds("{}*({})".format, numbers, sums),
        st.builds("-({}) / {}".format, sums, numbers),
    ),
    max_leaves=5,
)


def value(total, design):
    return total.constant + sum(weight * design[name] for name, weight in total.weights.items())


@quick
@given(linear_texts, designs)
def test_a_sum_has_the_value_that_python_gives_it_and_survives_printing(text, design):
    text += " + 7*beds"
    objective, design = read_objective(text, None), design | {"beds": 2}
    assert value(objective, design) == pytest.approx(eval(text, {}, design), abs=1e-6)
    again = read_objective(str(objective), None)
    assert again.weights == pytest.approx(objective.weights)
    assert again.constant == pytest.approx(objective.constant)


@quick
@given(linear_texts, st.sampled_from(["<=", ">=", "<", ">"]), linear_texts, designs)
def test_a_constraint_holds_where_python_says_so(left, sign, right, design):
    text, design = f"beds + {left} {sign} {right}", design | {"beds": 2}
    ((excess, strict, _),) = read_constraints(text)
    assume(abs(value(excess, design)) > 1e-6)
    assert (value(excess, design) < 0) == eval(text, {}, design)
    assert strict == ("=" not in sign)


@quick
@given(st.text("ab p9().,*/+-<=>^'`e×$\n", max_size=14))
def test_any_text_is_read_or_refused_in_words(text):
    with suppress(ValueError):
        assert any(read_objective(text, None).weights.values())
    with suppress(ValueError):
        assert all(any(it.excess.weights.values()) for it in read_constraints([text]))


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("2*p90(waits) + staff.0", {"p90(waits)": 2, "staff.0": 1}),
        ("5 × Queue time − 1e3*late/calls", {"Queue time": 5, "late/calls": -1000}),
        ("'wait (min)'/60 + `a-b`", {"wait (min)": 1 / 60, "a-b": 1}),
    ],
)
def test_names_take_any_form_that_a_target_may(text, weights):
    assert read_objective(text, None).weights == pytest.approx(weights)


def test_an_equation_and_a_chain_are_two_inequalities_each():
    found = read_constraints(["a + b = 10", "1 <= a < b"])
    assert [value(it.excess, {"a": 3, "b": 5}) for it in found] == [-2, 2, -2, -2]
    assert [it.strict for it in found] == [False, False, False, True]


@pytest.mark.parametrize(
    ("text", "cause", "is_formula"),
    [
        ("a*b", "multiplies a by b", True),
        ("a^2", "power", True),
        ("max(a, b)", "calls max", True),
        ("1/a", "divides by a", True),
        ("300 a", r"\* is missing before a", False),
        ("1,200*a", "comma", False),
        ("a <= 4", "comparison", False),
        ("1e999*a", "too large", False),
        pytest.param("(" * 5000 + "a", "nested too deeply", False, id="deep"),
    ],
)
def test_only_a_formula_is_sent_to_the_model(text, cause, is_formula):
    with pytest.raises(ValueError, match=cause) as refusal:
        read_objective(text, None)
    assert ("as an output" in str(refusal.value)) == is_formula
