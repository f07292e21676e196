import io
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simroot.core.summary_data import Check
from simroot.display.tables import print_check, print_result, print_summary
from simroot.display.text import printable


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(show, run, file=None):
    file = file or io.StringIO()
    show(run, file)
    return file.getvalue()


def cells(text):
    return [re.split(r"\s{3,}", line.strip()) for line in text.splitlines()]


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.delenv("NO_COLOR", raising=False)
    return Terminal()


def test_a_result_shows_parameters_then_outputs_then_the_cost(make_result):
    assert printed(print_result, make_result(warnings=["It saw no noise."])) == (
        "parameter   estimate     95% interval\n"
        "─────────   ────────   ──────────────\n"
        "rate           2.003   1.984 to 2.022\n"
        "\n"
        "output   target   achieved     95% interval\n"
        "──────   ──────   ────────   ──────────────\n"
        "wait          5      5.000   4.953 to 5.047\n"
        "\n"
        "Converged. Every 95% interval is within its tolerance.\n"
        "Warning: It saw no noise.\n"
        "1,238 replications in 3.2 s, seed 7\n"
    )


def test_an_integer_answer_shows_the_neighbour_that_fails(agents):
    rows = cells(printed(print_result, agents))
    assert ["agents", "14", "exactly 14"] in rows
    assert ["served", "at least 0.8", "0.888", "0.861 to 0.916"] in rows
    assert ["agents = 13", "served", "at least 0.8", "0.7956", "0.7921 to 0.7991", "missed"] in rows


@pytest.mark.parametrize(
    ("target", "verdict"),
    [(">=0.795", "unclear"), ("<=0.9", "met"), (0.88, "below"), (0.5, "above")],
)
def test_a_neighbour_is_judged_by_its_whole_interval(agents, target, verdict):
    rows = cells(printed(print_result, replace(agents, targets={"served": target})))
    assert [row[-1] for row in rows if row[0] == "agents = 13"] == [verdict]


def test_a_run_that_found_nothing_says_so(nothing_known):
    text = printed(print_result, nothing_known)
    assert ["wait", "5", "unknown", "unknown"] in cells(text)
    assert "Not converged (budget). The budget ran out" in text


def test_an_unreachable_target_gets_no_interval(make_result):
    result = make_result(status="unreachable", params={"rate": 4.0}, intervals={"rate": (1.0, 4.0)})
    assert ["rate", "4", "none"] in cells(printed(print_result, result))


def test_markup_and_control_characters_stay_text(make_result, terminal):
    result = make_result("[red]:smile:", "a\x1b[2J\nb", message="[/bold] \x07", warnings=["\x9b1m"])
    text = printed(print_result, result, terminal)
    for kept in ["[red]:smile:", r"a\x1b[2J\nb", r"[/bold] \x07", r"\x9b1m"]:
        assert kept in text
    assert not re.search(r"\x1b\[2J|\x07|\x9b", text)


def test_only_a_terminal_without_no_color_gets_styles(make_result, terminal, monkeypatch):
    assert "\x1b[" in printed(print_result, make_result(), terminal)
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in printed(print_result, make_result(), Terminal())


def test_a_narrow_terminal_cuts_no_number(agents, terminal, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setenv("NO_COLOR", "1")
    text = printed(print_result, agents, terminal)
    assert max(map(len, text.splitlines())) <= 30
    assert {"0.888", "0.861", "0.916", "0.7956", "0.7921", "0.7991"} <= set(text.split())


def test_a_file_gets_unwrapped_lines(make_result, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    message = "A long message. " * 20 + "Its end."
    assert message in printed(print_result, make_result(message=message))


def test_an_ascii_console_gets_every_character_spelt_out(make_result):
    console = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    print_result(make_result("débit", message="It is 11.2 ± 0.8."), console)
    console.seek(0)
    lines = console.read().splitlines()
    assert lines[1:3] == [
        "---------   --------   --------------",
        r"d\xe9bit       2.003   1.984 to 2.022",
    ]
    assert "Converged. It is 11.2 +/- 0.8." in lines


@given(st.text(st.characters()), st.sampled_from(["ascii", "cp437", "cp1252", "utf-8"]))
def test_any_text_can_be_printed_on_any_console(text, encoding):
    shown = printable(text, io.TextIOWrapper(io.BytesIO(), encoding=encoding))
    assert shown.encode(encoding).decode(encoding) == shown
    assert not re.search(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", shown)


def test_a_sweep_shows_paired_changes_and_where_the_target_is_met(make_sweep):
    text = printed(print_summary, make_sweep())
    assert text.startswith("served (target: at least 0.8)\n")
    assert cells(text)[3:6] == [
        ["12", "0.641", "0.621 to 0.661", "missed"],
        ["13", "0.796", "0.776 to 0.816", "+0.1550", "0.1510 to 0.1590", "unclear"],
        ["14", "0.888", "0.868 to 0.908", "+0.0920", "0.0880 to 0.0960", "met"],
    ]
    assert "100 replications at each of 3 points" in text


def test_a_check_shows_every_finding():
    check = Check(
        params={"rate": 2.0},
        candidates={"SERVERS": 3},
        targets={"wait": "<=5"},
        outputs={"wait": 4.0, "served": 100.0},
        output_intervals={"wait": (3.5, 4.5), "served": (100.0, 100.0)},
        repeatability="repeats when reloaded",
        constant_seeds=["shop.py line 4 sets the seed 42."],
        seconds_per_replication=0.0085,
        effects={"wait": {"rate": -2.47}},
        variance_removed={"wait": 0.974},
        likely_replications=1234,
        likely_seconds=10.5,
        notes=["Try --workers."],
        replications=60,
        warnings=[],
        seed=7,
        confidence=0.9,
    )
    text = printed(print_check, check)
    for row in [
        ["rate", "2", "calibrated"],
        ["SERVERS", "3", "available"],
        ["wait", "at most 5", "4.00", "3.50 to 4.50"],
        ["rate", "wait", "-2.5"],
        ["wait", "97.4%"],
    ]:
        assert row in cells(text)
    for finding in ["90% interval", "repeats when reloaded", "line 4", "8.5 ms", "Try --workers."]:
        assert finding in text
    assert "about 1,200 replications" in text


def test_an_interruption_is_said_once(make_result):
    result = replace(make_result(), status="interrupted", message="The run was interrupted.")
    assert printed(print_result, result).lower().count("interrupted") == 1
