"""``avgdrift energy``, and the flags that it shares with ``avgdrift estimate``."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.experiments.energies.ground import DEFAULT_ROUNDS
from qiskit_avgdrift.experiments.energies.target import (
    DEFAULT_PRECISION,
    DEFAULT_SHOTS,
    PROTOCOLS,
    SQD,
)
from qiskit_avgdrift.experiments.samples.diagonalizer import DEFAULT_SUBSPACE
from qiskit_avgdrift.interfaces.cli import devices, flags
from qiskit_avgdrift.interfaces.cli.output import check_picture, report, save_picture
from qiskit_avgdrift.interfaces.cli.primitives import sampler_for
from qiskit_avgdrift.interfaces.energies import PLANNER_OPTIONS, ground_energy
from qiskit_avgdrift.support.checks import positive_number
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.visualization import plot_spectrum

# Its file of integrals does not say.
_FEMOCO_ELECTRONS = 54
_OF_HADAMARD_TESTS = (
    "precision",
    "stderr",
    "overlap",
    "ancillas",
    "max_rounds",
    "plot",
    "shift",
    "orbitals",
)


def _positive(_context: Any, option: Any, value: float | None) -> float | None:
    return None if value is None else positive_number(option.opts[0], value)


_AIM = (
    click.option(
        "--protocol",
        type=click.Choice([*PROTOCOLS, SQD]),
        default="spectrum",
        help="Fit all peaks from many shots, follow one phase with few, or (energy only) "
        "diagonalize among the bitstrings of short circuits.",
    ),
    click.option(
        "--precision",
        type=float,
        callback=_positive,
        help="The error aimed at, in the Hamiltonian's unit: four standard errors.  "
        f"[default: {DEFAULT_PRECISION}]",
    ),
    click.option(
        "--stderr",
        type=float,
        callback=_positive,
        help="The root mean square error aimed at, in place of --precision.",
    ),
    click.option(
        "--overlap",
        type=float,
        callback=_positive,
        help="The least weight of the ground state in the input; at least 0.5 for the phase.",
    ),
    click.option(
        "--ancillas",
        type=click.IntRange(min=0),
        help="With --cost toffoli, the most qubits besides the Hamiltonian's and the control.",
    ),
    click.option(
        "--shots",
        type=flags.COUNT,
        help="The shots of a spectrum's first round; for sqd, of each circuit.  "
        f"[default: {DEFAULT_SHOTS}, or more for an overlap under a half]",
    ),
    click.option(
        "--total-spin",
        type=float,
        help="The spin S of the state: 0 for a singlet, 1 for a triplet.",
    ),
)


def experiment_command(function: Callable[..., Any]) -> click.Command:
    """Make a command that searches for its state, and whose precision sets the time."""
    for option in reversed(_AIM):
        function = option(function)
    command = click.command()(flags.hamiltonian(flags.device(function)))
    state = click.Option(
        ["--state"],
        help="The state to start from: hartree_fock, or a label such as 0011. If not given, the "
        "sector of the electrons is searched for a good one.",
    )
    command.params = [state if p.name == "state" else p for p in command.params if p.name != "time"]
    return command


def experiment_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that :func:`ground_energy` and :func:`energy_cost` share."""
    if len(both := flags.given("precision", "stderr")) > 1:
        raise click.UsageError(f"give only one of {' and '.join(both)}")
    if given["protocol"] == "phase" and (unused := flags.given("shots", "max_rounds", "plot")):
        raise click.UsageError(f"{unused[0]} needs --protocol spectrum")
    is_sampled = given["protocol"] == SQD
    if not is_sampled and (unused := flags.given("budget", "circuits", "subspace_size")):
        raise click.UsageError(f"{unused[0]} needs --protocol sqd")
    if is_sampled and (unused := flags.given(*_OF_HADAMARD_TESTS)):
        raise click.UsageError(f"{unused[0]} does not apply to --protocol sqd")
    if given["hamiltonian"].lower() == "femoco" and given["electrons"] is None:
        given = given | {"electrons": _FEMOCO_ELECTRONS}
    # Hartree-Fock stands in for no state, since it too takes the electrons from the source.
    try:
        job = flags.Job(given | {"time": None, "state": given["state"] or "hartree_fock"})
    except flags.NeedsElectrons:
        if given["state"] is None:
            raise click.UsageError(
                f"give --electrons or --state for {given['hamiltonian']}"
            ) from None
        raise
    # The planner chooses these unless they were typed.
    free = [name for name in ("shift", "orbitals") if not flags.given(name)]
    settings = {name: getattr(job.settings, name) for name in PLANNER_OPTIONS if name not in free}
    if job.device:
        # How many ancillas there are is only known from the design.
        width = None if given["cost"].is_toffoli else job.terms.num_qubits + (not is_sampled)
        settings["backend"] = job.backend or devices.as_backend(job.device, width)
    if (job.device or is_sampled) and not flags.given("cost"):
        del settings["cost"]
    if given["state"] is None and isinstance(settings["state"], str):
        settings["state"] = None
    aim = ("protocol", "precision", "stderr", "overlap", "ancillas", "shots", "total_spin")
    return {"hamiltonian": job.terms, **{name: given[name] for name in aim}, **settings}


