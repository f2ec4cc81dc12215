"""FCIDUMP files, restricted and in the three unrestricted layouts.

Records are ``value i j k l``: the integral (ij|kl); with k = l = 0 a one-body integral; with only
i an orbital energy, which is skipped; with no index the constant.
"""

import re
import warnings
from typing import NoReturn

import numpy as np

from qiskit_avgdrift.fermions.integrals import Integrals, check_size, pair_index, unfold
from qiskit_avgdrift.hamiltonians.files.text import (
    FormatError,
    line_of_record,
    load_records,
    parse_real,
    without_comments,
)
from qiskit_avgdrift.support.files import PathLike

_OPENING = re.compile(r"[&$]\s*FCI", re.IGNORECASE)
_CLOSING = re.compile(r"[&$]\s*END\b|/|[&$][ \t]*$", re.IGNORECASE | re.MULTILINE)
_RECORD = np.dtype([("value", float), ("indices", float, 4)])
# The spins of (ij| and |kl) in Molpro's blocks: aa, bb, ab, then h_a and h_b.
_BLOCK_SPINS = np.array([[0, 0], [1, 1], [0, 1], [0, 0], [1, 1]])
# Copies of one integral may differ by the rounding of the program that wrote them.
_DUPLICATE_TOLERANCE = 1e-7


def is_fcidump(text: str) -> bool:
    """Say whether a text starts like an FCIDUMP."""
    return bool(_OPENING.search(text, 0, 4096) or re.search(r"(?i)\bNORB\s*=", text[:4096]))


def parse_fcidump(text: str, source: PathLike) -> Integrals:
    """Return the integrals in an FCIDUMP's text, or raise ``ValueError`` with the line at fault."""
    header = _Header(without_comments(text, "#!"), source)
    return _Records(header, source).integrals()


