"""Tables with a label and a coefficient in each row, as scripts and spreadsheets save them."""

import re
import warnings
from functools import partial
from itertools import pairwise

import numpy as np

from qiskit_avgdrift.hamiltonians.files.labels import LABEL, label_fault, sum_labels
from qiskit_avgdrift.hamiltonians.files.pauli_formula import sum_numbered_labels
from qiskit_avgdrift.hamiltonians.files.table_rows import (
    NUMBERED,
    Row,
    Table,
    ends_in_product,
    read_numbers,
    split_rows,
    split_table,
)
from qiskit_avgdrift.hamiltonians.files.text import (
    FormatError,
    load_plain_records,
    numbered_lines,
    without_comments,
)
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.files import PathLike

_SEPARATORS = str.maketrans(",;\"'", "    ")
_IMAGINARY = re.compile(r"(.*[^a-z])?im(ag(inary)?)?([^a-z].*)?")
_COEFFICIENT_NAMES = (re.compile(r".*[ck]oef.*"), re.compile(r"re(al)?([^a-z].*)?"))
_LABEL_NAME = re.compile(r".*(pauli|label|string|term|op).*")
INDEX_NAME = re.compile(r"|i|n|id|idx|index|no\.?|nr\.?|row|unnamed: 0")
CONSTANT_NAME = re.compile(r"(?i)const|offset|shift|nuc|e_?core|core.?e|identity")
# A line such as "E0 = 1.5", which may be a constant as well as a result.
_ENERGY = re.compile(r"(?i)\s*([ec]_?0?|energy|cost)\s*[:=]\s*[-+(.\d]")
# Beside a coefficient, these would be a part of it that a stray delimiter has cut off.
_STARTS_NUMBER, _ENDS_NUMBER = re.compile(r"[-+(.\d]"), re.compile(r"(?i)j|[ed][-+]?\d+|[*/%].*")
# What no title has: a term of the sum below it, or an operator or a coefficient at its start,
# unless as in "Z2 gauge theory".
_PRODUCT = re.compile(r"\d\s*\*\s*[IXYZ]+\s*($|[-+])")
_NUMBERED_START = re.compile(r"(?i)\W*[xyz][\W_]*\d(?![- ][a-z]{3})|(?-i:H *=)?\W*\d*\.\d")
# Enough of a text's start to tell a table from a formula.
_SAMPLE_LENGTH = 8192


def is_numbered_table(text: str) -> bool:
    """Say whether most lines that have a label such as ``X0 Z1`` are rows, and no formula's terms.

    So ``X0 -0.25`` is one term among others like it, where alone it would be a difference.
    """

    def is_row(row: Row) -> bool:
        if row.delimiter in ",;|" or "," in row.line:
            return True
        labels, numbers = row.labels(NUMBERED), row.numbers()
        if len(labels) > 1 or any(re.search(r"[*@]|^[-+]$", cell) for cell in row.cells):
            return False
        return len(numbers) > 1 or numbers[0] > labels[0] or '"' in row.line

    is_term = partial(Row.is_term, width=NUMBERED)
    rows = list(split_rows(text[:_SAMPLE_LENGTH], is_term))
    numbered = [row for row in rows if re.search(r"(?i)[xyz][_(]?\d", row.line)]
    whole = [row for row in numbered if is_term(row) and is_row(row)]
    if len(rows) == 1 and whole and re.search(r"\w\s+[-+]", rows[0].line):
        return False
    # A table of plain labels may have a column of notes with numbered ones.
    plain = [row for row in whole if set(row.labels()) - set(row.labels(NUMBERED))]
    return 2 * (len(whole) - len(plain)) > len(numbered)


