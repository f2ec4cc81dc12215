"""Printing results as text or as JSON."""

import json
import math
from typing import Any

import click

#: How the tables name the baseline.
BASELINE = "term-by-term qDRIFT"


def report(as_json: bool, data: dict[str, Any], *paragraphs: object) -> None:
    """Print the data as JSON, or the paragraphs that say the same to people."""
    if as_json:
        click.echo(json.dumps(_finite(data), indent=2))
    else:
        click.echo("\n\n".join(str(paragraph) for paragraph in paragraphs if paragraph))


def _finite(value: Any) -> Any:
    """Put None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
