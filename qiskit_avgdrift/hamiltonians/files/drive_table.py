"""Tables with a time and a drive's value in each row, as scripts and spreadsheets save them."""

import re
import warnings
from collections import Counter

import numpy as np

from qiskit_avgdrift.hamiltonians.files.pauli_table import INDEX_NAME
from qiskit_avgdrift.hamiltonians.files.table_rows import (
    DELIMITERS,
    NUMBER,
    Row,
    read_numbers,
    split_cells,
    split_rows,
)
from qiskit_avgdrift.hamiltonians.files.text import FormatError
from qiskit_avgdrift.support.files import PathLike

_DELIMITERS = (*DELIMITERS, ":")
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")
_THREE_CELLS = re.compile(r"[^\t\n]\t+[^\t\n]+\t+\S")
_SECONDS = {"ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= {"fs": 1e-15}
_TIME_WORDS = {"t", "ts", "tlist", "time", "times", "timestamp", "zeit", "temps", "tiempo", "tempo"}
_UNIT_WORDS = {"s", "sec", "second", "seconds", "tau", *_SECONDS}
_VALUE_WORD = re.compile(r"(amp|val|coef|strength|omega).*|[fy]")
# Names of several words between spaces, of which the last is the time's; not "Drive over time".
_ENDS_IN_TIME = re.compile(r"(?i)(?!.*\b(vs|versus|over|against|of|in)\b).+\s(t|time)\s*")
_COUNTER_WORDS = {"index", "idx", "row", "sample", "step", "point"}


def parse_drive_table(text: str, source: PathLike, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values in a text, for an evolution that lasts for ``reach``.

    A header says which column is which; without one, the time is the first of two.

    Raises:
        ValueError: With the line at fault.
    """
    if not _THREE_CELLS.search(text):
        # Between two columns, a run of tabs only aligns them.
        text = re.sub(r"(?<=\S)\t\t+", "\t", text)
    rows = _points(text, source)
    places = rows[0].numbers()
    names = _header(text, rows[0])
    _check_rows(rows, names, source)
    table = _numbers(rows, places, source)
    if table.imag.any():
        row = rows[int(table.imag.any(axis=1).argmax())]
        raise FormatError(source, row.number, "a drive's times and values must be real")
    columns = [
        (names[place] if names else "", column)
        for place, column in zip(places, table.real.T, strict=True)
    ]
    (time_name, at), (value_name, values) = _time_and_value(columns, rows[0], source)
    if (falls := np.diff(at) < 0).any():
        cause = "a drive's times must rise; if they are not the first column, name theirs 'time'"
        raise FormatError(source, rows[int(falls.argmax()) + 1].number, cause)
    above = text.split("\n", rows[0].number)[: rows[0].number - 1][-1:]
    if at[0] > 0 and above and re.search(r"\d", above[0]):
        cause = f"{above[0].strip()[:60]!r} is no time and value, and the times below start above 0"
        raise FormatError(source, rows[0].number - 1, cause)
    _check_units(time_name, value_name, reach / (np.abs(at).max() or 1.0), source)
    return at, values


def _is_point(row: Row) -> bool:
    """Say whether a row has two numbers, and no cell that another delimiter would cut into more."""
    numbers = row.numbers()
    others = [cell for place, cell in enumerate(row.cells) if place not in numbers]
    if row.delimiter in " :":
        return len(numbers) > 1 and not others
    return len(numbers) > 1 and not any(
        re.fullmatch(r"[-+\d.eE]+\s[-+\d.eE\s]+", c) for c in others
    )


def _points(text: str, source: PathLike) -> list[Row]:
    """Return the rows from the first that has numbers where most have theirs.

    A damaged point above it may pass for a title. That changes nothing: the times must still
    start at or before all that are asked for.
    """
    rows = list(split_rows(text, _is_point, _DELIMITERS))
    shapes = [tuple(row.numbers()) if _is_point(row) else () for row in rows]
    if not any(shapes):
        found = f", not {rows[-1].line.strip()[:60]!r}" if rows else ""
        raise ValueError(f"{source} must have a time and a value in each row{found}")
    usual = Counter(filter(None, shapes)).most_common(1)[0][0]
    start = shapes.index(usual)
    while start and shapes[start - 1][:1] == (0,):
        start -= 1
    return rows[start:]


def _numbers(rows: list[Row], places: list[int], source: PathLike) -> np.ndarray:
    """Read the columns together, so that ``0,5`` in one says what ``1,250`` is in another."""
    columns = [[row.cells[place] for row in rows] for place in places]
    cells = [cell for column in columns for cell in column]
    if any("." in cell and not re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells):
        # This point marks no thousands, so another column may differ.
        return np.array([read_numbers(rows, column, source) for column in columns]).T
    return read_numbers(rows * len(places), cells, source).reshape(len(places), -1).T


def _header(text: str, first: Row) -> list[str]:
    """Return a name for each column, from the lines above the first row; comments count too.

    Rows of names below each other, such as quantities and their units, are joined.
    """
    found: list[list[str]] = []
    for line in text.split("\n", first.number - 1)[:-1]:
        line = re.sub(r"(?i)^ *(#|%|//)+ *(columns?:)? *", "", line)
        if names := _names(line, first):
            found.append(names)
    # A title can have as many words as there are columns, but seldom names the time.
    timed = [k for k, names in enumerate(found) if any(map(_is_time, names))]
    below = found[timed[-1] :] if timed else found[-1:]
    return [
        " ".join([name, *(f"({unit})" for unit in units)])
        for name, *units in zip(*below, strict=False)
    ]


def _names(line: str, first: Row) -> list[str]:
    """Cut a line into as many names as the first row has cells; none if that cannot be done."""
    count = len(first.cells)
    # A unit belongs to the name before it, whatever it holds.
    line = _BRACKETS.sub(lambda unit: re.sub(r"[\s,;|:]", "_", unit[0]), line)
    cuts = [(mark, split_cells(line, mark)) for mark in (first.delimiter, *DELIMITERS)]
    cuts.append((" ", re.split(r"\s{2,}", line.strip())))
    for mark, names in cuts:
        # Columns of notes may be empty in the first row.
        is_whole = len(names) == count or (len(names) > count and mark == first.delimiter != " ")
        # Above rows with delimiters, "Evolution time" is more likely a title than two names.
        if mark == " " != first.delimiter and count == len(names) == 2:
            is_whole = names[1].lower() != "time" or bool(_VALUE_WORD.match(names[0].lower()))
        if is_whole and (not NUMBER.fullmatch(names[0]) or any(map(_is_time, names))):
            return names
    # pandas and R print no name above the row numbers; between commas, it may be a decimal one.
    if count > 2 and first.delimiter != "," and first.cells[0] in ("0", "1"):
        return next((["", *names] for _, names in cuts if len(names) == count - 1), [])
    may_be_names = count == 2 and _ENDS_IN_TIME.fullmatch(_BRACKETS.sub("", line))
    return ["", "possibly time"] if may_be_names else []


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()))


def _own_words(name: str) -> set[str]:
    """Return the words of a name without its unit, and without the argument of ``f(t)``."""
    return _words(_BRACKETS.sub("", name).partition("/")[0]) - {"in", "elapsed"}


def _is_time(name: str) -> bool:
    """Say whether a name is the time's, and nothing more."""
    words = _own_words(name) - _UNIT_WORDS
    return len(words) == 1 and words <= _TIME_WORDS


def _likeness(name: str) -> tuple[bool, ...]:
    """Return the signs that a name is the time's, the surest first."""
    words, unit = _own_words(name), _words(re.sub(r"(/|per)[\W_]*\w+", "", name))
    is_value = any(map(_VALUE_WORD.fullmatch, words))
    signs = words & _TIME_WORDS, words & _UNIT_WORDS, unit & _UNIT_WORDS
    return _is_time(name), not is_value, *map(bool, signs)


def _check_rows(rows: list[Row], names: list[str], source: PathLike) -> None:
    """Refuse a row with numbers in other places than the first, or with text under no name."""
    places = rows[0].numbers()
    notes = set(range(len(names))) - set(places)
    for row in rows:
        filled = {place for place, cell in enumerate(row.cells) if cell}
        if filled - notes != set(places) or not set(places) <= set(row.numbers()):
            cause = f"expected a time and a value, as in each row, not {row.line.strip()[:60]!r}"
            raise FormatError(source, row.number, cause)


def _time_and_value(
    columns: list[tuple[str, np.ndarray]], first: Row, source: PathLike
) -> list[tuple[str, np.ndarray]]:
    """Return those two of the named columns of numbers."""
    has_header = any(name for name, _ in columns)
    kept = [
        (name, column)
        for place, (name, column) in enumerate(columns)
        if not (has_header and len(columns) > 2 and _counts_rows(name, column, place == 0))
    ]
    if len(kept) != 2:
        raise FormatError(
            source,
            first.number,
            f"expected two columns of numbers, a time and a value, not {len(kept)}: name any "
            "column of row numbers 'index' in a header, and write a decimal point, not a comma",
        )
    (first_name, _), (second_name, _) = kept
    first_rises, second_rises = ((np.diff(c) >= 0).all() and c[-1] > c[0] for _, c in kept)
    if _is_time(second_name) and not _is_time(first_name):
        return kept[::-1]
    advice = "name the column of times 'time' in a header"
    if _counts_rows(*kept[0], is_spare=False):
        warnings.warn(f"{source}: {first_name!r} is taken for the time; {advice}", stacklevel=2)
        return kept
    if not (has_header and second_rises) or _likeness(first_name) > _likeness(second_name):
        return kept
    if _likeness(first_name) == _likeness(second_name):
        warnings.warn(f"{source}: the first column is taken for the time; {advice}", stacklevel=2)
        return kept
    if first_rises:
        raise FormatError(source, first.number, f"either column could be the time: {advice}")
    return kept[::-1]


def _counts_rows(name: str, column: np.ndarray, is_spare: bool) -> bool:
    """Say whether a column holds row numbers; a spare first one may be named as vaguely as n."""
    is_named = bool(_words(name) & _COUNTER_WORDS) and not _words(name) & (
        _TIME_WORDS | _UNIT_WORDS
    )
    is_named |= is_spare and bool(INDEX_NAME.fullmatch(name.lower().strip("#")))
    return is_named and bool((column == np.rint(column)).all() and (np.diff(column) > 0).all())


def _check_units(time_name: str, value_name: str, part: float, source: PathLike) -> None:
    """Object to units that seem to need converting, where ``part`` of the times is asked for."""
    for unit in _words(time_name) & set(_SECONDS):
        if 0 < part <= 2 * _SECONDS[unit]:
            raise ValueError(
                f"the times of {source} are in {unit}, and those asked for seem to be in seconds: "
                "units are not converted, so write both in the Hamiltonian's unit of time"
            )
    if match := re.search(r"(?i)(?<![a-z])[kmgt]?(hz|ev)(?![a-z])", value_name):
        message = f"{source}: values in {match[0]} are used as written, with no factor such as 2 pi"
        warnings.warn(message, stacklevel=2)