class _Header:
    """The namelist. ``body`` is the rest of the text, with each line still at its number."""

    def __init__(self, text: str, source: PathLike) -> None:
        self._text, self._source = text, source
        opening = _OPENING.search(text)
        if opening is None:
            raise FormatError(source, 1, "an FCIDUMP starts with an &FCI header, and this has none")
        self._start = opening.end()
        closing = _CLOSING.search(text, self._start)
        if closing is None:
            self._refuse(self._start, "the header is not terminated by &END, $END or /")
        self._stop = closing.start()
        # Records ahead of the terminator would be lost without a word.
        stray = re.compile(r"^[ \t]*[-+]?\d*\.\d\S*([ \t]+\d+){4}", re.MULTILINE)
        if match := stray.search(text, 0, self._stop):
            self._refuse(match.start(), "a record comes before the header is terminated")
        self.body = "\n" * text.count("\n", 0, closing.end()) + text[closing.end() :]

        if self._flag("TREL") or self._flag("COMPLEX"):
            self._refuse(
                self._start, "the header declares complex integrals, which are unsupported"
            )
        self.is_unrestricted = self._flag("IUHF") or self._flag("UHF")
        size = self._integer("NORB")
        if size is None:
            self._refuse(self._start, "the header has no NORB")
        self.size = size
        try:
            check_size(-(-size // 2) if self.is_unrestricted else size)
        except ValueError as error:
            self._refuse(self._start, f"NORB={size}: {error}")
        count, excess = self._integer("NELEC"), self._integer("MS2") or 0
        self.electrons = (
            None if count is None else ((count + excess + 1) // 2, (count - excess) // 2)
        )

    def _refuse(self, place: int, cause: str) -> NoReturn:
        raise FormatError(self._source, self._text.count("\n", 0, place) + 1, cause)

    def _find(self, key: str) -> re.Match[str] | None:
        pattern = re.compile(rf"(?<![A-Z_]){key}\s*=\s*([^,\s]*)", re.IGNORECASE)
        return pattern.search(self._text[self._start : self._stop])

    def _flag(self, key: str) -> bool:
        match = self._find(key)
        return match is not None and match[1].lstrip(".").upper().startswith(("T", "1"))

    def _integer(self, key: str) -> int | None:
        match = self._find(key)
        if match and not re.fullmatch(r"[-+]?[0-9]{1,30}", match[1]):
            self._refuse(self._start + match.start(), f"{key} is {match[1][:40]!r}, not an integer")
        return int(match[1]) if match else None


class _Records:
    def __init__(self, header: _Header, source: PathLike) -> None:
        self._header, self._source = header, source
        if not header.body.strip():
            raise FormatError(
                source, header.body.count("\n") + 1, "the file is cut off: no records"
            )
        records = load_records(header.body, _RECORD, self._rewrite)
        self._values, indices = records["value"], records["indices"]
        self._refuse(~np.isfinite(self._values), "the value is not a finite number")
        self._refuse((indices != np.rint(indices)).any(axis=1), "an index is not an integer")
        self._out_of_range = f"an index is out of range for NORB={header.size}"
        self._refuse(((indices < 0) | (indices > 2 * header.size)).any(axis=1), self._out_of_range)
        self._indices = indices.astype(np.int64)
        present = self._indices > 0
        self._ranks = present.sum(axis=1)
        has_gap = (present[:, 1:] > present[:, :-1]).any(axis=1) | (self._ranks == 3)
        self._refuse(has_gap, "an index is out of range: a zero stands where an orbital belongs")

    def _rewrite(self, number: int, line: str) -> str:
        fields = line.split()
        if line.startswith("(") or (len(fields) == 6 and not fields[1].isdigit()):
            raise FormatError(self._source, number, "complex integrals are not supported")
        if len(fields) != 5:
            fault = "is cut off" if len(fields) < 5 else "is too long"
            cause = f"the record {fault}: expected a value and four indices, not {line[:60]!r}"
            raise FormatError(self._source, number, cause)
        return " ".join(repr(parse_real(field, self._source, number)) for field in fields)

    def _refuse(self, faulty: np.ndarray | np.bool_, cause: str) -> None:
        if faulty.any():
            line = line_of_record(self._header.body, int(faulty.argmax()))
            raise FormatError(self._source, line, cause)

    def _refuse_end(self, cause: str) -> None:
        self._refuse(np.arange(len(self._ranks)) == len(self._ranks) - 1, cause)

    def integrals(self) -> Integrals:
        size, orbitals, spins = self._layout()
        is_restricted = not spins.any()
        check_size(size, 1 if is_restricted else 3)
        one_body = []
        for spin in range(1 if is_restricted else 2):
            rows = np.flatnonzero((self._ranks == 2) & (spins[:, 0] == spin))
            p, q = orbitals[rows, :2].T
            packed = self._assign(rows, pair_index(p, q), size * (size + 1) // 2)
            one_body.append(packed[pair_index(*np.ogrid[:size, :size])])
        kinds = range(1 if is_restricted else 3)
        two_body = [self._two_body(size, orbitals, spins, kind) for kind in kinds]
        return Integrals(
            (one_body[0], one_body[-1]),
            (two_body[0], two_body[len(two_body) // 2], two_body[-1]),
            self._constant(),
            self._header.electrons,
        )

    def _layout(self) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the number of spatial orbitals, and each index's orbital and each pair's spin."""
        size, orbitals, ranks = self._header.size, self._indices - 1, self._ranks
        beyond, is_closing = (orbitals >= size).any(axis=1), ranks == 0
        is_pair = ranks[:, None] >= [2, 4]
        if self._header.is_unrestricted and is_closing.sum() > 1:
            self._refuse(beyond, self._out_of_range)
            blocks = np.cumsum(is_closing)
            if blocks[-1] < 5:
                self._refuse_end("the file is cut off: it has not all five blocks of IUHF=1")
            expected = np.select([blocks < 3, blocks < 5], [4, 2], 0)
            self._refuse((ranks > 1) & (ranks != expected), "the record is in the wrong block")
            ranks[is_closing & (blocks <= 5) & (self._values == 0)] = 1
            return size, orbitals, _BLOCK_SPINS[np.minimum(blocks, 4)]
        if beyond.any():
            spins, orbitals = np.divmod(orbitals, size)
            fault = self._out_of_range
        elif self._header.is_unrestricted:
            size, (orbitals, spins) = -(-size // 2), np.divmod(orbitals, 2)
            fault = "the header says unrestricted, but the file has neither Molpro's five blocks "
            fault += "nor spin orbitals (alpha odd, beta even); it may be cut off"
        else:
            return size, orbitals, np.zeros((len(ranks), 2), np.int64)
        mixes_spins = ((spins[:, ::2] != spins[:, 1::2]) & is_pair).any(axis=1)
        spins = spins[:, ::2] * is_pair
        # One stray index must not make a restricted file pass for an unrestricted one.
        has_beta_one_body, kinds = (
            spins[ranks == 2, 0].any(),
            np.unique(spins[ranks == 4].sum(axis=1)),
        )
        is_whole = has_beta_one_body and (not len(kinds) or 1 in kinds)
        self._refuse(mixes_spins if is_whole or not beyond.any() else beyond, fault)
        if not is_whole or self._header.size % 2 > beyond.any():
            self._refuse_end(fault)
        return size, orbitals, spins

    def _two_body(
        self, size: int, orbitals: np.ndarray, spins: np.ndarray, kind: int
    ) -> np.ndarray:
        """Return the tensor whose two pairs have ``kind`` beta spins between them."""
        rows = np.flatnonzero((self._ranks == 4) & (spins.sum(axis=1) == kind))
        p, q, r, s = orbitals[rows].T
        left, right, pairs = pair_index(p, q), pair_index(r, s), size * (size + 1) // 2
        if kind == 1:
            places = np.where(spins[rows, 0], right * pairs + left, left * pairs + right)
            return unfold(self._assign(rows, places, pairs**2).reshape(pairs, pairs), size)
        return unfold(self._assign(rows, pair_index(left, right), pairs * (pairs + 1) // 2), size)

    def _assign(self, rows: np.ndarray, places: np.ndarray, length: int) -> np.ndarray:
        """Store records, which may repeat an integral but not contradict it."""
        packed, values = np.zeros(length), self._values[rows]
        packed[places[::-1]] = values[::-1]
        conflicts = np.zeros(len(self._values), bool)
        conflicts[rows] = abs(packed[places] - values) > _DUPLICATE_TOLERANCE * (1 + abs(values))
        self._refuse(conflicts, "this record conflicts with a duplicate of the same integral")
        return packed

    def _constant(self) -> float:
        rows = np.flatnonzero(self._ranks == 0)
        if not len(rows):
            if not (self._ranks == 2).any():
                self._refuse_end("the file is cut off: it has no one-body integrals or constant")
            warnings.warn(
                f"{self._source} has no constant (indices 0 0 0 0), so it may be cut off",
                stacklevel=2,
            )
        rows = rows[self._values[rows] != 0]
        return float(self._assign(rows, np.zeros_like(rows), 1)[0])