@experiment_command
@click.option(
    "--engine",
    type=click.Choice(["native", "aer"]),
    default="native",
    help="Draw shots from each circuit's exact outcome, or run the built circuits on Aer.",
)
@click.option("--max-rounds", type=flags.COUNT, default=DEFAULT_ROUNDS, help="The most rounds.")
@click.option(
    "--max-gates",
    type=flags.COUNT,
    default=MAX_GATES,
    help="On Aer or a backend, the limit on the gates of all circuits.",
)
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    help="Plot the signal and its spectrum to a .png, .pdf or .svg file.",
)
@flags.sampling
@click.option(
    "--subspace-size",
    type=flags.COUNT,
    help=f"For sqd, the most determinants to diagonalize among.  [default: {DEFAULT_SUBSPACE}]",
)
@flags.seed
def energy(engine: str, plot: Path | None, **given: Any) -> None:
    """Find the ground energy, by Hadamard tests or by sample-based diagonalization.

    With --backend they run on that device. The other device flags only shape them.
    """
    check_picture(plot)
    running = {name: given[name] for name in ("seed", "max_rounds", "max_gates")}
    running |= {name: given[name] for name in ("budget", "circuits", "subspace_size")}
    if given["backend"] is not None and flags.given("engine"):
        raise click.UsageError("give either --engine or --backend")
    arguments = experiment_arguments(given)
    # Without a sampler, sqd runs on Aer already.
    engine = "native" if given["protocol"] == SQD else engine
    sampler = sampler_for(engine, given["backend"] and arguments["backend"], given["seed"])
    found = ground_energy(**arguments, sampler=sampler, **running)
    if found.protocol == SQD:
        report(given["as_json"], found.summary(), found)
        return
    # In any unit, the digits reach past the error.
    decimals = max(6, 1 - math.floor(math.log10(found.stderr or 1.0)))
    rows = [
        ("state", found.state),
        ("energy of the state", f"{found.mean:.{decimals}f}"),
        ("weight of the lowest line", found.weight),
        ("formula's bias, taken out", found.bias),
        ("method", found.method),
        ("rounds", found.rounds),
        ("circuits", found.circuits),
        ("shots", found.shots),
        ("longest time", found.max_time),
        ("longest Rz depth (estimate)", round(found.resources.rz_depth)),
        ("its two-qubit gates (estimate)", round(found.resources.two_qubit)),
    ]
    rows += (
        [] if found.toffolis is None else [("all Toffoli gates (estimate)", round(found.toffolis))]
    )
    title = f"Energy {found.energy:.{decimals}f} +- {found.stderr:.2g} (one standard error)"
    report(given["as_json"], found.summary(), title, Table(("", ""), rows))
    if plot is not None:
        save_picture(plot_spectrum(found), plot)
