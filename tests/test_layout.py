"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
TABLE = PAGE.split("## The parts")[1].split("##")[0]
PARTS = re.findall(r"`(\w+)(?:/|\.py)`", "".join(re.findall(r"^\| `.*?\|", TABLE, re.M)))
SOURCES = {
    path.relative_to(ROOT / "qiskit_avgdrift"): path.read_text(encoding="utf-8")
    for path in (ROOT / "qiskit_avgdrift").rglob("*.py")
    if not path.name.startswith("__") or path.parent.name != "qiskit_avgdrift"
}


def part_of(path):
    return path.parts[0].removesuffix(".py")


def parts_that_match(pattern):
    return {part_of(path) for path, text in SOURCES.items() if re.search(pattern, text)}


def test_the_table_lists_every_part():
    assert set(PARTS) == set(map(part_of, SOURCES))


def test_imports_point_one_way():
    # The command draws plots, and plots take what the public functions return.
    ranks = {part: rank for rank, part in enumerate(PARTS)}
    ranks["visualization"] = ranks["interfaces"]
    upward = []
    for path, text in SOURCES.items():
        for node in ast.walk(ast.parse(text)):
            name = getattr(node, "module", None) or ""
            is_ours = name.startswith("qiskit_avgdrift.")
            if is_ours and ranks[name.split(".")[1]] > ranks[part_of(path)]:
                upward.append((str(path), name))
    assert not upward


def test_options_stay_in_the_interfaces():
    assert parts_that_match(r"import .*\bOptions\b|: Options\b") - {"compat"} == {"interfaces"}


def test_only_synthesis_and_methods_test_for_a_kind_of_block():
    tests = r"isinstance\(.*Steps\b|type\(\w*steps\)|(steps|blocks)\.kind (==|!=|in )"
    assert parts_that_match(tests) == {"synthesis", "methods"}


def test_only_simulation_runs_an_engine():
    engines = r"\b(run_batch|apply_gates)\(|register\.run\(|\"quimb"
    assert parts_that_match(engines) == {"simulation"}


def test_only_the_search_loops_over_tuners():
    callers = {str(path) for path, text in SOURCES.items() if "tuner.try_out(" in text}
    assert callers == {str(Path("planning/search.py"))}
