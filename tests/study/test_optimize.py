"""`simroot.optimize` as a user calls it, on models whose best design is known."""

import json
import pickle

import pytest
from pytest import approx

import simroot
from simroot import Param

STAFF = {"nurses": Param(8, 1, 12, integer=True), "doctors": Param(5, 1, 12, integer=True)}
WAGES, LIMIT = "300*nurses + 700*doctors", {"wait": "<=5.2"}
#: 4 nurses and 4 doctors wait 5 and cost 4000. 5 and 3 wait 5.07 and cost 3600. 4 and 3 wait 5.67.
BEST = {"nurses": 5, "doctors": 3}


def exact_wait(nurses, doctors):
    return 12 / nurses + 8 / doctors


def ward(rng, nurses=8, doctors=5):
    return {"wait": exact_wait(nurses, doctors) * rng.normal(1, 0.02)}


def cheapest(model=ward, targets=LIMIT, **options):
    return simroot.optimize(model, STAFF, targets, **{"minimize": WAGES, "seed": 1} | options)


def same(one, other):
    figures = ("params", "outputs", "objective", "alternatives", "replications", "status")
    return all(getattr(one, name) == getattr(other, name) for name in figures)


@pytest.fixture(scope="module")
def answer():
    return cheapest()


def test_the_answer_has_its_cost_and_slack_and_says_that_it_is_local(answer):
    assert (answer.status, answer.safe, answer.params) == ("converged", True, BEST)
    assert (answer.objective, answer.objective_interval) == (3600, (3600, 3600))
    assert answer.slack["wait"] == approx(5.2 - exact_wait(**BEST), abs=0.08)
    assert "The claim is local" in answer.message


def test_each_runner_up_lost_for_the_reason_given(answer):
    assert {row["verdict"] for row in answer.alternatives} == {"misses a limit", "worse"}
    for row in answer.alternatives:
        design, wait = row["params"], exact_wait(**row["params"])
        assert row["objective"] == approx(300 * design["nurses"] + 700 * design["doctors"])
        assert row["outputs"]["wait"] == approx(wait, rel=0.05)
        assert wait > 5.2 if row["verdict"] == "misses a limit" else row["objective"] > 3600


def test_relaxing_the_binding_limit_saves_what_was_promised(answer):
    level, saving = answer.savings["wait"]["level"], answer.savings["wait"]["saving"]
    relaxed = cheapest(targets={"wait": f"<={level + 0.1}"})
    assert answer.objective - relaxed.objective == approx(saving)


def test_the_design_behind_the_saving_is_among_the_runners_up(answer):
    cheaper = answer.objective - answer.savings["wait"]["saving"]
    assert any(row["objective"] == approx(cheaper) for row in answer.alternatives)


def test_a_design_on_its_limit_is_passed_over_and_the_claim_says_so():
    params = {"nurses": STAFF["nurses"]}
    result = simroot.optimize(ward, params, {"wait": "<=4"}, minimize="nurses", margin=0.05, seed=1)
    assert (result.status, result.params) == ("converged", {"nurses": 6})
    verdicts = {row["params"]["nurses"]: row["verdict"] for row in result.alternatives}
    assert verdicts[5] == "too close to call"  # it waits exactly 4
    assert "except those too close to call" in result.message


def test_a_result_survives_pickle_and_json(answer):
    copy = pickle.loads(pickle.dumps(answer))
    assert same(copy, answer) and copy._repr_html_() == answer._repr_html_()
    data = json.loads(json.dumps(answer.to_dict(), allow_nan=False))
    assert data["objective_interval"] == [3600, 3600]
    keys = {"params", "objective", "outputs", "output_intervals", "verdict"}
    assert all(row.keys() == keys for row in data["alternatives"])


def test_the_decorator_holds_the_question_and_a_call_adds_to_it(answer):
    wages = {"nurses": 300, "doctors": 700}
    model = simroot.model(ward, params=STAFF, targets=LIMIT, minimize=wages)
    assert same(simroot.optimize(model, seed=1), answer)

    model = simroot.model(model, constraints="nurses + doctors <= 7")
    quickest = simroot.optimize(
        model, targets={"wait": None}, minimize="wait", constraints=["nurses <= doctors"], seed=1
    )
    assert quickest.params == {"nurses": 3, "doctors": 4}


