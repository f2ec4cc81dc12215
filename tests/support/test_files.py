import errno
import fcntl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from qiskit_avgdrift import sweep
from qiskit_avgdrift.support.files import atomic_write
from qiskit_avgdrift.support.partial_files import remove_abandoned

WRITER = """
import sys
from qiskit_avgdrift.support.files import atomic_write
with atomic_write(sys.argv[1]), atomic_write(sys.argv[1] + ".state.json"):
    print(flush=True)
    sys.stdin.read()
"""


def names(folder):
    return {path.name for path in folder.iterdir()}


def write(path, content=b"whole"):
    with atomic_write(path) as file:
        file.write(content)


def test_a_sweep_clears_what_a_killed_writer_left_and_spares_a_live_one(tmp_path):
    path, whole = tmp_path / "rows[1].csv", {"rows[1].csv", "rows[1].csv.state.json"}
    command = [sys.executable, "-c", WRITER, str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        held = names(tmp_path)
        sweep(lambda task: {"task": task}, ["a"], path)
        assert len(held) == 2 and names(tmp_path) == held | whole
        writer.kill()
    assert sweep(lambda _: 1 / 0, ["a"], path) == [{"task": "a"}]
    assert names(tmp_path) == whole


def test_other_files_stay(tmp_path):
    for name in ("a.partial", ".a.partial", ".a.my-notes.partial", ".b.0123abcd.partial"):
        (tmp_path / name).touch()
    (tmp_path / ".a.00000000.partial").symlink_to("a.partial")
    (tmp_path / ".a.11111111.partial").mkdir()
    before = names(tmp_path)
    (tmp_path / ".a.0123abcd.partial").touch()
    write(tmp_path / "a")
    assert names(tmp_path) == before | {"a"}


def test_writers_of_one_path_do_not_disturb_each_other(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, [tmp_path / "a"] * 40))
    assert names(tmp_path) == {"a"} and (tmp_path / "a").read_bytes() == b"whole"


def test_a_file_that_is_removed_before_its_lock_is_made_again(tmp_path, monkeypatch):
    def late(descriptor, operation):
        monkeypatch.undo()
        remove_abandoned(tmp_path / "a")
        assert not names(tmp_path)
        fcntl.flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", late)
    write(tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == b"whole"


def test_without_locks_nothing_is_removed(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    (tmp_path / ".a.0123abcd.partial").touch()
    write(tmp_path / "a")
    assert names(tmp_path) == {"a", ".a.0123abcd.partial"}


def test_a_failed_write_changes_nothing(tmp_path):
    write(tmp_path / "a")
    with pytest.raises(TypeError):
        write(tmp_path / "a", "not bytes")
    assert names(tmp_path) == {"a"} and (tmp_path / "a").read_bytes() == b"whole"
