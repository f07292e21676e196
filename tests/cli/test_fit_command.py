"""`simroot fit`, and the files that it reads and writes."""

import csv

import openpyxl
import pytest

FIT = "fit shop.py --param z"
ROWS = [(6.02, 4.53), (5.95, 4.44), (6.04, 4.55), (5.99, 4.48)]
CLEAN = "date,y,w\n" + "".join(f"2024-01-0{i + 1},{y},{w}\n" for i, (y, w) in enumerate(ROWS))


def test_a_file_a_workbook_and_a_config_give_one_answer(folder, answer):
    (folder / "days.csv").write_text(CLEAN)
    german = "Report\n\n" + CLEAN.upper().replace(",", ";").replace(".", ",")
    (folder / "tage.csv").write_text(german, encoding="utf-16")
    book = openpyxl.Workbook()
    for row in [("y", "w"), *ROWS]:
        book.active.append(row)
    book.save(folder / "days.xlsx")
    (folder / "fit.toml").write_text('data = "days.xlsx"\n')
    clean = answer(f"{FIT} --data days.csv")
    assert clean["params"] == pytest.approx({"x": 3, "z": 1.5}, abs=0.01)
    for source in ("--data tage.csv", "--config fit.toml"):
        assert answer(f"{FIT} {source}")["params"] == clean["params"]


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("date,y,w\n2024-01-01,,\n2024-01-02,6,4.5\n2024-01-03,7,4.5\n", 6.5),
        ("Ward,North\nBeds,12\n\ny,w,2023\n6,4.5,1\n7,4.5,2\n", 6.5),
        ('y,w\n"1,204",4.5\n996,4.5\n', 1100),
        ("y;w\n1.204;4,5\n996;4,5\n", 1100),
    ],
)
def test_the_header_and_the_thousands_are_recognised(folder, answer, text, y):
    (folder / "days.csv").write_text(text)
    found = answer(f"{FIT} --data days.csv --max-replications 2", status=3)
    assert found["targets"] == {"y": y, "w": 4.5}


def test_flags_and_a_config_give_figures_with_errors(folder, answer):
    (folder / "fit.toml").write_text('[observed]\ny = { value = 6, error = 0.1 }\nw = "9+-1"\n')
    found = answer(f"{FIT} --config fit.toml --observed w=4.5±0.1")
    assert found["targets"] == {"y": 6, "w": 4.5}
    assert found["half_width"] == pytest.approx([0.1, 0.067], rel=0.1)


def test_a_mismatch_exits_with_3_and_still_gives_the_best_values(folder, run):
    done = run("fit shop.py --observed y=6+-0.1 --observed w=4+-0.1 --csv fit.csv --seed 1")
    assert done.exit_code == 3
    assert "Mismatch." in done.stdout and "too low" in done.stdout
    x, _, w = csv.DictReader((folder / "fit.csv").read_text().splitlines())
    assert float(x["estimate"]) == pytest.approx(3, abs=0.05) and float(x["p_value"]) < 0.01
    assert float(w["residual"]) == pytest.approx(-10, abs=0.5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("5.95", "closed"), "row 3, y: 'closed' is not"),
        ("y,w\n6,4.5\n", "only one row"),
        ("y,note\n6,a\n7,b\n", "fewer observed figures"),
        (CLEAN + "Total,24,18\n", "row 6: it is labelled 'Total'"),
        (CLEAN + ",24,18\n", "row 6: it is the sum"),
        ("y,w,Slope\n6,4,2\n7,5,3\n", "Slope names an input"),
        ("name,mon,tue\ny,6,7\nw,4,5\n", "a column for each output"),
        ("y,w\n", "has no values"),
        (CLEAN + "Median,6,4.5\n", "row 6: it is labelled 'Median'"),
        ('y,w\n"6,020",4.5\n5.95,4.4\n', "ambiguous"),
        ('y,w\n"6,020","4,530"\n"5,950","4,440"\n', "ambiguous"),
        ("y;w\n6.020;4.530\n5.950;4.440\n", "ambiguous"),
    ],
)
def test_a_bad_file_exits_with_2_and_its_cause(folder, run, text, cause):
    (folder / "days.csv").write_text(text)
    done = run(f"{FIT} --data days.csv")
    assert done.exit_code == 2 and cause in done.stderr


def test_the_data_file_is_not_overwritten(folder, run):
    (folder / "days.csv").write_text(CLEAN)
    assert "would overwrite the --data file" in run(f"{FIT} --data days.csv --csv days.csv").stderr
