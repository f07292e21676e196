"""`simroot compare` and `simroot evaluate`, with scenarios in every form that people save."""

import csv
import re
import zipfile

import openpyxl
import pytest

import simroot
from simroot.cli.files.workbook import MAX_UNPACKED_BYTES
from simroot.display.comparison_view import ComparisonView

WARD = """\
def ward(rng, nurses=2, share=0.5, rota="early", beds=(5,), triage=True, größe=1):
    wait = 12 / len(range(nurses)) + share + len(rota) + sum(beds) + triage + größe
    return {"wait": wait + rng.normal(0, 0.1)}
"""
CLEAN = """\
scenario,nurses,share,rota,beds,triage
today,,,,,
café,3,0.25,late,"[1, 2]",False
"""
ROWS = [
    ["scenario", "nurses", "share", "rota", "beds", "triage"],
    ["today"],
    ["café", 3, 0.25, "late", "[1, 2]", False],
]
VALUES = {"nurses": 3, "share": 0.25, "rota": "late", "beds": [1, 2], "triage": False}
COMPARE = "compare ward.py:ward --replications 3"


@pytest.fixture(autouse=True)
def ward(folder):
    (folder / "ward.py").write_text(WARD, encoding="utf-8")


def workbook(rows, title="plans", before=False, merge=None):
    book = openpyxl.Workbook()
    sheet = book.create_sheet(title, None if before else 0)
    for row in rows:
        sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save("plans.xlsx")


def assert_clean(found):
    assert [row["name"] for row in found["rows"]] == ["today", "café"]
    assert found["rows"][1]["params"] == VALUES
    assert found["rows"][1]["differences"]["wait"] == pytest.approx(-2 - 0.25 - 1 - 2 - 1)


GERMAN = "Scenario;Nurses;share;rota;beds;triage\ntoday\ncafé;3;0,25;late;[1, 2];FALSCH"
INDEXED = ',scenario,nurses,share,rota,beds,triage\n0,today\n1,café,3.0,25%,late,"[1, 2]",FALSE'
WITH_NOTES = CLEAN.replace("triage\n", "triage,Notes,#owner\n").replace("se\n", "se,new,me\n")
SAME_AS_CLEAN = {
    "clean": CLEAN.encode(),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("1\t", "1,").encode("utf-16"),
    "german": GERMAN.encode("cp1252"),
    "pandas": INDEXED.encode(),
    "title": f"Scenarios,draft 2\n\n{CLEAN}".encode(),
    "notes": WITH_NOTES.encode(),
    "stray byte": CLEAN.encode().replace("é".encode(), "é".encode() + b"\xa0"),
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_a_csv_reads_like_the_clean_one(folder, answer, content):
    (folder / "plans.csv").write_bytes(content)
    assert_clean(answer(f"{COMPARE} --scenarios plans.csv"))


def test_flags_toml_and_workbooks_say_the_same(folder, answer):
    values = 'nurses=3, share=0.25, rota="late", beds=[1, 2], triage=False'
    assert_clean(answer(f"{COMPARE} --scenario today --scenario 'café: {values}'"))
    toml = f'[scenarios]\ntoday = {{}}\n"café" = {{{values.replace("F", "f")}}}'
    (folder / "plan.toml").write_text(toml, encoding="utf-8")
    assert_clean(answer(f"{COMPARE} --config plan.toml"))
    workbook([["Winter"], [], *ROWS])
    assert_clean(answer(f"{COMPARE} --scenarios plans.xlsx"))
    workbook([ROWS[0], ROWS[2]], "Winter plans", before=True)
    assert_clean(answer(f"{COMPARE} --scenario today --scenarios 'plans.xlsx:Winter plans'"))


def test_a_merged_cell_sets_each_of_its_rows(answer):
    workbook([["scenario", "nurses", "share"], ["a", 4, 1.234], ["b", None, "0,5"]], merge="B2:B3")
    rows = answer(f"{COMPARE} --scenarios plans.xlsx")["rows"]
    assert [list(row["params"].values()) for row in rows] == [[4, 1.234], [4, 0.5]]


def test_table_reads_a_workbook(answer):
    workbook([["parameter", "start", "output", "target"], ["x", 1.234, "y", 8]])
    assert answer("calibrate shop.py --table plans.xlsx")["params"]["x"] == pytest.approx(4, 0.02)


REFUSED = {
    "misspelt": ("scenario,nurse\na,\nb,3", "row 1 .first set in row 3.*Did you mean 'nurses'"),
    "one name twice": ("scenario,nurses\na,1\na,2", "row 3: duplicate scenario 'a'.*row 2"),
    "one column twice": ("scenario,nurses,nurses\na,1,2", "row 1: duplicate column"),
    "no name": ("scenario,nurses\n,3", "row 2.*no name"),
    "word for a number": ("scenario,nurses\na,three", "row 2, column nurses: 'three'"),
    "failed formula": ("scenario,rota\na,#N/A", "row 2.*formula"),
    "split number": ("scenario,share\na,0,5", "row 2.*3 cells"),
    "ambiguous": ("scenario;share\na;1.234", "row 2.*ambiguous"),
    "broken list": ("scenario,beds\na,[1; 2]", "row 2.*not a list"),
    "no heading": ("scenario,,nurses\na,1,2", "row 2.*no heading"),
    "totals": ("scenario,nurses\na,1\nb,2\nTotal,3", "row 4.*totals"),
    "no header": ("a,1", "no header"),
    "no rows": ("scenario,nurses", "no rows"),
    "empty": ("", "empty"),
    "too many": ("scenario\n" + "\n".join(map(str, range(1001))), "row 1002.*1,000"),
}


@pytest.mark.parametrize("content, cause", REFUSED.values(), ids=REFUSED)
def test_a_bad_table_is_refused_with_its_row(folder, run, content, cause):
    (folder / "plans.csv").write_text(content)
    assert_refused(run(f"{COMPARE} --scenarios plans.csv"), f"plans.csv.*{cause}")


def test_a_bad_workbook_is_refused_with_the_cause(folder, run):
    workbook([["scenario", "nurses"], ["a", "=1+2"]])
    assert_refused(run(f"{COMPARE} --scenarios plans.xlsx"), "B2 has not been calculated")
    assert_refused(run(f"{COMPARE} --scenarios plans.xlsx:other"), "no sheet 'other'.*plans")
    with zipfile.ZipFile("plans.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("padding", bytes(MAX_UNPACKED_BYTES))
    assert_refused(run(f"{COMPARE} --scenarios plans.xlsx"), "50 MB, unpacked")
    (folder / "plans.xlsx").write_bytes((folder / "plans.xlsx").read_bytes()[:500])
    assert_refused(run(f"{COMPARE} --scenarios plans.xlsx"), "damaged")


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("", "Say what to compare"),
        ("--scenario a --scenario a", "duplicate scenario"),
        ("--scenario 'a: nurses 3'", "not NAME=VALUE"),
        ("--scenario 'a: share=0,5'", "'5' is not one NAME=VALUE"),
        ("--scenario 'a: rota=late nurses=3'", "not one NAME=VALUE"),
        ("--scenario a --rtol 0.1", "--replications or --rtol"),
    ],
)
def test_bad_flags_are_refused(run, flags, cause):
    assert_refused(run(f"{COMPARE} {flags}"), cause)


