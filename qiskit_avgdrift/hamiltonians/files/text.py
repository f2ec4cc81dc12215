"""The one place that turns a user's file into text, and text into numbers."""

import cmath
import codecs
import gzip
import io
import itertools
import math
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

from qiskit_avgdrift.support.files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of a space or a minus sign.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": ""}
_CHUNK_BYTES = 1 << 24

#: A real number as C, Python or Fortran writes it. Fortran drops the E of a three-digit exponent.
REAL = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+|[-+][0-9]{3})?"
#: A number without a sign, as Python writes it.
UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_COMPLEX = rf"[-+]?{UNSIGNED}(?:j|[-+]{UNSIGNED}j)?"
#: A real or complex number, in brackets or not.
COEFFICIENT = rf"(?:{_COMPLEX}|\({_COMPLEX}\))"


class FormatError(ValueError):
    """A fault at a known line of a file."""

    def __init__(self, source: PathLike, line: int, cause: str) -> None:
        super().__init__(source, line, cause)

    def __str__(self) -> str:
        return "{}, line {}: {}".format(*self.args)


def read_text(path: PathLike) -> str:
    """Read a text file, gzipped or not, in UTF-8, UTF-16 or UTF-32, with any line ending.

    Bytes of other encodings become U+FFFD, which is harmless in a comment and an error in data.
    """
    return decode(_read_bytes(Path(path)), path)


def decode(data: bytes | bytearray, path: PathLike) -> str:
    """Turn the bytes of a file, or of a dataset in one, into text as :func:`read_text` does."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) > 1 and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    if not text.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a")
    if not text or text.isspace():
        raise ValueError(f"{path} is empty")
    return text


def _read_bytes(path: Path) -> bytes | bytearray:
    room = psutil.virtual_memory().available // 4
    too_large = MemoryError(f"{path} is too large to read: over {room / 2**30:.3g} GiB")
    if path.stat().st_size > room:
        raise too_large
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read()
        data = bytearray()
        try:
            with gzip.open(file) as unzipped:
                while chunk := unzipped.read(_CHUNK_BYTES):
                    data += chunk
                    if len(data) > room:
                        raise too_large
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"{path} is a damaged or cut-off gzip file ({error})") from error
        return data


def parse_real(field: str, source: PathLike, line: int) -> float:
    """Return the finite number in a field, or raise :class:`FormatError`."""
    if re.fullmatch(REAL, field):
        value = float(re.sub(r"[dD]|(?<=[0-9.])(?=[-+])", "e", field))
        if math.isfinite(value):
            return value
    hint = " (write a decimal point, not a comma)" if re.search(r"\d,\d", field) else ""
    raise FormatError(source, line, f"{field[:40]!r} is not a finite number{hint}")


def parse_complex(field: str, source: PathLike, line: int) -> complex:
    """Return the finite number in a field, real or complex as Python writes it."""
    if re.fullmatch(rf"\({REAL}\)", field):
        # Python brackets only complex numbers; a spreadsheet brackets negative ones.
        cause = f"{field[:40]} is ambiguous: write a real number with its sign, without brackets"
        raise FormatError(source, line, cause)
    if re.fullmatch(COEFFICIENT, field, re.IGNORECASE) and cmath.isfinite(value := complex(field)):
        return value
    return parse_real(field, source, line)


def line_at(text: str, place: int) -> int:
    """Return the number of the line that holds a character."""
    return text.count("\n", 0, place) + 1


def without_comments(text: str, marks: str = "#") -> str:
    """Drop what follows any of the marks on each line."""
    return re.sub(f"[{marks}].*", "", text) if any(mark in text for mark in marks) else text


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, stripped, with its number."""
    for number, match in enumerate(re.finditer("^.*", text, re.MULTILINE), 1):
        if line := match.group().strip():
            yield number, line


def line_of_record(text: str, record: int) -> int:
    """Return the number of the line that :func:`load_records` read a record from."""
    return next(itertools.islice(numbered_lines(text), int(record), None))[0]


def load_plain_records(text: str, dtype: np.dtype) -> np.ndarray:
    """Read a record from each line that is not blank, in compiled code, or raise ``ValueError``."""
    return np.loadtxt(io.BytesIO(text.encode("ascii")), dtype, comments=None, ndmin=1)


def load_records(text: str, dtype: np.dtype, rewrite: Callable[[int, str], str]) -> np.ndarray:
    """Read a record from each line that is not blank, in compiled code where that succeeds.

    Otherwise ``rewrite`` gets each line with its number, to put it in plain form or raise an error.
    """
    try:
        return load_plain_records(text, dtype)
    except ValueError:
        return np.loadtxt(itertools.starmap(rewrite, numbered_lines(text)), dtype, ndmin=1)
