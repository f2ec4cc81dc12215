import ast
import gc
import weakref
from pathlib import Path

import pytest

import qiskit_avgdrift
from qiskit_avgdrift import clear_cache, plan
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard


@pytest.mark.parametrize(
    ("operator", "options"),
    [(hubbard(2), {"electrons": 2}), (heisenberg(4), {"cost": "two_qubit", "fit": True})],
    ids=["formulas", "fit"],
)
def test_clearing_frees_what_a_plan_built(operator, options):
    found = plan(operator, 2.0, 1e-3, **options)
    built = [found.request.system, *(each.decomposition.steps for each in found.candidates)]
    held = [weakref.ref(each) for each in built]
    del found, built
    gc.collect()
    assert held[0]() is not None and held[1]() is not None
    clear_cache()
    gc.collect()
    assert [each() for each in held] == [None] * len(held)


def lasting_caches(node):
    """Yield the line of each of functools' caches that is made outside of a function's body."""
    if getattr(node, "id", None) in ("cache", "lru_cache") or (
        isinstance(node, ast.Attribute)
        and ast.unparse(node) in ("functools.cache", "functools.lru_cache")
    ):
        yield node.lineno
    is_function = isinstance(node, ast.FunctionDef)
    for child in node.decorator_list if is_function else ast.iter_child_nodes(node):
        yield from lasting_caches(child)


@pytest.mark.parametrize(
    ("code", "lines"),
    [
        ("@cache\ndef f(): ...", [1]),
        ("class A:\n @functools.lru_cache(2)\n def f(self): ...", [2]),
        ("f = functools.cache(g)", [1]),
        ("def f():\n @cache\n def g(): ...", []),
    ],
)
def test_a_lasting_cache_is_seen(code, lines):
    assert list(lasting_caches(ast.parse(code))) == lines


def test_no_module_keeps_a_cache_that_cannot_be_cleared():
    paths = list(Path(qiskit_avgdrift.__file__).parent.rglob("*.py"))
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in paths}
    assert len(paths) > 100
    assert not [(path, line) for path, tree in trees.items() for line in lasting_caches(tree)]
