"""``avgdrift reproduce``."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.interfaces import paper
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import say
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import atomic_write
from qiskit_avgdrift.visualization import plot_reproduction


@click.command(cls=Command)
@click.option(
    "--quick/--full",
    default=True,
    help="Use fewer systems and samples, which takes minutes on a laptop, or the paper's full "
    "setting, which needs a cluster.",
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
    help="Run only the SYK model on this many qubits, and any ``--molecule``. Repeat the "
    "option for more.",
)
@click.option(
    "--molecule",
    "molecules",
    type=click.Choice(paper.MOLECULES, case_sensitive=False),
    multiple=True,
    help="Run only this molecule, and any ``--syk``. Repeat the option for more.",
)
@click.option(
    "--realizations",
    type=flags.COUNT,
    help="The number of random SYK Hamiltonians of each size. The default is 3, or 50 with "
    "``--full``.",
)
@click.option(
    "--states",
    "num_states",
    type=flags.COUNT,
    help="The number of Haar-random input states. The default is 8, or 100 with ``--full``.",
)
@click.option(
    "--circuits",
    "--trajectories",
    "num_trajectories",
    type=flags.COUNT,
    help="The number of random circuits for each input state. The default is 200, or 1000 "
    "with ``--full``.",
)
@flags.seed
@flags.scheduler
def reproduce(quick: bool, output: Path, scheduler: str | None, **changes: Any) -> None:
    """Recompute Figure 1 of the paper by Morisaki and Fujii.

    The figure shows how much grouping improves qDRIFT for SYK models and molecules, here with both
    the paper's grouping (``packets``) and the default one (``sorted``). The command writes
    figure1.csv and figure1.png. If it is interrupted, run it again with the same options to resume.

    For example::

        # Two small systems only
        avgdrift reproduce --syk 5 --molecule H2 --realizations 1 -o figure
    """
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