def test_a_gain_may_mix_a_parameter_an_output_and_a_fixed_value():
    def shop(rng, stock, rent):
        return {"sales": 20 * stock**0.5 * rng.normal(1, 0.01)}

    params, gain = {"stock": Param(4.0, low=0)}, "sales - stock - rent"
    result = simroot.optimize(shop, params, maximize=gain, fixed={"rent": 30}, seed=1)
    stock = result.params["stock"]
    assert result.converged and 20 * stock**0.5 - stock - 30 >= 0.99 * 70
    assert result.objective == approx(70, abs=2)
    assert all(row["objective"] <= 1.01 * result.objective for row in result.alternatives)


def test_a_start_outside_is_moved_and_no_constraint_is_ever_crossed():
    tried = set()

    def watched(rng, nurses, doctors):
        tried.add((nurses, doctors))
        return ward(rng, nurses, doctors)

    result = cheapest(watched, constraints="nurses <= doctors")
    assert result.params == {"nurses": 4, "doctors": 4}
    assert len(tried) > 3 and all(nurses <= doctors for nurses, doctors in tried)
    assert any("start violates a constraint" in it for it in result.warnings)


def test_no_safe_design_is_unreachable_with_the_nearest_miss():
    result = cheapest(targets={"wait": "<=1"})
    assert (result.status, result.safe) == ("unreachable", False)
    assert "nurses=12, doctors=12" in result.message


def test_a_cost_without_a_floor_is_flat_and_names_the_parameter():
    params = {"nurses": Param(8.0, low=1)}
    result = simroot.optimize(ward, params, minimize="wait - nurses", seed=1)
    assert result.status == "flat" and "Give nurses an upper bound" in result.message


@pytest.mark.parametrize("budget", [1, 40, 120])
def test_a_run_that_ends_early_is_safe_or_says_that_it_is_not(budget):
    result = cheapest(max_replications=budget)
    assert result.status == "budget" and result.replications <= budget
    if result.safe:
        assert exact_wait(**result.params) <= 5.2
    else:
        assert "No design has been proved safe" in result.message


def test_ctrl_c_then_the_checkpoint_give_the_same_answer(answer, tmp_path):
    calls, stop_at = [], [answer.replications * 3 // 4]

    def impatient(rng, nurses, doctors):
        calls.append(1)
        if len(calls) in stop_at:
            raise KeyboardInterrupt
        return ward(rng, nurses, doctors)

    stopped = cheapest(impatient, checkpoint=tmp_path / "run.db")
    assert stopped.status == "interrupted"
    assert same(cheapest(impatient, checkpoint=tmp_path / "run.db"), answer)
    assert len(calls) < 1.25 * answer.replications
    with pytest.raises(ValueError, match="objective"):
        cheapest(impatient, checkpoint=tmp_path / "run.db", minimize="nurses")


def test_a_callback_sees_the_cost_and_can_stop_the_run():
    def enough(result):
        if result.objective < 5000:
            raise StopIteration

    result = cheapest(callback=enough)
    assert result.status == "interrupted" and result.history[-1]["objective"] < 5000


def test_dask_gives_the_same_answer(answer):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(protocol="tcp", set_as_default=False, **local) as client:
        assert same(cheapest(executor=client), answer)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": None}, "Say what a design costs"),
        ({"maximize": "wait"}, "not both"),
        ({"minimize": "nurses/doctors"}, "parameter nurses in a ratio.*as an output"),
        ({"minimize": "300*nurse"}, "did you mean 'nurses'"),
        ({"minimize": "wiat"}, "Did you mean 'wait'"),
        ({"minimize": {"nurses": "many"}}, "weight of nurses"),
        ({"targets": {"wait": 5}}, 'equality.*"<=5" or ">=5"'),
        ({"constraints": "wait <= 5"}, "no parameter 'wait'"),
        ({"constraints": [lambda nurses: nurses < 5]}, "list of texts"),
        ({"constraints": "nurses >= 13"}, "within the bounds of nurses"),
        ({"constraints": "2*nurses = 7"}, "in whole numbers"),
        (
            {"constraints": ["nurses <= 2", "doctors <= 9", "3 <= doctors <= nurses"]},
            "'nurses <= 2', '3 <= doctors <= nurses' cannot be met",
        ),
        ({"margin": {"wiat": 1}}, "no target 'wiat'"),
    ],
)
def test_a_wrong_call_is_refused_before_any_long_run(options, message):
    calls = []

    def counted(rng, nurses, doctors):
        calls.append(1)
        return ward(rng, nurses, doctors)

    with pytest.raises((ValueError, TypeError), match=message):
        cheapest(counted, **options)
    assert len(calls) < 10


def test_calibrate_points_to_optimize_when_the_counts_differ():
    with pytest.raises(ValueError, match=r"simroot\.optimize\(.*minimize='nurses \+ doctors'"):
        simroot.calibrate(ward, STAFF, LIMIT)
