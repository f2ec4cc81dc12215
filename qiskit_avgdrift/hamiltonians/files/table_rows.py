"""The rows of a table of Pauli terms, split into cells, with its titles and header set apart."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from qiskit_avgdrift.hamiltonians.files.labels import LABEL
from qiskit_avgdrift.hamiltonians.files.text import COEFFICIENT, REAL, numbered_lines

#: A cell that stands for a number, though perhaps for one that is then refused.
NUMBER = re.compile(
    rf"(?i){COEFFICIENT}|{REAL}|[-+]?\d[\d.]*,[\d,.]+(e[-+]?\d+)?|[-+]?,\d+|[-+]?(nan|inf(inity)?)"
)
_DELIMITERS = (";", "\t", "|", ",", " ")
# A line of Qiskit's former PauliSumOp, such as "- 0.5 * IZ".
_SIGNED_PRODUCT = re.compile(r"(?i)(?:\+|(-)(?!\s*[-(]))?\s*(\S+)\s*\*\s*([ixyz]+)\s*\+?")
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
        return [
            place
            for place, cell in enumerate(self.cells)
            if width in (None, len(cell)) and LABEL.fullmatch(cell)
        ]

    def numbers(self) -> list[int]:
        """Return the places of the cells that are numbers."""
        return [place for place, cell in enumerate(self.cells) if NUMBER.fullmatch(cell)]

    def split_like(self, other: "Row") -> "Row":
        """Return the row cut at another's delimiter, unless it already is a term."""
        return self if self.is_term() else self._replace(cells=_split(self.line, other.delimiter))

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


def split_table(text: str) -> Table:
    """Split a text into rows; each is cut at the delimiter that gives it a label and a number."""
    rows = list(_rows(text))
    sample = list(islice(filter(Row.is_term, rows), 100))
    if not sample:
        return Table(rows, [], 0)
    widths = Counter(max(len(row.cells[place]) for place in row.labels()) for row in sample)
    width = widths.most_common(1)[0][0]
    # In a table with delimiters, a line of words such as "XXZ 3 sites" is a title.
    has_delimiters = sample[-1].delimiter != " "
    is_prose = (has_delimiters and row.delimiter == " " and len(row.cells) > 2 for row in rows)
    starts = (i for i, prose in enumerate(is_prose) if not prose and rows[i].is_term(width))
    start = next(starts, len(rows))
    return Table(rows[:start], rows[start:], width)


def _rows(text: str) -> Iterator[Row]:
    delimiters: tuple[str, ...] = _DELIMITERS
    if declared := re.match(r'(?i)\s*"?sep=([^\n])"?[,;\t ]*\n', text):
        delimiters = (declared[1], *delimiters)
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    lines = text.split("\n")
    for number, typed in numbered_lines(text):
        # Tabs at the start stand for empty cells.
        line = _COMMENT.sub(r"\1", lines[number - 1])
        if product := _SIGNED_PRODUCT.fullmatch(line.strip()):
            yield Row(number, typed, [(product[1] or "") + product[2], product[3]], " ")
        elif line.strip(' \t,;|":-=+'):
            present = [mark for mark in delimiters if mark in line] or [" "]
            options = (Row(number, line, _split(line, mark), mark) for mark in present)
            first = next(options)
            yield first if first.is_term() else next(filter(Row.is_term, options), first)


def _split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without quotes, and without the empty ones at its end."""
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
