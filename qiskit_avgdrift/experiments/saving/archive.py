"""The file of an experiment: a NumPy ``.npz`` archive with a JSON header, and no pickled objects.

``docs/formats.md`` describes the format.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.experiments.saving.plain_data import Reader, Record, Writer
from qiskit_avgdrift.experiments.saving.qiskit_records import DIGEST_RECORDS
from qiskit_avgdrift.experiments.saving.records import records_with
from qiskit_avgdrift.methods.decomposition import storage
from qiskit_avgdrift.support.files import PathLike, atomic_write, read_npz

FORMAT_VERSION = 5
#: The entry that marks an archive as an experiment.
HEADER = "avgdrift_experiment"


class Contents(NamedTuple):
    """A file that is whole, and of a version that this release reads."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    def fields(self, own_records: Collection[type]) -> dict[str, Any]:
        """Return the fields that :func:`write` was given."""
        reader = Reader(records_with(own_records), self.header["records"], self.arrays)
        return {name: reader.value(each) for name, each in self.header["fields"].items()}


def _packed(fields: Mapping[str, Any], table: Mapping[str, Record]) -> Contents:
    writer = Writer(table)
    plain = {name: writer.plain(value) for name, value in fields.items()}
    return Contents({"fields": plain, "records": writer.records}, writer.arrays())


def _digest(contents: Contents) -> str:
    digest = hashlib.sha256(json.dumps(contents.header, sort_keys=True).encode())
    for name, array in sorted(contents.arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def digest_of(fields: Mapping[str, Any], own_records: Collection[type]) -> str:
    """Return a digest that equal fields share."""
    return _digest(_packed(fields, records_with(own_records) | DIGEST_RECORDS))


def write(
    path: PathLike, kind: str, tag: str, fields: Mapping[str, Any], own_records: Collection[type]
) -> None:
    """Write the file, whole or not at all."""
    header, arrays = _packed(fields, records_with(own_records))
    header = {"version": FORMAT_VERSION, "kind": kind, "tag": tag, **header}
    header["digest"] = _digest(Contents(header, arrays))
    arrays[HEADER] = np.array(json.dumps(header, allow_nan=False))
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def read(path: PathLike) -> Contents:
    """Return a file's header and arrays, or raise ``ValueError`` with the reason why not."""
    arrays = read_npz(path)
    if storage.HEADER in arrays:
        raise ValueError(
            f"{path} is a saved decomposition, not an experiment: use Decomposition.load"
        )
    if HEADER not in arrays:
        raise ValueError(f"{path} is not a saved experiment: it has no entry {HEADER}")
    try:
        header = json.loads(str(arrays.pop(HEADER)))
        version = header["version"]
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise damaged(path, "its header cannot be read") from error
    if type(version) is not int or version < 1:
        raise damaged(path, f"its version is {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade qiskit-avgdrift"
        )
    if header.pop("digest", None) != _digest(Contents(header, arrays)):
        raise damaged(path, "it was changed after it was saved")
    return Contents(header, arrays)


def damaged(path: PathLike, cause: object) -> ValueError:
    """Return the error for a file that claims to be an experiment, and is none."""
    return ValueError(f"{path} is a damaged experiment ({cause})")
