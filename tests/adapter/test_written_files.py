"""A model may write and read files, and the files that the user had are kept."""

import os
from pathlib import Path

import pytest

import simroot
from simroot.adapter import load


@pytest.mark.parametrize(
    "saving",
    [
        "with open('results.csv', 'w') as f: f.write('7')",
        "with open('results.csv', 'a') as f: f.write('7')",
        "Path('results.csv').write_text('7')",
        "np.savetxt('results.csv', [7], '%d')",
        "pd.DataFrame([7]).to_csv('results.csv', index=False, header=False)",
        "os.remove('results.csv'); Path('results.csv').write_text('7')",
        "Path('tmp1').write_text('7'); os.replace('tmp1', 'results.csv')",
        "Path('tmp1').write_text('7'); shutil.copy('tmp1', 'results.csv'); os.remove('tmp1')",
    ],
)
def test_the_users_results_are_kept(write, runner, saving):
    imports = "import os, shutil, numpy as np, pandas as pd\nfrom pathlib import Path\n"
    write("results.csv", "real\n")
    write("shop.py", f"{imports}{saving}\ny = int(open('results.csv').read().split()[-1])")
    run = runner(simroot.script("shop.py"))
    for found, [notice, *_], *_ in (run(), run()):
        assert found["y"] == 7 and notice.warning and "results.csv" in notice.text
    assert Path("results.csv").read_text() == "real\n"
    assert sorted(os.listdir()) == ["results.csv", "shop.py"]


@pytest.mark.parametrize("mode", ["w", "a"])
@pytest.mark.parametrize("other_disk", [False, True])
def test_a_new_file_lasts_for_one_replication(write, runner, monkeypatch, mode, other_disk):
    def link(source, target, real=os.link):
        if not source.startswith(os.getcwd()):
            raise OSError("cross-device link")
        real(source, target)

    if other_disk:
        monkeypatch.setattr(os, "link", link)
    text = f"import os\nwith open('new.csv', '{mode}') as f: f.write('7')\n"
    run = runner(simroot.script(write("shop.py", text + "y = os.path.getsize('new.csv')")))
    for found, [notice], *_ in (run(), run()):
        assert found["y"] == 1 and notice.warning and "new.csv" in notice.text
    assert os.listdir() == ["shop.py"]


AVERAGES_ITS_LOG = """
    import random
    from pathlib import Path
    MEAN = 2.0
    with open("log.csv", "a") as log:
        log.writelines(f"{random.gauss(MEAN, 0.1)}\\n" for _ in range(20))
    lines = Path("log.csv").read_text().split()
    average = sum(map(float, lines)) / len(lines)
"""


@pytest.mark.parametrize(("held", "answer"), [(None, 3), ("", 3), ("1\n" * 20, 5)])
def test_a_script_that_averages_its_log_gives_the_same_answer_twice(write, held, answer):
    model, log = simroot.script(write("shop.py", AVERAGES_ITS_LOG)), Path("log.csv")
    if held is not None:
        log.write_text(held)
    for _ in range(2):
        result = simroot.calibrate(model, {"MEAN": None}, {"average": 3}, seed=1)
        assert result.params["MEAN"] == pytest.approx(answer, rel=0.02)
        assert any("old contents" in it for it in result.warnings) == bool(held)
        assert (log.read_text() if log.exists() else None) == held


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("f.write_text(f.read_text() + '1')", True),
        ("with f.open('r+') as both: both.read()", True),
        ("f.read_text()", False),
        ("f.write_text('1'); f.read_text()", False),
        ("f.unlink(); f.open('a').close(); f.read_text()", False),
    ],
)
def test_reading_the_old_contents_of_a_file_that_it_writes(write, runner, text, warns):
    write("state.txt", "1")
    write("shop.py", f"from pathlib import Path\nf = Path('state.txt')\n{text}")
    notices = runner(simroot.script("shop.py"))().notices
    assert any("old contents" in it.text for it in notices) == warns


def test_a_function_finds_what_its_file_wrote_on_import(write, outputs):
    text = "from pathlib import Path\nf = Path('in.txt')\nf.write_text('7')\n"
    write("shop.py", text + "def run(): return int(f.read_text())")
    assert outputs(load("shop.py:run")) == {"value": 7}


def test_a_new_file_is_read_back_whatever_another_worker_writes(write, outputs):
    text = """
    import os, subprocess, sys
    with open("new.csv", "w") as f: f.write("7")
    other = "import os; os.remove('new.csv'); open('new.csv', 'w').write('8')"
    subprocess.run([sys.executable, "-S", "-c", other], check=True)
    with open("new.csv") as f: y = int(f.read())
    os.mkdir("folder"), os.rename("folder", "renamed")
    """
    assert outputs(simroot.script(write("shop.py", text)))["y"] == 7
    assert os.path.isdir("renamed")


def test_a_function_may_append_but_not_overwrite(write, runner):
    def model():
        with open("log.txt", "a") as log, open("results.csv", "w") as results:
            return log.write("more"), results.write("probe")

    write("log.txt", "some "), write("results.csv", "real")
    assert len(runner(model)().notices) == 1
    assert (Path("log.txt").read_text(), Path("results.csv").read_text()) == ("some more", "real")


def test_a_function_that_reads_what_an_earlier_replication_wrote(write):
    def model(rng, mean=2.0):
        if not (cache := Path("draw.txt")).exists():
            cache.write_text(str(rng.random()))
        return mean * float(cache.read_text())

    warnings = simroot.evaluate(model, replications=3, seed=1).warnings
    assert any("draw.txt, which an earlier replication wrote" in it for it in warnings)


@pytest.mark.parametrize(
    ("clearing", "mode"),
    [
        ("shutil.rmtree('out'); os.makedirs('out')", "w"),
        ("shutil.rmtree(Path('out'), ignore_errors=True); Path('out').mkdir()", "a"),
        ("os.remove('out/results.csv')", "x"),
    ],
)
def test_a_script_that_first_clears_its_results_loses_none(write, runner, clearing, mode):
    write("out/results.csv", "real"), write("out/old/notes.txt", "mine")
    text = f"""
    import os, shutil
    from pathlib import Path
    {clearing}
    with open("out/results.csv", "{mode}") as f: f.write("7")
    y = int(Path("out/results.csv").read_text())
    """
    run = runner(simroot.script(write("shop.py", text)))
    assert run().outputs == run().outputs == {"y": 7}
    held = {it.name: it.read_text() for it in Path("out").rglob("*.*")}
    assert held == {"results.csv": "real", "notes.txt": "mine"}


def test_a_script_that_makes_its_folder_runs_again(write, runner):
    text = "import os\nos.mkdir('out')\nwith open('out/a.csv', 'x') as f: y = f.write('7')"
    run = runner(simroot.script(write("shop.py", text)))
    assert run().outputs == run().outputs == {"y": 1}
