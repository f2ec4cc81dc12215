"""Printing results as text or as JSON."""

import json
import math
from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.experiments.printed_plans import PrintedPlan
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import atomic_write, check_writable
from qiskit_avgdrift.support.progress import progress_hidden
from qiskit_avgdrift.support.tables import Report, Table

#: How the tables name the baseline.
BASELINE = "term-by-term qDRIFT"


def report(as_json: bool, data: dict[str, Any], *paragraphs: object) -> None:
    """Print the data as JSON, or the paragraphs that say the same to people."""
    if as_json:
        say(json_text(data))
    else:
        parts = (Report([p if isinstance(p, Table) else str(p)]) for p in paragraphs if p)
        say("\n\n".join(map(str, parts)))


def printed_plan(plan: PrintedPlan, given: dict[str, Any]) -> object:
    """Return a plan as the flags ask to print it; nothing for ``--json``."""
    return None if given["as_json"] else plan.details() if given["details"] else plan


def say(text: str, *, err: bool = False) -> None:
    """Print, clear of any progress that is shown."""
    with progress_hidden():
        click.echo(text, err=err)


def json_text(data: dict[str, Any]) -> str:
    """Return the data as JSON."""
    return json.dumps(_finite(data), indent=2)


def check_picture(path: Path | None) -> None:
    """Refuse a file for ``--plot`` that could not be written, before any long work starts."""
    if path is not None:
        if path.suffix[1:].lower() not in ("png", "pdf", "svg"):
            raise click.UsageError(f"--plot needs a .png, .pdf or .svg file, not {path}")
        require("matplotlib", "sim")
        check_writable(path)


def save_picture(figure: Any, path: Path) -> None:
    """Write a Matplotlib figure, atomically."""
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _finite(value: Any) -> Any:
    """Put None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
