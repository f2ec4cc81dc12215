import gc
import importlib
import sys

import pytest

from qiskit_avgdrift.support import first_use

INNER = """
from qiskit_avgdrift.support.compiled import subroutine
OFFSET = {offset}
@subroutine
def scaled(value):
    return {factor} * value
"""
OUTER = """
from cached_inner import OFFSET, scaled
from qiskit_avgdrift.support.compiled import kernel
@kernel
def line(value):
    return scaled(value) + OFFSET
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh, as a new process would; return its value and whether it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "cached_outer.py").write_text(OUTER)

    def run(factor=2, offset=1, prepare=id):
        (tmp_path / "cached_inner.py").write_text(INNER.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        line = importlib.import_module("cached_outer").line
        prepare(line)
        result = line(10), bool(line.stats.cache_misses)
        del sys.modules["cached_outer"], sys.modules["cached_inner"]
        return result

    return run


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda data: b""),
        ("*.nbi", lambda data: data[:-9]),
        ("*.nbc", lambda data: b""),
        ("*.nbc", lambda data: b"not a pickle"),
        ("*.nbc", flip_a_bit),
    ],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, pattern, damage):
    assert run() == (21, True)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert run() == (21, True)
    assert run() == (21, False)


def test_a_change_in_another_file_is_noticed(run):
    assert run() == (21, True)
    assert run(factor=3) == (31, True)
    assert run(factor=3, offset=5) == (35, True)
    assert run(factor=3, offset=5) == (35, False)


def test_compiling_is_announced_once_and_only_when_asked(run, capsys, monkeypatch):
    monkeypatch.setattr(first_use._watcher, "always_announces", False)
    monkeypatch.setattr(first_use._watcher, "_has_announced", False)
    run()
    first_use.announce_compilation()
    run()
    assert capsys.readouterr().err == ""
    run(factor=3)
    run(factor=4)
    assert capsys.readouterr().err == first_use.NOTICE + "\n"
    assert gc.isenabled()


@pytest.mark.skipif(sys.platform != "linux", reason="the helper is a fork")
@pytest.mark.parametrize("helper_works", [True, False])
def test_a_kernel_comes_from_the_helper_or_else_is_compiled(run, monkeypatch, helper_works):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    monkeypatch.setattr("threading.active_count", lambda: 1)  # The test runner may have its own.

    def prepare(line):
        first_use.compile_ahead([line], lambda: line(1) if helper_works else 1 / 0)

    assert run(prepare=prepare) == (21, not helper_works)
