"""Calibrate, optimize, compare and fit SimPy models, with confidence intervals."""

from simroot import launch  # noqa: F401  (first: see its docstring)

# isort: split
from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "ModelError",
    "Param",
    "Result",
    "calibrate",
    "compare",
    "evaluate",
    "fit",
    "model",
    "optimize",
    "script",
    "solve",
    "sweep",
]

__version__: str

if TYPE_CHECKING:
    from simroot.adapter import script
    from simroot.api.calibrate import calibrate
    from simroot.api.compare import compare
    from simroot.api.evaluate import evaluate
    from simroot.api.fit import fit
    from simroot.api.model import model
    from simroot.api.optimize import optimize
    from simroot.api.solve import solve
    from simroot.api.sweep import sweep
    from simroot.core.parameters import Param
    from simroot.errors import ModelError
    from simroot.result import Result
else:
    #: Each name is imported on first use, so that `simroot --help` need not wait for any.
    _MODULES = {
        "ModelError": "errors",
        "Param": "core.parameters",
        "Result": "result",
        "calibrate": "api.calibrate",
        "compare": "api.compare",
        "evaluate": "api.evaluate",
        "fit": "api.fit",
        "model": "api.model",
        "optimize": "api.optimize",
        "script": "adapter",
        "solve": "api.solve",
        "sweep": "api.sweep",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("simroot")
        if name not in _MODULES:
            raise AttributeError(f"module 'simroot' has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f"simroot.{_MODULES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
