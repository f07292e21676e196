"""What fit does with its flags."""

from __future__ import annotations

from typing import Any

from simroot.api.fit import fit as fit_model
from simroot.cli.actions import solve
from simroot.cli.exits import Exit
from simroot.cli.files.data_file import DataFile
from simroot.cli.flags import read_observed_flags
from simroot.cli.question import Question


def fit(flags: dict[str, Any], typed: list[str]) -> Exit:
    """Fit the model. --observed overrides the config file, and both override a column of --data."""
    given = read_observed_flags(flags.pop("observed"))
    question = Question(flags)
    observed = question.options.pop("observed", {}) | given
    if "data" in question.options:
        observed = DataFile(question.options["data"], extra=observed)
    return solve(fit_model, question, typed, observed=observed)
