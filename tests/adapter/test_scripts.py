import logging
import os
import sys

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


@pytest.mark.parametrize(("expressions", "target"), [({}, "avg"), ({"x": "2 * avg"}, "x")])
def test_an_output_that_is_local_to_a_function(write, expressions, target):
    write("shop.py", "N = 2\ndef main():\n    avg = N\nmain()")
    with pytest.raises(ValueError, match="name it as main.avg"):
        simroot.calibrate(simroot.script("shop.py", expressions), {"N": 1}, {target: 3})
    write("shop.py", "N = 2\ndef main():\n    avg = N\nmain()\nmain()")
    with pytest.raises(ValueError, match="avg is local to main, on line 3.*printed.*shop.py:main"):
        simroot.calibrate(simroot.script("shop.py", expressions), {"N": 1}, {target: 3})


def test_a_script_may_detach_its_standard_output(write, runner):
    text = "import io, sys\nsys.stdout = io.TextIOWrapper(sys.stdout.detach(), 'utf-8')\nprint(7)"
    run = runner(simroot.script(write("shop.py", text), {"y": "int(printed)"}))
    assert run().outputs == run().outputs == {"y": 7}


def test_an_output_that_a_function_of_the_script_returns(write):
    write("shop.py", "N = 2\ndef run(): return {'wait': N}\nprint(run())")
    with pytest.raises(ValueError, match="run as a script.*shop.py:run"):
        simroot.calibrate(load("shop.py"), {"N": 1}, {"wait": 3})
