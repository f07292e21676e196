import logging
import os
import sys
from pathlib import Path

import pytest

import simroot
from simroot.adapter import bind, load
from simroot.core.names import UnknownName

ARGPARSE = "import argparse\np = argparse.ArgumentParser()\np.add_argument('--n', default=2)\n"
DATACLASS = "from dataclasses import *\n@dataclass\nclass C:\n    "


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("N = 2\ny = N", "N"),
        ("N: int = 2\ny = N", "N"),
        ("N = 1 + 1\ndef f(n=N): return n\ny = f()", "N"),
        ("N = len('ab')\ny = N", "N"),
        ("M, N = 1, 2\ny = M * N", "N"),
        ("M = N = 2\ny = N + M - 2", "N"),
        ("N = 2\nfirst = N\nN = 2\ny = (first + N) / 2", "N"),
        ("import sys\nN = 2\nif sys.argv[1:]: N = int(sys.argv[1])\ny = N", "N"),
        ("N = 2\ndef f():\n    N = 0\n    N += 1\nf()\ny = N", "N"),
        ("class g:\n    n = 2\n    twice = 2 * n\ny = g.twice / 2", "g.n"),
        ("class g:\n    n = 1\ng.n = 2\ny = g.n", "g.n"),
        ("class g:\n    class ward:\n        n = 2\ny = g.ward.n", "g.ward.n"),
        ("class C:\n    def __init__(self): self.n = 2\ny = C().n", "C.n"),
        ("class C:\n    def __init__(self, n=2): self.n = n\ny = C().n", "C.n"),
        (DATACLASS + "n: float = field(default=2)\ny = C().n", "C.n"),
        (DATACLASS + "n: float = 2\ny = C(n=2).n", "C.n"),
        (DATACLASS + "n: float\ny = C(n=2).n", "C.n"),
        (DATACLASS + "n: float\nc = C(2)\ny = c.n", "c.n"),
        ("D = {'a b': {1: 2}}\ny = D['a b'][1]", "D.a b.1"),
        ("D = dict(n=2)\ny = D['n']", "D.n"),
        ("D = {}\nD['n'] = 2\ny = D['n']", "D.n"),
        ("import json\nD = json.loads('{\"n\": 2}')\ny = D['n']", "D.n"),
        (ARGPARSE + "args = p.parse_args()\ny = args.n", "args.n"),
        ("L = [1, 2]\ny = L[1]", "L.1"),
        ("import config\ny = config.TWICE / 2", "config.N"),
        ("import config as c\nc.N = 2\ny = (c.N + c.TWICE) / 3", "config.N"),
        ("from config import N\ny = N", "N"),
        ("from config import *\ny = TWICE / 2", "N"),
        ("from parts.ward import N\ny = N", "parts.ward.N"),
        ("import queue\ny = queue.N", "queue.N"),
    ],
)
def test_a_constant_is_replaced_where_it_is_assigned(write, text, name):
    for neighbour in ("config.py", "parts/ward.py", "queue.py"):
        write(neighbour, "N = 2\nTWICE = 2 * N")
    binding = bind(simroot.script(write("shop.py", text)), {name: None})
    assert binding.params[name].start == 2
    replicator = binding.replicator(["y"])
    assert [replicator({name: it}, 1).outputs["y"] for it in (7.5, 3.0)] == [7.5, 3]


