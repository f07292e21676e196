"""`simroot optimize`: its flags, files, tables and refusals."""

import csv
import re
import shlex

import pytest

WARD = """\
def ward(rng, nurses=8, doctors=5):
    return {"wait": (12 / nurses + 8 / doctors) * rng.normal(1, 0.02)}
"""
STAFF = "ward.py " + " ".join(
    f"--param {name} --integer {name} --bounds {name}=1:12" for name in ("nurses", "doctors")
)
QUESTION = f"optimize {STAFF} --minimize '300*nurses + 700*doctors' --at-most wait=5.2"
BEST = {"nurses": 5, "doctors": 3}


@pytest.fixture(autouse=True)
def ward(folder):
    (folder / "ward.py").write_text(WARD)


def test_the_tables_and_the_csv_explain_the_answer(run, folder):
    done = run(f"{QUESTION} --seed 1 --csv answer.csv")
    assert done.exit_code == 0, done.stderr
    for line in [
        r"300\*nurses \+ 700\*doctors +3600 +exact",
        r"wait +at most 5.2 +5\.\d+ +[\d.]+ to [\d.]+ +0\.\d+",
        r"nurses 1 fewer +300 cheaper +misses: wait is 5\.[67]",
        r"nurses 1 more +300 dearer +no cheaper",
        r"would save about\n.*\nwait +5\.\d+ +[1-3]00",
        "The claim is local",
    ]:
        assert re.search(line, done.stdout), done.stdout

    with (folder / "answer.csv").open() as file:
        rows = {(row["kind"], row["name"]): row for row in csv.DictReader(file)}
    assert rows["parameter", "doctors"]["estimate"] == "3"
    assert float(rows["objective", "300*nurses + 700*doctors"]["estimate"]) == 3600
    assert rows["alternative", "nurses = 4, doctors = 3"]["status"] == "misses a limit"
    assert float(rows["saving", "wait"]["target"]) > 5.2


def test_workers_give_the_same_answer(answer):
    alone, shared = answer(QUESTION), answer(f"{QUESTION} --workers 2")
    assert alone["params"] == BEST and alone["safe"]
    assert all(alone[key] == shared[key] for key in ("outputs", "alternatives", "replications"))


def test_toml_a_table_and_flags_make_one_question(answer, folder):
    (folder / "staff.csv").write_text(
        "parameter;low;high;integer;output;target\nnurses;1;12;yes;wait;<=5,2\ndoctors;1;12;yes;;\n"
    )
    (folder / "plan.toml").write_text(
        'model = "ward.py"\ntable = "staff.csv"\nconstraints = ["nurses <= doctors"]\n'
        "[minimize]\nnurses = 300\ndoctors = 700\n"
    )
    assert answer("optimize --config plan.toml")["params"] == {"nurses": 4, "doctors": 4}
    most = answer("optimize --config plan.toml --maximize nurses --constraint 'doctors <= 6'")
    assert most["objective"] == 6


def test_the_remedy_for_a_cost_that_is_no_weighted_sum_works(run, answer):
    refused = run(f"optimize {STAFF} --at-most wait=5.2 --minimize 'nurses*doctors^2'")
    assert refused.exit_code == 2
    remedy = re.search(r"--output .* --minimize cost", refused.stderr)[0]
    found = answer(f"optimize {STAFF} --at-most wait=5.2 {remedy}")
    nurses, doctors = found["params"].values()
    assert found["objective"] == nurses * doctors**2
    assert (nurses, doctors) in [(5, 3), (11, 2)]  # the two local minima


def test_an_output_may_still_call_the_files_only_function(answer):
    found = answer("evaluate ward.py --output 'y=ward(np.random, 1, 1)[\"wait\"]' --replications 5")
    assert found["outputs"]["y"] == pytest.approx(20, rel=0.1)


def test_the_command_that_calibrate_suggests_works(run, answer):
    refused = run(f"calibrate {STAFF} --target wait=5.2")
    assert refused.exit_code == 2
    _, *meant = shlex.split(refused.stderr.splitlines()[-1])
    assert meant[0] == "optimize" and answer(shlex.join(meant))["objective"] == 8


def test_an_unreachable_limit_has_exit_status_3(answer):
    found = answer(f"optimize {STAFF} --minimize nurses --at-most wait=1", status=3)
    assert (found["status"], found["safe"]) == ("unreachable", False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--minimize nurses --target wait=5", "--at-most wait=5 or --at-least wait=5"),
        ("--minimize beds", "no output 'beds'"),
        ("--minimize nurses --constraint 'wait <= 5'", "takes --at-most or --at-least"),
        ("--minimize nurses --constraint 'nurses < 1'", "within the bounds of nurses"),
        ("""--minimize 'open("ran", "w")'""", "it calls open"),
        ("""--minimize nurses --constraint 'open("ran", "w") < nurses'""", "it calls open"),
    ],
)
def test_bad_input_has_exit_status_2_and_is_never_run(run, folder, flags, message):
    done = run(f"optimize {STAFF} {flags}")
    assert done.exit_code == 2 and message in done.stderr
    assert not (folder / "ran").exists()
