"""The commands, run in this process: flags, precedence, exit statuses and messages."""

import re
import shlex
from pathlib import Path

import pytest
from pytest import approx

from simroot.cli.commands import simroot


def near(expected):
    """Three default tolerances, beyond which no converged answer may lie."""
    return approx(expected, rel=0.03)


def test_the_table_goes_to_standard_output(run):
    done = run("calibrate shop.py --seed 7 --quiet")
    assert (done.exit_code, done.stderr) == (0, "")
    assert float(re.search(r"^x +([\d.]+)", done.stdout, re.MULTILINE)[1]) == near(3)
    assert "seed 7" in done.stdout


@pytest.mark.parametrize(
    "flags, expected",
    [
        ("", {"x": 3}),
        ("--target y=10", {"x": 5}),
        ("--set slope=4", {"x": 1.5}),
        ("--param z --target w=600%", {"x": 3, "z": 2}),
        ("--param z=5 --target w=6 --set x=1 --drop-target y", {"z": 2}),
        ("--param z=5 --target w=6 --set z=1 --drop-target w", {"x": 3}),
        ("--bounds x=-9: --target y=-4", {"x": -2}),
        ("--integer x --at-least y=7", {"x": 4}),
        ("--integer x --at-most y=7", {"x": 3}),
        ("--integer x --target 'y=>=7'", {"x": 4}),
        ("--integer x --target 'y<=7'", {"x": 3}),
        ("--method paper", {"x": 3}),
    ],
)
def test_flags_merge_with_the_decorator(answer, flags, expected):
    assert answer(f"calibrate shop.py {flags}")["params"] == near(expected)


def test_a_new_start_keeps_its_bounds(answer):
    result = answer("calibrate shop.py --param x=40 --target y=200", status=3)
    assert (result["status"], result["params"]) == ("unreachable", {"x": 50})


def test_a_named_tolerance_beside_a_general_one(answer):
    result = answer("calibrate shop.py --param z --target w=6 --tol 0.5 --tol z=0.25")
    assert result["tolerance"] == {"x": 0.5, "z": 0.25}


def test_a_script_with_an_output(answer, folder):
    (folder / "plant.py").write_text("import random\nRATE = 1\nmade = [RATE, random.random() / 99]")
    result = answer("calibrate plant.py --param RATE --output 'n=sum(made) if RATE!=0 else 0' "
                    "--target n=8")  # fmt: skip
    assert result["params"] == near({"RATE": 8})


@pytest.mark.parametrize("text, kind", [("3", int), ("[1]", list), ("a=b", str), ("3 a", str)])
def test_set_takes_a_literal_or_else_text(answer, text, kind):
    (row,) = answer(f"sweep shop.py --over x=1 --replications 2 --set 'label={text}'")["rows"]
    assert row["outputs"]["kind"] == len(kind.__name__)


@pytest.mark.parametrize(
    ("setting", "doubted"),
    [("--set label=false", True), ("--config plan.toml", True), ("--set label=False", False)],
)
def test_text_that_looks_like_a_value_gets_a_notice(run, folder, setting, doubted):
    (folder / "plan.toml").write_text('fixed.label = "26"')
    done = run(f"sweep shop.py --over x=1 --replications 2 {setting}")
    assert done.exit_code == 0 and ("gets label as the text" in done.stderr) == doubted


@pytest.mark.parametrize("count", ["1000", "1_000", "1,000", "1e3"])
def test_a_count_may_be_written_in_groups(answer, count):
    assert answer(f"sweep shop.py --over x=1 --replications {count}")["replications"] == 1000


def test_flags_override_the_table_and_the_table_the_configuration(answer, folder):
    (folder / "plans").mkdir()
    (folder / "plans" / "plan.toml").write_text(
        'model = "../shop.py"\nseed = 5\ntol = 0.4\nconfidence = 0.9\n'
        "params.z = { start = 1, high = 4 }\ntargets = { y = 8, w = 3 }\nfixed.slope = 4"
    )
    (folder / "plan.csv").write_text("parameter,start,output,target\nz,2,w,9")
    config = "calibrate --config plans/plan.toml --rtol 0.01"
    result = answer(config)
    assert (result["seed"], result["confidence"]) == (1, 0.9)
    assert result["params"] == near({"x": 2, "z": 1})
    assert result["tolerance"]["x"] == near(0.02)
    both = f"{config} --table plan.csv"
    assert answer(both)["params"] == near({"x": 2, "z": 3})
    assert answer(f"{both} --target w=15", status=3)["params"]["z"] == 4
    assert answer(f"{both} --set z=1 --drop-target w --set slope=1")["params"] == near({"x": 8})
    assert answer(f"{both} --param slope=1 --set x=4")["params"] == near({"slope": 2, "z": 3})


