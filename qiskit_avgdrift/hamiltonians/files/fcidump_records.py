"""The lines of an FCIDUMP below its header, as arrays that remember their line numbers."""

import re
import warnings

import numpy as np

from qiskit_avgdrift.hamiltonians.files.fcidump_layouts import DUPLICATE_TOLERANCE, ranks_of
from qiskit_avgdrift.hamiltonians.files.text import (
    FormatError,
    line_of_record,
    load_records,
    numbered_lines,
    parse_real,
)
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.units import rounding_level

# A complex number as Fortran and C++ write it.
_BRACKETED = re.compile(r"\([ \t]*([^\s,()]+)[ \t]*,[ \t]*([^\s,()]+)[ \t]*\)")
# Programs write as few as six decimals, and relativistic ones converge their symmetries no better.
_USUAL_TOLERANCE, _QUIET_TOLERANCE = 1e-5, 1e-6


class Records:
    """Lines of a value and four indices; a complex value is two columns, or ``(real,imaginary)``.

    Attributes:
        values: The value of each record.
        indices: Its four indices, counted from 0, with -1 where the file has a zero.
        ranks: How many indices it has.
        out_of_range: The message for an index that is too large.
        unit: 1 if the values are of the sizes that are usual in hartree; else what makes them so.
        tolerance: How far a value may be off, in proportion where it is above 1 and the unit.
    """

    def __init__(self, body: str, size: int, source: PathLike, tolerance: float | None) -> None:
        self._body, self._source = body, source
        plain = _BRACKETED.sub(r"\1 \2 ", body) if "(" in body else body
        _, first = next(numbered_lines(plain), (0, ""))
        if not first:
            raise FormatError(source, body.count("\n") + 1, "the file is cut off: no records")
        self._columns = 2 if len(first.split()) == 6 else 1
        dtype = np.dtype([("value", float, (self._columns,)), ("indices", float, 4)])
        table = load_records(plain, dtype, self._rewrite)
        parts, indices = table["value"], table["indices"]
        self.refuse(~np.isfinite(parts).all(axis=1), "the value is not a finite number")
        self.values = parts[:, 0] if self._columns == 1 else parts[:, 0] + 1j * parts[:, 1]
        sizes = np.abs(parts).max(axis=1)
        self.unit = rounding_level(sizes[indices.any(axis=1)].max(initial=0.0), 1.0) or 1.0
        # A file of small values must not have them all pass for rounding.
        usual = max(DUPLICATE_TOLERANCE, _USUAL_TOLERANCE * min(1.0, sizes.max() / self.unit))
        self.tolerance = usual * self.unit if tolerance is None else tolerance
        self._quiet = _QUIET_TOLERANCE * self.unit if tolerance is None else np.inf
        self._large = max(1.0, self.unit) if tolerance is None else 1.0
        self.refuse((indices != np.rint(indices)).any(axis=1), "an index is not an integer")
        self.out_of_range = f"an index is out of range for NORB={size}"
        self.refuse(((indices < 0) | (indices > 2 * size)).any(axis=1), self.out_of_range)
        self.indices = indices.astype(np.int64) - 1
        self.ranks, present = ranks_of(self.indices), self.indices >= 0
        has_gap = (present[:, 1:] > present[:, :-1]).any(axis=1) | (self.ranks == 3)
        self.refuse(has_gap, "an index is out of range: a zero stands where an orbital belongs")

    def _rewrite(self, number: int, line: str) -> str:
        fields, expected = line.split(), self._columns + 4
        # Complex files may give a real value, such as the constant, a single column.
        if len(fields) == expected - 1 == 5 and fields[1].isdigit():
            fields.insert(1, "0")
        if len(fields) != expected:
            fault = "is cut off" if len(fields) < expected else "is too long"
            value = "a value" if self._columns == 1 else "a complex value"
            typed = self._body.split("\n")[number - 1].strip()[:80]
            cause = f"the record {fault}: expected {value} and four indices, not {typed!r}"
            raise FormatError(self._source, number, cause)
        return " ".join(repr(parse_real(field, self._source, number)) for field in fields)

    def refuse_rows(self, rows: np.ndarray, cause: str) -> None:
        """Raise :class:`FormatError` at the line of the first of these records, if any."""
        if len(rows):
            raise FormatError(self._source, line_of_record(self._body, rows[0]), cause)

    def refuse(self, faulty: np.ndarray | np.bool_, cause: str) -> None:
        """Raise :class:`FormatError` at the first record that is marked, if any."""
        self.refuse_rows(np.flatnonzero(faulty), cause)

    def refuse_end(self, cause: str) -> None:
        """Raise :class:`FormatError` at the last record."""
        self.refuse_rows(np.array([len(self.ranks) - 1]), cause)

    def refuse_imaginary(self, rows: np.ndarray, cause: str) -> None:
        """Raise :class:`FormatError` at the first of these records that is not real, if any."""
        if self._columns == 2:
            self.refuse_deviations(rows, self.values[rows].imag, f"{cause}: its imaginary part is")

    def refuse_deviations(self, rows: np.ndarray, deviations: np.ndarray, cause: str) -> None:
        """Raise :class:`FormatError` at the first record that is off by more than the tolerance.

        The message gives its deviation after the cause. The first notable one within the tolerance
        gives a warning.
        """
        sizes = np.abs(deviations)
        relative = sizes / np.maximum(1.0, np.abs(self.values[rows]) / self._large)
        worst = relative.max(initial=0.0)
        if worst > self.tolerance:
            first = int((relative > self.tolerance).argmax())
            advice = f"if that is only rounding, set tolerance={1.1 * worst:.2g} or more"
            self.refuse_rows(rows[first:], f"{cause} {sizes[first]:.2g}; {advice}")
        if worst > self._quiet:
            self._quiet, first = np.inf, int(relative.argmax())
            cause = f"{cause} {sizes[first]:.2g}, which is taken for rounding"
            line = line_of_record(self._body, rows[first])
            warnings.warn(str(FormatError(self._source, line, cause)), stacklevel=2)