def assert_refused(done, cause):
    assert done.exit_code == 2 and re.search(cause, done.stderr), done.stderr


def test_the_best_is_printed_and_names_stay_text(folder, run):
    scenarios = "--scenario today --scenario '@x\x1b[2J: nurses=4' --minimize wait"
    done = run(f"compare ward.py:ward {scenarios} --csv out.csv --seed 1")
    assert done.exit_code == 0 and '"@x\\x1b[2J" is the best' in done.stdout
    _, best = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert best["scenario"].startswith("'@x") and best["best"] == "yes"
    assert float(best["wait difference"]) == pytest.approx(-3)
    assert run(f"compare ward.py:ward {scenarios} --at-most wait=1").exit_code == 3


def test_evaluate_says_how_many_replications_it_took(folder, run):
    done = run("evaluate shop.py --param x=3 --rtol 1% --csv out.csv --seed 1")
    assert done.exit_code == 0 and "30 replications" in done.stdout
    first, *_ = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert (first["output"], float(first["estimate"])) == ("y", pytest.approx(6, abs=0.05))


def test_a_sweep_takes_rtol_from_its_own_file_but_not_from_a_calibration(folder, answer):
    (folder / "own.toml").write_text('rtol = 0.1\n[over]\nx = "1:2:1"')
    (folder / "other.toml").write_text("rtol = 0.1\n[targets]\ny = 4")
    assert answer("sweep shop.py --config own.toml")["replications"] == 30
    assert answer("sweep shop.py --config own.toml --replications 5")["replications"] == 5
    assert answer("sweep shop.py --config other.toml --over x=1,2")["replications"] == 100


@pytest.mark.parametrize("value", ['"26"', '"1e-3"', '" 0,5"', '["1", "2"]'])
def test_a_number_in_quotes_stays_text_with_a_notice(folder, run, value):
    (folder / "plan.toml").write_text(f"[fixed]\nlabel = {value}")
    done = run("evaluate shop.py --config plan.toml --replications 2")
    assert done.exit_code == 0 and "as the text" in done.stderr


def test_an_output_that_never_varies_is_not_shown():
    def model(rng, tills=2):
        return {"price": 4.5, "cost": 10 * tills, "wait": rng.exponential(5 / tills)}

    found = simroot.compare(model, {"today": {}, "more": {"tills": 3}}, replications=30, seed=1)
    assert found.rows[1]["outputs"]["price"] == 4.5 and "price" not in found.message
    assert list(ComparisonView(found).by_output()) == ["cost", "wait"]
