import importlib.util
import sys
import textwrap

import pytest


@pytest.fixture
def from_file(tmp_path, monkeypatch):
    """Write a model's file and import it as its user would, so that it can be loaded afresh."""

    def load(source):
        name = f"model_{tmp_path.name}"
        path = tmp_path / f"{name}.py"
        path.write_text(textwrap.dedent(source))
        spec = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, name, module)
        spec.loader.exec_module(module)
        return module.run

    return load