def test_dropping_a_group_drops_the_targets_that_a_file_put_in_it(answer, folder):
    (folder / "plan.csv").write_text("output,target\nshort.tea,1\nshort.cocoa,2")
    assert answer("calibrate shop.py --table plan.csv --drop-target short")["targets"] == {"y": 6}


def test_a_table_may_spell_names_in_any_case_and_code_page(answer, folder):
    (folder / "depot.py").write_text(
        "def depot(rng, запас=1.0):\n    return {'Выдано': запас + rng.normal(0, 0.01), 'n': 2}",
        encoding="utf-8",
    )
    (folder / "plan.csv").write_text("Parameter;Output;Target\nЗапас;выдано/N;1,5", "cp1251")
    result = answer("calibrate depot.py --table plan.csv")
    assert (result["params"], result["targets"]) == (near({"запас": 3}), {"Выдано/n": 1.5})


def test_an_exact_name_wins_over_another_case(answer, folder):
    (folder / "line.py").write_text("def line(rng, x=1.0):\n    return {'w': x, 'W': 2 * x}")
    (folder / "plan.csv").write_text("parameter,output,target\nX,W,8")
    assert answer("calibrate line.py --table plan.csv")["params"] == near({"x": 4})


def test_an_unknown_name_in_a_table_is_placed(run, folder):
    (folder / "plan.csv").write_text("parameter,start\nx,1\nTotal,1")
    done = run("calibrate shop.py --table plan.csv")
    assert done.exit_code == 2
    assert re.search("plan.csv, row 3: .*Total", done.stderr)


@pytest.mark.parametrize(
    "line, message",
    [
        ("calibrate", "Name the model"),
        ("calibrate absent.py", "absent.py"),
        ("calibrate shop.py:shpo", "Did you mean 'shop'"),
        ("calibrate shop.py --param slop=1", "Did you mean 'slope'"),
        ("calibrate shop.py --drop-target yy", "yy"),
        ("calibrate shop.py --param x=60", "outside its bounds"),
        ("calibrate shop.py --param x=1 --param x=2", "x twice"),
        ("calibrate shop.py --param z=1", "with --set"),
        ("calibrate shop.py --target w=1", "with --drop-target"),
        ("calibrate shop.py --target y", "NAME=VALUE"),
        ("calibrate shop.py --target y=nan", "not a finite number"),
        ("calibrate shop.py --target y=1 --at-most y=2", "second target"),
        ("calibrate shop.py --bounds x=3", "LOW:HIGH"),
        ("calibrate shop.py --tol inf", "not a finite number"),
        ("calibrate shop.py --tol 0", "--tol for x must be above zero"),
        ("calibrate shop.py --confidence 95", "--confidence must"),
        ("calibrate shop.py --max-replications 0", "--max-replications must"),
        ("calibrate shop.py --max-replications 10.000", "ambiguous"),
        ("calibrate shop.py --max-time -1", "--max-time must"),
        ("calibrate shop.py --workers many", "auto"),
        ("calibrate shop.py --method newton", "bounding-ra or paper"),
        ("calibrate shop.py --config absent.toml", "Cannot read absent.toml"),
        ("calibrate shop.py --param '\x1b[2J=?'", r"\x1b[2J"),
        ("sweep shop.py", "--over"),
        ("sweep shop.py --over x=1:5", "LOW:HIGH:STEP"),
        ("sweep shop.py --over x=1:5:0", "never get"),
        ("sweep shop.py --over x=0:1:1e-300", "larger step"),
        ("example inventroy", "Did you mean inventory"),
    ],
)
def test_wrong_input_is_one_message_and_status_2(run, line, message):
    done = run(line)
    assert (done.exit_code, done.stdout, done.stderr.count("Error:")) == (2, "", 1)
    assert message in done.stderr


def test_a_model_that_fails_shows_its_own_traceback_only(run, folder):
    (folder / "bad.py").write_text("def bad(x):\n    raise ValueError('no max_time left')")
    done = run("calibrate bad.py --param x=1.5 --target value=1")
    assert (done.exit_code, done.stdout) == (1, "")
    assert "no max_time left" in done.stderr and "x=1.5" in done.stderr
    assert {Path(file).name for file in re.findall(r'File "(.*?)"', done.stderr)} == {"bad.py"}


def test_a_spent_budget_is_status_3_and_names_the_flag(run, answer):
    line = "calibrate shop.py --max-replications 5"
    assert "Raise --max-replications to" in run(line).stdout
    assert answer(line, status=3)["half_width"] != [0]


@pytest.mark.parametrize(
    "over, values",
    [("0.1:0.3:0.1", [0.1, 0.2, 0.3]), ("5:2:-2", [5, 3]), ("12,13", [12, 13])],
)
def test_sweep(answer, over, values):
    rows = answer(f"sweep shop.py --over x={over} --replications 5")["rows"]
    assert repr([row["params"]["x"] for row in rows]) == repr(values)
    assert rows[1]["differences"]["y"] == approx(2 * (values[1] - values[0]))


