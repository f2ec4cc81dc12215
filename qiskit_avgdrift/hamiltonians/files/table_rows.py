"""The rows of a table, split into cells, with its titles and header set apart."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.files.labels import LABEL, NUMBERED_LABEL
from qiskit_avgdrift.hamiltonians.files.text import (
    COEFFICIENT,
    REAL,
    FormatError,
    numbered_lines,
    parse_complex,
    without_comments,
)
from qiskit_avgdrift.support.files import PathLike

#: A cell that stands for a number, though perhaps for one that is then refused.
NUMBER = re.compile(
    rf"(?i){COEFFICIENT}|{REAL}|[-+]?\d[\d.]*,[\d,.]+(e[-+]?\d+)?|[-+]?,\d+|[-+]?(nan|inf(inity)?)"
)
DELIMITERS = (";", "\t", "|", ",", " ")
#: Stands for the width of a table whose labels are numbered, as ``X0 Z1`` is.
NUMBERED = 0
# A space within a numbered label, which does not end its cell.
_INNER_SPACE = re.compile(r"(?i)\b((?:[ixyz]_?\d+)+) (?=(?:[ixyz]_?\d+)+\b)")
# A term such as "- 0.5 * IZ", as Qiskit's former PauliSumOp has one on each line.
_SIGNED_PRODUCT = re.compile(r"(?i)(?:\+|(-)(?!\s*[-(]))?\s*(\S+)\s*\*\s*([ixyz]+)\s*\+?")
# Where a sum of such terms on one line is cut, and where one of them leaves out its star.
_NEXT_SIGN = re.compile(r"(?i)(?<=[ixyz])\s*(?=[-+]\s*\S)")
_NO_STAR = re.compile(r"(?i)(?<=[\d.j)])\s*(?=[ixyz]+\s*\+?$)")
# A comment, unless its mark is within quotes.
_COMMENT = re.compile(r'("[^"]*")|#.*')


class Row(NamedTuple):
    """A line with its number, as it was typed and as cells split at a delimiter."""

    number: int
    line: str
    cells: list[str]
    delimiter: str

    def labels(self, width: int | None = None) -> list[int]:
        """Return the places of the cells that are labels, of one width or of any."""
        if width == NUMBERED:
            return [
                place
                for place, cell in enumerate(self.cells)
                if NUMBERED_LABEL.fullmatch(cell) or set(cell.upper()) == {"I"}
            ]
        return [
            place
            for place, cell in enumerate(self.cells)
            if width in (None, len(cell)) and LABEL.fullmatch(cell)
        ]

    def numbers(self) -> list[int]:
        """Return the places of the cells that are numbers."""
        return [place for place, cell in enumerate(self.cells) if NUMBER.fullmatch(cell)]

    def split_like(self, other: "Row", width: int | None = None) -> "Row":
        """Return the row cut at another's delimiter, unless it already is a term."""
        cells = self.cells if self.is_term(width) else split_cells(self.line, other.delimiter)
        return self._replace(cells=cells)

    def is_term(self, width: int | None = None) -> bool:
        """Say whether the row has a label and a number; between spaces, with no word between."""
        labels, numbers = self.labels(width), self.numbers()
        if self.delimiter == " ":
            return any(abs(label - number) == 1 for label in labels for number in numbers)
        return bool(labels and numbers)


class Table(NamedTuple):
    """The rows above the first term, the rows from there on, and the width of their labels."""

    titles: list[Row]
    rows: list[Row]
    width: int

    @property
    def header(self) -> list[str]:
        """The names of the columns, in lower case, if the last title has one for each."""
        if not self.titles or not self.rows:
            return []
        title, first = self.titles[-1], self.rows[0]
        names = title.split_like(first).cells
        if len(names) < len(first.cells) or (
            first.delimiter == " " and len(names) > len(first.cells)
        ):
            return []
        return [] if any(map(NUMBER.fullmatch, names)) else [name.lower() for name in names]