def parse_table(
    text: str, source: PathLike, key: str | None = None, is_numbered: bool = False
) -> PauliSum:
    """Return the sum in a table, whose coefficients are in the column ``key`` if that is given.

    Raises:
        ValueError: With the line at fault, or if the sum is not Hermitian.
    """
    if key is None and (terms := _parse_plain(text, source)) is not None:
        return terms
    table = split_table(text, is_numbered)
    if not table.rows:
        last = f"; its last line is {table.titles[-1].line.strip()[:60]!r}" if table.titles else ""
        raise ValueError(f"{source} holds no Pauli terms in a form that is known{last}")
    _check_titles(table, source)
    header = table.header
    labels = [_label(row, header, table.width, source) for row in table.rows]
    named = _named_columns(header, table.rows, key, source)
    columns = [[column] * len(labels) for column in named] or [_unnamed_column(table, source)]
    parts = (_coefficients(table.rows, places, source) for places in columns)
    coeffs = sum(unit * part for unit, part in zip((1, 1j), parts, strict=False))
    if is_numbered:
        return sum_numbered_labels(labels, np.asarray(coeffs), source)
    return sum_labels(labels, np.asarray(coeffs), table.width)


def warn_of_constant(name: str, source: PathLike) -> None:
    """Warn if a number beside the terms, which is not read, has the name of a constant energy."""
    if CONSTANT_NAME.search(name) or _ENERGY.match(name):
        message = f"{source}: {name.strip()[:60]!r} is no Pauli term, and is not added to the sum"
        warnings.warn(message, stacklevel=2)


def _parse_plain(text: str, source: PathLike) -> PauliSum | None:
    """Read two bare columns under an optional header in compiled code; None for anything else."""
    text = without_comments(text).translate(_SEPARATORS)
    lines = numbered_lines(text)
    first = next(lines, (0, ""))[1]
    if re.fullmatch(r"[A-Za-z_]+\s+[A-Za-z_]+", first) and not any(
        map(LABEL.fullmatch, first.split())
    ):
        text, first = text.replace(first, "", 1), next(lines, (0, ""))[1]
    cells = first.split()
    if len(cells) != 2 or re.search(r"\([^j)]*\)", text):
        return None
    label_first = bool(LABEL.fullmatch(cells[0]))
    width = len(cells[not label_first])
    require_memory((text.count("\n") + 1) * 4 * (width + 17), f"reading {source}")
    fields = [("label", f"S{width + 1}"), ("coeff", complex)]
    try:
        records = load_plain_records(text, np.dtype(fields if label_first else fields[::-1]))
        return sum_labels(records["label"], records["coeff"], width)
    except ValueError:
        return None


def _not_a_term(row: Row, source: PathLike, hint: str = "") -> FormatError:
    cause = f"expected a label of I, X, Y, Z and one coefficient, not {row.line.strip()[:60]!r}"
    return FormatError(source, row.number, cause + hint)


def _check_titles(table: Table, source: PathLike) -> None:
    """Refuse a damaged term above the first whole one, which would be lost as a title."""
    first, kind = table.rows[0], NUMBERED if table.width == NUMBERED else None
    for row in table.titles:
        alike = row.split_like(first, kind)
        is_shaped = len(alike.cells) <= len(first.cells) and (
            alike.is_term(kind)
            or (row is table.titles[-1] and alike.numbers() == first.numbers())
            or (
                row is table.titles[-1]
                and first.labels(table.width)[0] in alike.labels(table.width)
            )
        )
        is_shaped |= bool(_PRODUCT.search(row.line)) and ends_in_product(first.line)
        is_shaped |= kind == NUMBERED and bool(_NUMBERED_START.match(row.line))
        if is_shaped or (alike.labels(table.width) and not any(map(_is_word, alike.cells))):
            raise _not_a_term(row, source, "; if it is a title, put # before it")
        if re.search(r"\d", row.line):
            warn_of_constant(row.line, source)


