"""The Fortran namelist that opens an FCIDUMP."""

import re
from typing import NamedTuple

from qiskit_avgdrift.hamiltonians.files.text import FormatError, line_at
from qiskit_avgdrift.operators.fermions.integrals import MAX_ORBITALS
from qiskit_avgdrift.support.files import PathLike

_OPENING = re.compile(r"[&$]\s*FCI", re.IGNORECASE)
_CLOSING = re.compile(r"[&$]\s*END\b|/|[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_RECORD = re.compile(r"^[ \t]*[-+]?\d*\.\d\S*([ \t]+\d+){4}", re.MULTILINE)
_MOMENTA = re.compile(r"(?i)\bSYMLZ\s*=([-+*,\d\s]*)")
# Fortran writes three zeros as 3*0.
_REPEATED = re.compile(r"(?:(\d{1,3})\*)?([-+]?\d{1,9})")


class Header(NamedTuple):
    """What the namelist says.

    Attributes:
        size: NORB.
        electrons: The numbers of alpha and beta electrons, from NELEC and MS2.
        is_unrestricted: Whether IUHF or UHF is set.
        is_relativistic: Whether TREL is set.
        is_general: Whether block2's IGENERAL is set: the two-body integrals are not packed.
        has_general_one_body: Whether block2's ITGENERAL is set, as it is for complex orbitals.
        momenta: SYMLZ, each orbital's angular momentum about the axis.
    """

    size: int
    electrons: tuple[int, int] | None = None
    is_unrestricted: bool = False
    is_relativistic: bool = False
    is_general: bool = False
    has_general_one_body: bool = False
    momenta: tuple[int, ...] = ()


def is_fcidump(text: str) -> bool:
    """Say whether a text starts like an FCIDUMP."""
    return bool(_OPENING.search(text, 0, 4096) or re.search(r"(?i)\bNORB\s*=", text[:4096]))


def split_header(text: str, source: PathLike) -> tuple[Header, str]:
    """Return the header, and the rest of the text with each line still at its number."""

    def fault(place: int, cause: str) -> FormatError:
        return FormatError(source, line_at(text, place), cause)

    opening = _OPENING.search(text)
    if opening is None:
        raise fault(0, "an FCIDUMP starts with an &FCI header, and this has none")
    start, closing = opening.end(), _CLOSING.search(text, opening.end())
    if closing is None:
        raise fault(start, "the header is not terminated by &END, $END or /")
    namelist = text[start : closing.start()]
    # Records ahead of the terminator would be lost without a word.
    if stray := _RECORD.search(text, 0, closing.start()):
        raise fault(stray.start(), "a record comes before the header is terminated")

    def find(key: str) -> re.Match[str] | None:
        return re.search(rf"(?i)(?<![A-Z_]){key}\s*=\s*([^,\s]*)", namelist)

    def flag(key: str) -> bool:
        match = find(key)
        return match is not None and match[1].lstrip(".").upper().startswith(("T", "1"))

    def integer(key: str) -> int | None:
        match = find(key)
        if match and not re.fullmatch(r"[-+]?[0-9]{1,30}", match[1]):
            raise fault(start + match.start(), f"{key} is {match[1][:40]!r}, not an integer")
        return int(match[1]) if match else None

    size, count, excess = integer("NORB"), integer("NELEC"), integer("MS2") or 0
    if size is None:
        raise fault(start, "the header has no NORB")
    if not 1 <= size <= 2 * MAX_ORBITALS:
        raise fault(start, f"NORB={size}: the number of orbitals must be 1 to {MAX_ORBITALS}")
    momenta: list[int] = []
    if listed := _MOMENTA.search(namelist):
        for repeats, value in _REPEATED.findall(listed[1]):
            momenta += [int(value)] * int(repeats or 1)
        if any(momenta) and len(momenta) != size:
            raise fault(start + listed.start(), f"SYMLZ has {len(momenta)} values, but NORB={size}")
    header = Header(
        size,
        None if count is None else ((count + excess + 1) // 2, (count - excess) // 2),
        is_unrestricted=flag("IUHF") or flag("UHF"),
        is_relativistic=flag("TREL"),
        is_general=flag("IGENERAL"),
        has_general_one_body=flag("ITGENERAL"),
        momenta=tuple(momenta),
    )
    return header, "\n" * text.count("\n", 0, closing.end()) + text[closing.end() :]