def split_table(text: str, is_numbered: bool = False) -> Table:
    """Split a text into rows; each is cut at the delimiter that gives it a label and a number."""
    is_term = partial(Row.is_term, width=NUMBERED if is_numbered else None)
    rows = list(split_rows(text, is_term))
    sample = list(islice(filter(is_term, rows), 100))
    if not sample:
        return Table(rows, [], 0)
    lengths = (max(len(row.cells[place]) for place in row.labels()) for row in sample)
    width = NUMBERED if is_numbered else Counter(lengths).most_common(1)[0][0]
    # In a table with delimiters, a line of words such as "XXZ 3 sites" is a title.
    has_delimiters = sample[-1].delimiter != " "
    is_prose = (has_delimiters and row.delimiter == " " and len(row.cells) > 2 for row in rows)
    starts = (i for i, prose in enumerate(is_prose) if not prose and rows[i].is_term(width))
    start = next(starts, len(rows))
    return Table(rows[:start], rows[start:], width)


def split_rows(
    text: str, is_record: Callable[[Row], bool], delimiters: Sequence[str] = DELIMITERS
) -> Iterator[Row]:
    """Yield each line that has content, cut at the first delimiter that makes it a record."""
    if declared := re.match(r'(?i)\s*"?sep=([^\n])"?[,;\t ]*\n', text):
        delimiters = (declared[1], *delimiters)
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    lines = text.split("\n")
    # Above a table, a whole sum on one line is only a title.
    is_sum = ends_in_product(without_comments(text).rstrip().rpartition("\n")[2])
    for number, typed in numbered_lines(text):
        # Tabs at the start stand for empty cells.
        line = _COMMENT.sub(r"\1", lines[number - 1])
        if products := _products(line, is_sum):
            for product in products:
                yield Row(number, typed, [(product[1] or "") + product[2], product[3]], " ")
        elif line.strip(' \t,;|":-=+'):
            present = [mark for mark in delimiters if mark in line] or [" "]
            options = (Row(number, line, split_cells(line, mark), mark) for mark in present)
            first = next(options)
            yield first if is_record(first) else next(filter(is_record, options), first)


def ends_in_product(line: str) -> bool:
    """Say whether a line ends in a term such as ``0.5 * ZZ`` or ``0.5 ZZ``."""
    return bool(_NO_STAR.search(line.rstrip().replace("*", " ")))


def _products(line: str, is_sum: bool) -> list[re.Match[str]]:
    """Return the term ``0.5 * ZZ`` or, in a sum, the terms of ``H = 0.5 * ZZ - 0.25 IX``."""
    if is_sum:
        parts = _NEXT_SIGN.split(re.sub(r"^[A-Za-z]\w*\s*[:=]\s*", "", line.strip()))
        if len(parts) > 1:
            parts = [_NO_STAR.sub("*", part) for part in parts]
        found = [m for m in map(_SIGNED_PRODUCT.fullmatch, parts) if m and NUMBER.fullmatch(m[2])]
        if len(found) == len(parts):
            return found
    product = _SIGNED_PRODUCT.fullmatch(line.strip())
    return [product] if product else []


def read_numbers(rows: Sequence[Row], cells: Sequence[str], source: PathLike) -> np.ndarray:
    """Read a cell of each row, with decimal commas if the table cannot mean thousands by them."""
    with_comma = [(row, cell) for row, cell in zip(rows, cells, strict=True) if "," in cell]
    if with_comma:
        row, cell = with_comma[0]
        may_group = row.delimiter != ";" and all(
            re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma
        )
        if may_group or any("." in cell for cell in cells):
            cause = (
                f"the comma in {cell[:40]!r} may mark decimals or thousands: write a decimal point"
            )
            raise FormatError(source, row.number, cause)
    lines = (row.number for row in rows)
    points = (cell.replace(",", ".") if cell.count(",") == 1 else cell for cell in cells)
    return np.array([parse_complex(c, source, n) for c, n in zip(points, lines, strict=True)])


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without quotes, and without the empty ones at its end."""
    if delimiter == " ":
        line = _INNER_SPACE.sub(r"\1", " ".join(line.split()))
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