def _is_word(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", cell)) and not LABEL.fullmatch(cell)


def _label(row: Row, header: list[str], width: int, source: PathLike) -> str:
    places = row.labels(width)
    if len(places) > 1:
        places = [p for p in places if p < len(header) and _LABEL_NAME.fullmatch(header[p])]
    if len(places) == 1:
        return row.cells[places[0]]
    words = [cell for cell in row.cells if cell.isalpha()]
    if width != NUMBERED and words and row.numbers() and not row.labels(width):
        raise FormatError(source, row.number, label_fault(words[0], width))
    raise _not_a_term(row, source)


def _named_columns(
    header: list[str], rows: list[Row], key: str | None, source: PathLike
) -> list[int]:
    """Return the columns that the header names for the coefficient and for its imaginary part."""
    imaginary = [place for place, name in enumerate(header) if _IMAGINARY.fullmatch(name)]
    if key is not None:
        if key.lower() not in header:
            known = f"set key to one of {', '.join(header)}" if header else "it has no header row"
            raise ValueError(f"{source} has no column {key!r}: {known}")
        real = [header.index(key.lower())]
    else:
        numeric = set(rows[0].numbers()) - set(imaginary)
        matches = (
            [p for p, name in enumerate(header) if pattern.fullmatch(name) and p not in imaginary]
            for pattern in _COEFFICIENT_NAMES
        )
        others = [p for p, n in enumerate(header) if p in numeric and not INDEX_NAME.fullmatch(n)]
        real = next(filter(None, matches), others)
    is_aligned = all(
        not LABEL.fullmatch("".join(row.cells[p : p + 1])) for row in rows for p in real
    )
    if len(real) != 1 or not (is_aligned or key):
        return []
    for row in rows:
        if any(place >= len(header) for place in row.numbers()):
            raise _not_a_term(row, source, " (write a decimal point, not a comma)")
    return real + imaginary[:1]


def _unnamed_column(table: Table, source: PathLike) -> list[int]:
    """Return where each row has the one number that is neither a row number nor always zero."""
    rows = table.rows
    places = [row.numbers() for row in rows]
    hint = (
        ": write a decimal point, not a comma, and name the column of coefficients 'coefficient' "
        "in a header row, or set key to its name"
    )
    for row, found in zip(rows, places, strict=True):
        if not found or len(found) != len(places[0]):
            raise _not_a_term(row, source, hint if found else "")
    columns = [
        [row.cells[p] for row, p in zip(rows, c, strict=True)] for c in zip(*places, strict=True)
    ]
    kept = list(range(len(columns)))
    if len(kept) > 1 and all(re.fullmatch(r"[-+]?0(\.0*)?(e[-+]0+)?", c) for c in columns[-1]):
        kept.pop()
    counts = [k for k in kept if _counts_rows(columns[k], is_leading=places[0][k] == 0)]
    if len(kept) == 2 and counts:
        # Two runs of digits side by side may be one number with a decimal comma.
        is_adjacent = places[0][kept[1]] - places[0][kept[0]] == 1
        if not (is_adjacent and all(cell.isdigit() for cell in columns[kept[1]])):
            kept.remove(counts[0])
    elif (
        len(kept) == 1 and counts and len(rows) > 1 and len(rows[0].cells) > 2 and not places[0][0]
    ):
        raise _not_a_term(rows[0], source)
    if len(kept) != 1:
        raise _not_a_term(rows[0], source, hint)
    for row, found in zip(rows, places, strict=True):
        place = found[kept[0]]
        before = [cell for p, cell in enumerate(row.cells[:place]) if p not in found]
        after = row.cells[place + 1 : place + 2]
        if any(map(_STARTS_NUMBER.match, before)) or any(map(_ENDS_NUMBER.fullmatch, after)):
            raise _not_a_term(row, source)
    return [found[kept[0]] for found in places]


def _counts_rows(cells: list[str], is_leading: bool) -> bool:
    """Say whether a column rises as row numbers do; only the first column may skip some."""
    if not all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells)}
    return min(steps, default=1) > 0 if is_leading else steps == {1} and int(cells[0]) <= 1


def _coefficients(rows: list[Row], places: list[int], source: PathLike) -> np.ndarray:
    cells = ["".join(row.cells[p : p + 1]) for row, p in zip(rows, places, strict=True)]
    for row, cell in zip(rows, cells, strict=True):
        if cell.count(",") > 1 or not cell:
            raise _not_a_term(row, source)
    return read_numbers(rows, cells, source)
