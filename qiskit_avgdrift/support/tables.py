"""Small tables, for terminals and notebooks alike."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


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
    rows: Iterable[Sequence[object]]

    def __str__(self) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table as RichTable

        table = RichTable(box=box.MARKDOWN, show_edge=False, pad_edge=False)
        table.show_header = any(self.header)
        for place, title in enumerate(self.header):
            table.add_column(title, justify="right" if place else "left")
        for row in self.rows:
            table.add_row(*map(format_cell, row))
        text = io.StringIO()
        Console(file=text, width=500, markup=False, color_system=None, force_jupyter=False).print(
            table
        )
        return text.getvalue().rstrip()

    def html(self) -> str:
        """Return the table as HTML."""

        def row(tag: str, cells: Sequence[object]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(format_cell(c))}</{tag}>' for c in cells)}</tr>"

        head = row("th", self.header) if any(self.header) else ""
        return f"<table>{head}{''.join(row('td', cells) for cells in self.rows)}</table>"


@dataclass(frozen=True)
class Report:
    """Lines and tables, one after another."""

    parts: Sequence[str | Table]

    def __str__(self) -> str:
        return "\n".join(map(str, self.parts))

    def html(self) -> str:
        """Return the report as HTML."""
        return "".join(
            p.html() if isinstance(p, Table) else f"<p>{escape(p)}</p>" for p in self.parts
        )
