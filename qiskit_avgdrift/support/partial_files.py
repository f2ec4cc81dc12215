"""The hidden files that writes go to, and how those of killed writers are told from the others.

A writer holds a lock on its file, which the system releases however the process ends. Unlike a
process number or an age, that also holds across containers and the nodes of a cluster. Where
there are no such locks, as on Windows, nothing is removed.
"""

import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from qiskit_avgdrift.support.caches import register

if sys.platform != "win32":
    import fcntl

# A folder with more files is listed only once, or filling it would take quadratic time.
_MOST_RELISTED = 1000
_crowded_folders: dict[Path, list[str]] = {}
register(_crowded_folders.clear)


@contextmanager
def partial_file(target: Path) -> Iterator[BinaryIO]:
    """Open a new file beside ``target``, locked to the end of the block and gone after it."""
    while True:
        partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
        file = partial.open("x+b")
        try:
            with file, _locked(file, wait=True):
                # Until it was locked, another writer could take it for abandoned.
                if partial.exists():
                    yield file
                    return
        finally:
            partial.unlink(missing_ok=True)


def remove_abandoned(target: Path) -> None:
    """Remove the partial files of ``target`` that no writer holds, as far as that is allowed."""
    own = rf"\.{re.escape(target.name)}\.[0-9a-f]{{8}}\.partial"
    with suppress(OSError):
        for path in map(target.with_name, _partial_names(target.parent)):
            if re.fullmatch(own, path.name) and not path.is_symlink():
                # NFS grants an exclusive lock only on a file that is open for writing.
                with suppress(OSError), path.open("r+b") as file, _locked(file) as is_free:
                    if is_free:
                        path.unlink()


def _partial_names(folder: Path) -> list[str]:
    if folder in _crowded_folders:
        return _crowded_folders[folder]
    names = os.listdir(folder)
    partials = [name for name in names if name.endswith(".partial")]
    if len(names) > _MOST_RELISTED:
        _crowded_folders[folder] = partials
    return partials


@contextmanager
def _locked(file: BinaryIO, wait: bool = False) -> Iterator[bool]:
    """Hold a file's lock within the block, even once it is closed; say whether that succeeded."""
    if sys.platform == "win32":
        yield False
        return
    descriptor, is_held = os.dup(file.fileno()), False
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            is_held = True
        yield is_held
    finally:
        os.close(descriptor)
