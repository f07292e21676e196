"""The regression behind control variates, on samples whose mean is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simroot.stats.control_variates import FOLDS, TRAINING_REPLICATIONS, ControlTable, cross_fit
from simroot.stats.controlled_moments import ControlledMoments
from simroot.stats.moments import OutputRows


def table_of(sums):
    return ControlTable(tuple(f"{j:03}" for j in range(sums.shape[1])), sums, np.ones_like(sums))


def adjusted(output, sums):
    return output - cross_fit(output[:, None], table_of(sums))[0][:, 0]


def test_no_replication_has_a_say_in_its_own_coefficients():
    rng = np.random.default_rng(1)
    sums = rng.normal(size=(200, 4))
    output = sums[:, 0] + rng.normal(size=200) / 2
    changed = output + np.eye(200)[7]
    moved = ~np.isclose(output - adjusted(output, sums), changed - adjusted(changed, sums))
    assert not moved[7::FOLDS].any() and moved.sum() == 200 - 200 // FOLDS


def test_a_curved_output_keeps_its_mean():
    """Plain regression is biased here, by -2/n."""
    rng = np.random.default_rng(2)
    samples = rng.normal(size=(600, 40, 1))
    means = [adjusted(4 * sums[:, 0] + sums[:, 0] ** 2, sums).mean() for sums in samples]
    assert np.var(means) < 0.75 * 18 / 40  # so the control was used
    assert np.mean(means) == pytest.approx(1, abs=3 * np.std(means) / np.sqrt(600))


def test_hundreds_of_useless_controls_leave_the_output_as_it_is():
    rng = np.random.default_rng(3)
    luck, _ = cross_fit(rng.normal(size=(100, 30)), table_of(rng.normal(size=(100, 300))))
    assert not luck.any()


@pytest.mark.parametrize("useful", [2, 300])
def test_among_hundreds_a_few_large_effects_or_many_small_ones_are_found(useful):
    rng = np.random.default_rng(4)
    sums = rng.normal(size=(200, 300))
    output = sums[:, :useful].sum(1) / useful**0.5 + rng.normal(size=200) / 3
    assert adjusted(output, sums).var() < output.var() / 4


def test_a_control_whose_rare_values_have_not_shown_is_not_used():
    draws = np.random.default_rng(5).poisson(50, size=(100, 1)).astype(float)
    chance = 1e-5
    table = ControlTable(("failure",), -draws * chance**0.5, draws)
    assert not cross_fit(draws, table)[0].any()


def test_no_control_is_used_while_a_rare_event_has_yet_to_happen():
    noise = np.random.default_rng(8).normal(size=100)
    assert adjusted(noise, noise[:, None]).var() < noise.var() / 8
    no_failure = np.full(100, -0.01 / np.sqrt(0.01 * 0.99))
    assert np.array_equal(adjusted(noise, np.column_stack([noise, no_failure])), noise)


def test_a_draw_with_no_effect_so_far_limits_the_gain():
    sums = np.random.default_rng(9).normal(size=(100, 2))
    assert 1.5 < sums[:, 0].var() / adjusted(sums[:, 0], sums).var() < 2.5


@settings(max_examples=20)
@given(scale=st.floats(1e-25, 1e25), shift=st.floats(-1e3, 1e3), sign=st.sampled_from([-1, 1]))
def test_units_do_not_matter(scale, shift, sign):
    sums = np.random.default_rng(6).normal(size=(60, 3))
    output = sums[:, 0] + sums[:, 1] * sums[:, 2] / 3
    found = adjusted(sign * scale * (output + shift), sums) / (sign * scale) - shift
    assert found == pytest.approx(adjusted(output, sums), abs=1e-6)


def test_moments_go_on_gaining_once_the_replications_are_no_longer_kept():
    rng = np.random.default_rng(7)
    moments = ControlledMoments(np.zeros(1))
    for group, size in enumerate([10, 40, TRAINING_REPLICATIONS, 500]):
        sums = rng.normal(size=(size, 2))
        amounts = 5 + 3 * sums[:, :1] + rng.normal(size=(size, 1))
        moments = moments.extended([OutputRows(amounts, None, table_of(sums))], group)
    assert [each.count for each in moments.groups.values()] == [10, 40, TRAINING_REPLICATIONS, 500]
    assert moments.groups[3].variance == pytest.approx([1], abs=0.2)
    assert moments.groups[3].residual == pytest.approx([5], abs=0.15)
    assert moments.gains[0] == pytest.approx(10, rel=0.15) and not moments._kept


def test_controls_that_never_recur_do_not_widen_the_table():
    rows = [{"every day": (1.0, 1.0), f"at rate {k}": (1.0, 1.0)} for k in range(100)]
    in_parts = ControlTable.joined([ControlTable.of(rows[k::20]) for k in range(20)])
    assert ControlTable.of(rows).names == in_parts.names == ("every day",)
