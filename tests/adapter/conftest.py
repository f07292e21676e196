import textwrap

import pytest

from simroot.adapter import bind


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into a new current folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return name

    return write


@pytest.fixture
def runner():
    """Gives a function of a seed that runs one replication and reads every output."""

    def runner(model, params=None, fresh=False, **options):
        replicator = bind(model, params, **options).replicator(all_outputs=True, fresh=fresh)
        return lambda seed=1, **values: replicator(values, seed)

    return runner


@pytest.fixture
def outputs(runner):
    """Gives the outputs of one replication."""
    return lambda *args, **options: runner(*args, **options)().outputs
