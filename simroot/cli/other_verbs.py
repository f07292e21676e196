"""Rewrites a `calibrate` command as the `optimize` or `fit` command that was probably meant."""

from __future__ import annotations

from simroot.api.calibrate import UnequalCounts

#: Flags of calibrate, each with one value, that the rewritten command must not have.
DROPPED = {
    "optimize": ("--target", "--tol", "--method"),
    "fit": ("--target", "--method", "--margin"),
}


def meant_command(typed: list[str], error: UnequalCounts) -> list[str]:
    """`typed`, word by word, for the other verb."""
    dropped, kept = DROPPED[error.verb], []
    words = iter(typed[typed.index("calibrate") + 1 :])
    for word in words:
        if word in dropped:
            next(words, None)
        elif word.partition("=")[0] not in dropped:
            kept.append(word)
    flag = "--observed" if error.verb == "fit" else "--at-most"
    added = [it for name, level in error.equalities.items() for it in (flag, f"{name}={level:g}")]
    added += ["--minimize", error.cost] if error.cost else []
    return ["simroot", error.verb, *kept, *added]
