"""Writing a file so that it is either whole or untouched, and reading archives of arrays."""

import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np

from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.partial_files import partial_file, remove_abandoned

PathLike: TypeAlias = str | os.PathLike[str]
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError)


def check_writable(path: PathLike) -> Path:
    """Raise ``OSError`` if no file can be made at ``path``, so that long work need not start."""
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: the folder {path.parent} is read-only")
    return path


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of ``path`` only if the block ends normally.

    What killed writers of the same path have left beside it is removed first.
    """
    target = check_writable(path).resolve()
    remove_abandoned(target)
    with partial_file(target) as file:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(file.name, target)


def read_npz(path: PathLike) -> dict[str, np.ndarray]:
    """Read every array of a NumPy archive, never running a pickle.

    Raises:
        ValueError: If the file is no such archive, or is damaged.
        MemoryError: If its arrays would not fit.
    """
    readers = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
    arrays = {}
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                for entry in archive.infolist():
                    with archive.open(entry) as stream:
                        shape, _, dtype = readers[np.lib.format.read_magic(stream)[0]](stream)
                        size = math.prod(shape) * dtype.itemsize
                        if size > entry.file_size and not dtype.hasobject:
                            raise ValueError(f"{entry.filename} is too short for shape {shape}")
                        require_memory(size, f"reading {entry.filename} from {path}")
                        stream.seek(0)
                        array = np.lib.format.read_array(stream, allow_pickle=False)
                    arrays[entry.filename.removesuffix(".npy")] = array
        except (*_ARCHIVE_ERRORS, OSError, EOFError, KeyError, ValueError, RuntimeError) as error:
            raise ValueError(f"{path} is not a whole .npz archive of arrays ({error})") from error
    return arrays