def test_check_takes_the_arguments_of_calibrate_and_writes_nothing(answer, folder):
    found = answer("check shop.py --rtol 0.1 --csv out.csv --checkpoint run.db")
    assert (found["repeatability"], found["effects"]["y"]) == ("repeats", {"x": approx(2)})
    assert not {"out.csv", "run.db"} & {file.name for file in folder.iterdir()}


def test_check_fails_a_model_that_does_not_repeat(answer, folder):
    (folder / "clock.py").write_text("import time\ndef clock(x=1):\n    return time.perf_counter()")
    assert answer("check clock.py", status=1)["repeatability"] == "does not repeat"


def test_example_lists_and_copies_and_overwrites_nothing(run, folder):
    source = Path(__file__).parents[2] / "models" / "inventory.py"
    first_line = source.read_text(encoding="utf-8").splitlines()[0].strip('"')
    assert re.search(f"^inventory +{re.escape(first_line)}$", run("example").stdout, re.MULTILINE)
    assert run("example inventory").exit_code == 0
    assert (folder / "inventory.py").read_bytes() == source.read_bytes()
    (folder / "inventory.py").write_text("mine")
    assert run("example inventory").exit_code == 2
    assert (folder / "inventory.py").read_text() == "mine"


@pytest.mark.parametrize("name", ["calibrate", "check", "sweep", "example"])
def test_the_examples_in_the_help_parse(run, name):
    examples = run(f"{name} --help").stdout.partition("Examples:")[2].partition("Options:")[0]
    lines = [shlex.split(line) for line in examples.replace("\\\n", "").strip().splitlines()]
    assert len(lines) > 1
    for program, command, *arguments in lines:
        assert (program, command) == ("simroot", name)
        simroot.commands[name].make_context(name, arguments)


@pytest.mark.parametrize("kind, flag", [("toml", "--config"), ("csv", "inventory.py --table")])
def test_the_samples_in_the_docs_fit_the_example(run, answer, folder, kind, flag):
    page = (Path(__file__).parents[2] / "docs/reference/files.md").read_text(encoding="utf-8")
    (folder / "plan").write_text(re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1])
    run("example inventory")
    result = answer(f"calibrate {flag} plan --max-replications 4", status=3)
    assert (result["params"]["threshold.tea"], result["targets"]["stockout.tea"]) == (80, 0.04)
    assert result["targets"]["stockout.cocoa"] == "<=0.08"


def test_every_flag_has_help_for_the_reference():
    options = [one for it in simroot.commands.values() for one in it.params]
    assert [one.opts for one in options if one.opts[0][0] == "-" and not one.help] == []


def test_check_gives_a_seed_once_and_no_constant_as_an_output(run, folder):
    (folder / "bank.py").write_text(
        "import random\nclass g:\n    patience = 3\nrandom.seed(4)\nwait = random.random()\n"
    )
    done = run("check bank.py --seed 1")
    assert (done.stdout + done.stderr).count("bank.py:4") == 1
    assert done.stdout.partition("To calibrate")[0].count("g.patience") == 1


@pytest.mark.parametrize("top", ["MEAN = 2", "log = []"])
def test_check_says_when_it_found_no_outputs(run, folder, top):
    (folder / "idle.py").write_text(f"{top}\ndef one(): pass\ndef two(): pass\none()\n")
    text = run("check idle.py").stdout
    assert "No outputs were found" in text and "FILE:FUNCTION" in text and "no noise" not in text


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--set x=3", "--set holds x at one value"),
        ("--drop-target y", "--drop-target (or false in a file) removed y"),
        ("--target w=3 --drop-target v", "The targets are y, w."),
        ("--rtol 5", "Did you mean 5%?"),
        ("--report out.pdf", "the report is HTML"),
        ("--drop-target y --target median(y)=6", "write p50(y)"),
    ],
)
def test_a_slip_is_named(run, flags, advice):
    done = run(f"calibrate shop.py {flags}")
    assert done.exit_code == 2 and advice in done.stderr


@pytest.mark.parametrize("table", ["targets", "params", "fixed", "outputs"])
@pytest.mark.parametrize("setting", ["confidence = 0.9", "quiet = true"])
def test_a_setting_under_a_table_is_sent_to_the_top(run, folder, table, setting):
    (folder / "plan.toml").write_text(f"[{table}]\n{setting}\n")
    done = run("calibrate shop.py --config plan.toml")
    assert done.exit_code == 2 and "move it above the first [table]" in done.stderr


@pytest.mark.parametrize(("percent", "doubted"), [("0.9", True), ("1", False)])
def test_a_percentile_that_looks_like_a_share_gets_a_notice(run, percent, doubted):
    done = run(f"sweep shop.py --over x=1 --replications 5 --target p{percent}(y)=6")
    assert done.exit_code == 0 and ("lowest values" in done.stderr) == doubted
    assert ("write p90(y)" in done.stderr) == doubted