@pytest.mark.parametrize(
    ("text", "name", "lines"),
    [
        ("N = 2\nN += 1", "N", "shop.py:1.*shop.py:2"),
        ("N = 2\nN = N * 60", "N", "shop.py:1.*shop.py:2"),
        ("N = 2\nfor N in range(3): pass", "N", "shop.py:1.*shop.py:2"),
        ("for i in range(3):\n    N = i", "N", "shop.py:2"),
        ("N = 2\ndef f():\n    global N\n    N = 3\nf()", "N", "shop.py:1.*shop.py:4"),
        ("class g:\n    n = 2\nfor i in range(3):\n    g.n = i", "g.n", "shop.py:2.*shop.py:4"),
        ("D = {'n': 2}\ndef f(): D['n'] -= 1\nf()", "D.n", "shop.py:1.*shop.py:2"),
        ("import config\nconfig.N += 1", "config.N", "config.py:1.*shop.py:2"),
        ("def f():\n    N = 2\nf()", "N", "never assigns.*inside f, on line 2"),
        ("def f(N): pass\nf(1)", "N", "shop.py:f"),
        ("REPAIR_TIME = 2\nOTHER = 1", "REPAIR_TIM", "mean 'REPAIR_TIME'.*OTHER"),
        ("D = {'beds': 2}", "D.bed", "mean 'D.beds'"),
    ],
)
def test_a_name_that_is_no_constant_is_refused_with_line_numbers(write, outputs, text, name, lines):
    write("config.py", "N = 2")
    with pytest.raises(ValueError, match=lines):
        outputs(simroot.script(write("shop.py", text)), {name: 1})


def test_a_key_that_only_a_run_can_find_missing(write, outputs):
    write("shop.py", "import json\nD = json.loads('{\"beds\": 2}')")
    with pytest.raises(UnknownName, match="Did you mean 'D.beds'"):
        outputs(simroot.script("shop.py"), {"D.bed": 1})


def test_only_the_users_own_class_is_offered_as_a_way_to_an_attribute(write, outputs):
    text = "import fractions\nclass C:\n    n = 2\nown, other = C(), fractions.Fraction(2)"
    model = simroot.script(write("shop.py", text))
    with pytest.raises(UnknownName, match=r"name it as C\.n"):
        outputs(model, {"own.n": 1})
    with pytest.raises(UnknownName, match=r"from a constant, and name that\.$"):
        outputs(model, {"other.real": 1})


def test_fixed_values_of_any_type_with_a_parameter_inside(write, outputs):
    write("shop.py", "MODE = 'a'\nD = {'a': 1}\nD['c'] = len(MODE)\ny = sum(D.values())")
    fixed = {"MODE": "long", "D": {"a": 10, "b": 0}}
    assert outputs(simroot.script("shop.py"), {"D.b": 100}, fixed=fixed)["y"] == 114
    assert fixed["D"] == {"a": 10, "b": 0}


def test_candidates_are_the_steady_numbers(write):
    write("config.py", "BEDS = 4")
    text = "import config\nA = 1\nB = A / 2\nNAME = 'x'\nn = 0\nn += 1\nclass g:\n    d = {'k': 3}"
    found = bind(simroot.script(write("shop.py", text))).candidates()
    assert found == {"A": 1, "B": 0.5, "g.d.k": 3, "config.BEDS": 4}


def test_neighbours_run_afresh(write, runner):
    write("results.py", "waits = []")
    run = runner(simroot.script(write("shop.py", "from results import waits\nwaits.append(1)")))
    assert [len(run().outputs["waits"]) for _ in range(2)] == [1, 1]


def test_expressions(write, outputs):
    write("shop.py", "K = 2\nwaits = [1, 2]\nprint('é', 7)")
    model = simroot.script(
        "shop.py", {"a": "np.mean([K * w for w in waits])", "b": "int(printed.removeprefix('é'))"}
    )
    found = outputs(model)
    assert (found["a"], found["b"], list(found)) == (3, 7, ["a", "b", "waits"])
    assert model(K=4, seed=1)["a"] == 6
    with pytest.raises(ValueError, match="not a Python expression"):
        simroot.script("shop.py", {"a": "sum("})
    with pytest.raises(ValueError, match="no variable 'wiats'. Did you mean 'waits'"):
        outputs(simroot.script("shop.py", {"a": "sum(wiats)"}))
    with pytest.raises(simroot.ModelError, match="ZeroDivisionError"):
        outputs(simroot.script("shop.py", {"a": "1 / 0"}))


