"""Small tables and reports, for terminals and notebooks alike."""

import io
import textwrap
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal

#: The columns of a terminal that a report keeps to.
WIDTH = 100
# What stands between two cells, and the width under which no words are wrapped.
_GAP, _NARROWEST = len(" | "), 10


def format_cell(value: object) -> str:
    """Write a value for people: whole numbers in full, others to four digits."""
    if isinstance(value, float) and 1000 <= abs(value) < 1e12:
        value = round(value)
    if isinstance(value, int):
        return f"{value:,}" if abs(value) < 1e15 else f"{value:.4g}"
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)


@dataclass(frozen=True)
class Table:
    """A header and rows, whose first column holds names."""

    header: Sequence[str]
    rows: Collection[Sequence[object]]

    def __str__(self) -> str:
        return self.text(None)

    @property
    def width(self) -> int:
        """The columns that it takes if nothing is wrapped."""
        return _total(_widths([self.header, *(map(format_cell, row) for row in self.rows)]))

    def text(self, width: int | None) -> str:
        """Write the table. To keep to a width, round long numbers, and then wrap words."""
        from rich import box
        from rich.console import Console
        from rich.table import Table as RichTable

        is_wide = width is not None and self.width > width
        rows = [[(_short_cell if is_wide else format_cell)(c) for c in row] for row in self.rows]
        widths = _widths([self.header, *rows]) if width is None else self._narrowed(rows, width)
        table = RichTable(box=box.MARKDOWN, show_edge=False, pad_edge=False)
        table.show_header = any(self.header)
        for place, (title, own) in enumerate(zip(self.header, widths, strict=True)):
            side: Literal["left", "right"] = "right" if place else "left"
            table.add_column(title, justify=side, max_width=own, overflow="fold")
        for row in rows:
            table.add_row(*row)
        text, room = io.StringIO(), 2 * _total(widths) + 1
        Console(file=text, width=room, markup=False, color_system=None, force_jupyter=False).print(
            table
        )
        return text.getvalue().rstrip()

    def _narrowed(self, rows: list[list[str]], width: int) -> list[int]:
        """Return each column's width. Titles are wrapped first, and then the widest cells."""
        widths = _widths([self.header, *rows])
        words = [max(title.split(), key=len, default="") for title in self.header]
        for place, least in enumerate(_widths([words, *rows])):
            if _total(widths) > width:
                widths[place] = least
        while _total(widths) > width and max(widths) > _NARROWEST:
            widths[widths.index(max(widths))] -= 1
        return widths

    def html(self) -> str:
        """Return the table as HTML."""

        def row(tag: str, cells: Sequence[object]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(format_cell(c))}</{tag}>' for c in cells)}</tr>"

        head = row("th", self.header) if any(self.header) else ""
        return f"<table>{head}{''.join(row('td', cells) for cells in self.rows)}</table>"


def _short_cell(value: object) -> str:
    text = format_cell(value)
    return f"{value:.4g}" if isinstance(value, int | float) and len(text) > _NARROWEST else text


def _widths(rows: Iterable[Iterable[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def wrapped(text: str) -> str:
    """Break each line that is wider than a report."""
    return "\n".join(
        textwrap.fill(line, WIDTH, break_on_hyphens=False) if len(line) > WIDTH else line
        for line in text.split("\n")
    )


@dataclass(frozen=True, repr=False)
class Report:
    """Lines and tables, one after another, which print within :data:`WIDTH` columns."""

    parts: Sequence[str | Table]

    def __repr__(self) -> str:
        return "\n".join(p.text(WIDTH) if isinstance(p, Table) else wrapped(p) for p in self.parts)

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        """Return the report as HTML."""
        return "".join(
            p.html() if isinstance(p, Table) else f"<p>{escape(p)}</p>" for p in self.parts
        )
