"""The package keeps to its code map, and a name in it means one thing."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = [path for path in (ROOT / "simroot").rglob("*.py") if path.name != "__init__.py"]


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_classes_share_a_name():
    nodes = (node for path in FILES for node in ast.parse(path.read_text("utf-8")).body)
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == []


def test_no_two_files_share_a_name():
    kept_for_pickles = ROOT / "simroot/adapter/parameters.py"
    assert repeated(path.name for path in FILES if path != kept_for_pickles) == []


def test_the_code_map_names_real_files():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/code.md").read_text("utf-8"))
    assert named
    assert [name for name in named if not any(path.match(name) for path in FILES)] == []