def test_a_script_has_the_process_to_itself_and_leaves_it_as_it_was(write, runner, capfd):
    text = """
    import argparse, io, logging, os, pickle, sys
    argparse.ArgumentParser().parse_args()
    class Record: pass
    pickle.dumps(Record())
    sys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding="utf-8")
    logging.getLogger("shop").addHandler(logging.StreamHandler(sys.stdout))
    logging.getLogger("shop").error("once")
    os.write(1, b"raw")
    sys.path.insert(0, "elsewhere")
    os.chdir("..")
    sys.exit()
    """
    before = os.getcwd(), list(sys.path), list(sys.argv), sys.modules["__main__"]
    run = runner(simroot.script(write("shop.py", text), {"lines": "printed.count('once')"}))
    assert [run().outputs["lines"] for _ in range(2)] == [1, 1]
    assert (os.getcwd(), sys.path, sys.argv, sys.modules["__main__"]) == before
    assert capfd.readouterr().out == "" and not logging.getLogger("shop").handlers


@pytest.mark.parametrize(
    ("text", "message"),
    [("input('Beds? ')", r"input\('Beds\? '\).*fixed="), ("import sys\nsys.exit(2)", r"exit\(2\)")],
)
def test_input_and_a_failing_exit(write, outputs, text, message):
    with pytest.raises(simroot.ModelError, match=message):
        outputs(simroot.script(write("shop.py", text)))


def test_plots_are_neither_shown_nor_kept(write, outputs, monkeypatch):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("it would block"))
    before = pyplot.get_fignums()
    text = "from matplotlib.pyplot import figure, show\ny = figure().number\nshow()"
    assert outputs(simroot.script(write("shop.py", text)))["y"]
    assert pyplot.get_fignums() == before


def test_a_figure_that_a_script_saves_is_not_drawn(write, outputs):
    pytest.importorskip("matplotlib.pyplot")
    text = """
        import matplotlib.pyplot as plt
        drawn = []
        (line,) = plt.plot([1, 2])
        line.draw = drawn.append
        plt.tight_layout()
        plt.savefig("waits.png", dpi=300, bbox_inches="tight")
        times, channels = len(drawn), plt.imread("waits.png").shape[2]
    """
    found = outputs(simroot.script(write("shop.py", text)))
    assert (found["times"], found["channels"]) == (0, 4)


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


@pytest.mark.parametrize(("expressions", "target"), [({}, "avg"), ({"x": "2 * avg"}, "x")])
def test_an_output_that_is_local_to_a_function(write, expressions, target):
    write("shop.py", "N = 2\ndef main():\n    avg = N\nmain()")
    with pytest.raises(ValueError, match="name it as main.avg"):
        simroot.calibrate(simroot.script("shop.py", expressions), {"N": 1}, {target: 3})
    write("shop.py", "N = 2\ndef main():\n    avg = N\nmain()\nmain()")
    with pytest.raises(ValueError, match="avg is local to main, on line 3.*printed.*shop.py:main"):
        simroot.calibrate(simroot.script("shop.py", expressions), {"N": 1}, {target: 3})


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


def test_a_script_may_detach_its_standard_output(write, runner):
    text = "import io, sys\nsys.stdout = io.TextIOWrapper(sys.stdout.detach(), 'utf-8')\nprint(7)"
    run = runner(simroot.script(write("shop.py", text), {"y": "int(printed)"}))
    assert run().outputs == run().outputs == {"y": 7}


def test_an_output_that_a_function_of_the_script_returns(write):
    write("shop.py", "N = 2\ndef run(): return {'wait': N}\nprint(run())")
    with pytest.raises(ValueError, match="run as a script.*shop.py:run"):
        simroot.calibrate(load("shop.py"), {"N": 1}, {"wait": 3})
