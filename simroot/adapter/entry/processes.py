"""A model that yields: it is run as a SimPy process, until it returns."""

from __future__ import annotations

import dis
import functools
import sys
import threading
from types import CodeType, GeneratorType
from typing import Any

import simpy

from simroot.core.names import WrongName
from simroot.core.options import option

#: A process that has never been seen to return is reported once it has run for this many seconds.
PATIENCE_SECONDS = 10.0

#: The file and name of each generator function that has returned in this process.
_returned: set[tuple[str, str]] = set()


def run_to_end(generator: GeneratorType[Any, Any, Any], env: simpy.Environment | None) -> Any:
    """What the generator returns, when it is run as a process of `env`."""
    code = generator.gi_code
    if env is None:
        raise TypeError(
            "A model that yields is run as a SimPy process, so it needs an argument called env."
        )
    if not _can_return(code):
        raise WrongName(f"{code.co_qualname} never returns. {_how_to_stop(generator)}")
    process = env.process(generator)
    if (key := (code.co_filename, code.co_qualname)) in _returned:
        return env.run(until=process)
    advice = _how_to_stop(generator)

    def report() -> None:
        news = f"{code.co_qualname} did not return by simulated time {env.now:.6g}."
        print(f"{news} Perhaps it never returns. {advice}", file=sys.stderr, flush=True)

    timer = threading.Timer(PATIENCE_SECONDS, report)
    timer.start()
    try:
        value = env.run(until=process)
    except KeyboardInterrupt:  # also how the time limit arrives
        if timer.is_alive():
            report()
        raise
    except RuntimeError as error:
        if not (process.is_alive and str(error).startswith("No scheduled events left")):
            raise
        waits = f"{code.co_qualname} never returns: it waits for an event that does not come."
        raise WrongName(f"{waits} {advice}") from None
    finally:
        timer.cancel()
    _returned.add(key)
    return value


@functools.lru_cache(maxsize=64)
def _can_return(code: CodeType) -> bool:
    """Python compiles no return at all for a function that cannot leave its `while True`."""
    return any(it.opname in ("RETURN_VALUE", "RETURN_CONST") for it in dis.get_instructions(code))


def _how_to_stop(generator: GeneratorType[Any, Any, Any]) -> str:
    code = generator.gi_code
    names = [it for it in code.co_varnames[: code.co_argcount] if it != "self"]
    owner, _, name = code.co_qualname.rpartition(".")
    call = f"{name}({', '.join(names)})"
    if owner.isidentifier():
        start = f"model = {owner}(...); env.process(model.{call})"
    else:
        start = f"env.process({call})"
    run = option("run", f"{start}; env.run(until=100)")
    return (
        "A model that yields is run until it returns. Name the function that decides when to stop, "
        f"or give the file alone and say when, as in {run}."
    )
