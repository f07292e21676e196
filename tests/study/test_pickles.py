"""Results that earlier releases pickled load whole. Each file is named after its release."""

import pickle
from pathlib import Path

import pytest

import simroot


@pytest.fixture(
    params=sorted(Path(__file__).with_name("pickles").iterdir()), ids=lambda it: it.stem
)
def stored(request):
    pytest.importorskip("numpy", "2.0")  # NumPy 1 cannot read the arrays that NumPy 2 pickled
    return pickle.loads(request.param.read_bytes())


def test_every_figure_is_there(stored):
    for name, answer in stored["answers"].items():
        then, now = stored["dicts"][name], answer.to_dict()
        assert {key: now[key] for key in then} == then
        assert pickle.loads(pickle.dumps(answer)).to_dict() == now
    assert isinstance(stored["answers"]["result"], simroot.Result)
    assert isinstance(stored["error"], simroot.ModelError)
    assert stored["param"] == simroot.Param(80, low=0)


@pytest.mark.parametrize("name", ["result", "sweep"])
def test_they_can_still_be_shown(stored, tmp_path, name):
    answer = stored["answers"][name]
    answer.save_report(tmp_path / "report.html")
    assert "at most 2" in answer._repr_html_()
    assert "at most 2" in (tmp_path / "report.html").read_text(encoding="utf-8")
