"""``avgdrift reproduce``."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.interfaces import paper
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.output import say
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import atomic_write
from qiskit_avgdrift.visualization import plot_reproduction


@click.command()
@click.option(
    "--quick/--full",
    default=True,
    help="Minutes on a laptop, or the paper's setting, for a cluster.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="reproduction",
    help="The folder to write to.",
)
@click.option(
    "--syk",
    "syk_sizes",
    type=click.IntRange(min=3),
    multiple=True,
    help="Run only these SYK sizes and any --molecule; may be repeated.",
)
@click.option(
    "--molecule",
    "molecules",
    type=click.Choice(paper.MOLECULES, case_sensitive=False),
    multiple=True,
    help="Run only these molecules and any --syk; may be repeated.",
)
@click.option("--realizations", type=flags.COUNT, help="SYK Hamiltonians of each size.")
@click.option("--states", "num_states", type=flags.COUNT, help="Haar inputs.")
@click.option(
    "--circuits",
    "--trajectories",
    "num_trajectories",
    type=flags.COUNT,
    help="Random circuits for each input.",
)
@flags.seed
@flags.scheduler
def reproduce(quick: bool, output: Path, scheduler: str | None, **changes: Any) -> None:
    """Recompute the paper's Fig. 1 with its grouping and ours. Run it again to resume."""
    require("matplotlib", "sim")
    systems = {key: tuple(dict.fromkeys(changes.pop(key))) for key in ("syk_sizes", "molecules")}
    changes = {key: value for key, value in changes.items() if value is not None}
    changes |= systems if any(systems.values()) else {}
    setting = dataclasses.replace(paper.QUICK if quick else paper.Setting(), **changes)
    output.mkdir(parents=True, exist_ok=True)
    table, picture = output / "figure1.csv", output / "figure1.png"
    figure = plot_reproduction(paper.reproduce(table, setting, scheduler))
    with atomic_write(picture) as file:
        figure.savefig(file, format="png", dpi=110)
    say(f"Wrote {table} and {picture}")
