"""--table gives the settings of a clean file however it was saved, or names the row and cause."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simroot.cli.files.encoding import MAX_BYTES
from simroot.cli.files.table import read_table
from simroot.cli.settings import MAX_NAMES

CLEAN = """\
parameter,start,low,high,output,target
stock.café,80,0,1500.5,short.café,0.05
beds,12.5,,,wait,<=4.5
"""
PARAMS = {"stock.café": {"start": 80, "low": 0, "high": 1500.5}, "beds": {"start": 12.5}}
TARGETS = {"short.café": 0.05, "wait": "<=4.5"}
GERMAN = CLEAN.replace(",", ";").replace("0.", "0,").replace(".5", ",5")
HEADER = "parameter,start,output,target\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "plan.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ")},
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "decimal comma": GERMAN,
    "quoted decimal comma": CLEAN.replace("0.05", '"0,05"').replace("12.5", '"12,5"'),
    "thousands comma": CLEAN.replace("1500.5", '"1,500.5"'),
    "thousands point": GERMAN.replace("1500,5", "1.500,5"),
    "thousands space": GERMAN.replace("1500,5", "1\xa0500,5"),
    "percent": CLEAN.replace("0.05", "5%"),
    "french percent": GERMAN.replace("0,05", "5,00\u202f%"),
    "exponent": CLEAN.replace("0.05", "5.00E-02"),
    "typographic sense": CLEAN.replace("<=", "≤ "),
    "headings in capitals": CLEAN.replace("parameter,start", " PARAMETER ,Start"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n,,,,,\n \n"),
    "title": 'Parameter and target plan; "draft, 2\nTarget,Q3\n\n' + CLEAN,
    "group labels": "Parameter,,,,Output,\n" + CLEAN,
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "separator after the values": CLEAN.replace("5\n", "5,\n"),
    "notes": CLEAN.replace("target\n", "target,notes\n").replace("05\n", '05,"a,\nb"\n'),
    "code fence": f"```csv\n{CLEAN}```\n",
    "two tables": "parameter,start,low,high\nstock.café,80,0,1500.5\nbeds,12.5\n\n"
    "target,output\n5%,short.café\n<=4.5,wait\n",
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
def test_reads_like_the_clean_file(read, content):
    found = read(content)
    assert (found.params, found.targets) == (PARAMS, TARGETS)


def test_only_the_columns_in_use_are_needed(read):
    assert read("output,target\nlevel,>=80%").targets == {"level": ">=0.8"}
    assert read("Parameter\nbeds\nnurses").params == {"beds": {}, "nurses": {}}
    assert read("parameter start\nbeds   4").params == {"beds": {"start": 4}}


def test_integers_and_open_bounds(read):
    found = read("parameter,low,high,integer\nbeds,−3,inf,Yes\nrate,,,FALSE\n")
    assert found.params == {
        "beds": {"low": -3, "high": math.inf, "integer": True},
        "rate": {"integer": False},
    }


def test_an_unknown_column_is_noticed(read):
    (notice,) = read("parameter,start,Owner\nbeds,4,north").notices
    assert "Owner" in notice


@pytest.mark.parametrize(
    "content, start",
    [
        (HEADER + "x,1.234,y,5", 1.234),
        (HEADER.replace(",", ";") + "x;1,234;y;0,5", 1.234),
        (HEADER.replace(",", ";") + "x;1.234;y;0.5", 1.234),
        (HEADER.replace(",", ";") + "x;1.234;y;2.500,5", 1234),
        (HEADER + 'x,"1,234",y,"2,000,000"', 1234),
    ],
)
def test_other_cells_settle_a_doubtful_number(read, content, start):
    assert read(content).params["x"]["start"] == start


REFUSED = {
    "lone comma": (HEADER + 'x,"1,234",y,5', "row 2, column start.*ambiguous"),
    "lone point": (HEADER.replace(",", ";") + "x;1.234;y;5", "row 2, column start.*ambiguous"),
    "mixed marks": ("output;target\na;0,5\nb;0.5\nc;1,234", "row 4.*ambiguous"),
    "bare decimal comma": (HEADER + "x,1,y,0,5", "row 2.*comma"),
    "decimals among the notes": ("output,target,notes\ny,0,05", "row 2.*comma"),
    "decimals in the next column": ("parameter,start,low,high\nx,1,5,0,", "row 2.*comma"),
    "extra cell": ("output;target\ny;5;or so", "row 2.*3 cells"),
    "word": ("Plan\n\n" + HEADER + "\nx,about 3,y,1", "row 5, column start: 'about 3'"),
    "row after a tall cell": ('output,target,notes\na,1,"x\ny"\nb,?', "row 3"),
    "nan": (HEADER + "x,1,y,NaN", "row 2, column target.*finite"),
    "overflow": (HEADER + "x,1e999,y,1", "row 2.*finite"),
    "strict sense": (HEADER + "x,1,y,<5", "row 2.*<=5"),
    "sense apart": ("output,rule,target\ny,<=,5", "row 2.*target's cell"),
    "unclear integer": ("parameter,integer\nx,maybe", "row 2.*yes nor no"),
    "duplicate parameter": (HEADER + "x,1,y,1\nx,2,z,1", "row 3: duplicate name x.*row 2"),
    "duplicate output": (HEADER + "x,1,y,1\nw,2,y,1", "row 3: duplicate name y"),
    "duplicate column": ("parameter,start,Start\nx,1,2", "row 1: duplicate column start"),
    "misspelt column": ("parameter,start,hihg\nx,1,2", "row 1.*'hihg'. Did you mean high"),
    "synonym": ("parameter,start,Min\nx,1,2", "'Min'. Did you mean low"),
    "phrase": ("parameter,start,Upper bound (beds)\nx,1,2", "Did you mean high"),
    "misspelt first table": ("paramter,start\nx,1\noutput,target\ny,1", "row 1.*paramter"),
    "no name": (HEADER + ",1,y,1", "row 2.*no parameter"),
    "no target": (HEADER + "x,1,y,", "row 2.*no target"),
    "no output": (HEADER + "x,1,,3", "row 2.*no output"),
    "open quote": ('output,target,notes\na,1,"oops\nb,2,\n', "row 2.*never closed"),
    "no header": ("x,1,y,1", "no header"),
    "no rows": (HEADER, "no rows"),
    "empty": ("\n", "empty"),
    "workbook": (b"PK\x03\x04\x14\x00", "workbook"),
    "cut short": (CLEAN.encode("utf-16")[:-1], "UTF-16"),
    "too wide": ("parameter,start" + ",note" * 200, "too many columns"),
    "too large": (HEADER + " " * MAX_BYTES, "limit is 2 MB"),
    "too many": ("parameter\n" + "".join(f"x{i}\n" for i in range(MAX_NAMES + 1)), "is 1,000"),
}


@pytest.mark.parametrize("content, cause", REFUSED.values(), ids=REFUSED)
def test_names_the_row_and_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"plan.csv.*{cause}"):
        read(content)


@settings(max_examples=150)
@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=3),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_a_number_in_any_locale_is_read_exactly_or_called_ambiguous(read, units, decimals, marks):
    values = [unit / 10**decimals for unit in units]
    locale = str.maketrans(dict(zip(",.", marks, strict=True)))
    rows = [f"y{i};{f'{value:,.{decimals}f}'.translate(locale)}" for i, value in enumerate(values)]
    try:
        assert list(read("\n".join(["output;target", *rows])).targets.values()) == values
    except ValueError as error:
        assert "ambiguous" in str(error) and decimals in (0, 3)


@settings(max_examples=150)
@given(st.text(',;"\n\t 015.%<=-ex\0', max_size=30))
def test_any_rows_give_settings_or_a_message_with_the_file(read, rows):
    try:
        found = read(HEADER + rows)
    except ValueError as error:
        assert "plan.csv" in str(error)
    else:
        assert found.params or found.targets
