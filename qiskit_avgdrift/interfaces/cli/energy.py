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
from qiskit_avgdrift.interfaces.cli.help_text import Command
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
        help="``spectrum`` fits the spectral peaks of a Hadamard-test signal, from many shots. "
        "``phase`` is robust phase estimation, with few shots and a good initial state. "
        "``sqd`` is sample-based diagonalization, for ``avgdrift energy`` only.",
    ),
    click.option(
        "--precision",
        type=float,
        callback=_positive,
        help="The target error, in the Hamiltonian's unit. It is four standard errors. The "
        f"default is {DEFAULT_PRECISION}.",
    ),
    click.option(
        "--stderr",
        type=float,
        callback=_positive,
        help="The target root mean square error. It replaces ``--precision``.",
    ),
    click.option(
        "--overlap",
        type=float,
        callback=_positive,
        help="A lower limit on the squared overlap of the initial state with the ground state. "
        "The phase protocol needs at least 0.5, and by default estimates it or assumes 0.5.",
    ),
    click.option(
        "--ancillas",
        type=click.IntRange(min=0),
        help="With ``--cost toffoli``, the most ancillas besides the control qubit. By default, "
        "as many are used as save gates.",
    ),
    click.option(
        "--shots",
        type=flags.COUNT,
        help=f"The shots of the spectrum protocol's first round: by default {DEFAULT_SHOTS}, or "
        "more for an overlap under 0.5. For SQD, the shots of each circuit.",
    ),
    click.option(
        "--total-spin",
        type=float,
        help="The total spin S of the state: 0 for a singlet, 1 for a triplet. By default it is "
        "not restricted.",
    ),
)


def experiment_command(function: Callable[..., Any]) -> click.Command:
    """Make a command that searches for its state, and whose precision sets the time."""
    for option in reversed(_AIM):
        function = option(function)
    command = click.command(cls=Command)(flags.hamiltonian(flags.device(function)))
    state = click.Option(
        ["--state"],
        help="The initial state: ``hartree_fock``, or a bitstring such as 0011, with qubit 0 "
        "rightmost. By default a classical search finds one with the right number of "
        "electrons.",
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
    # Without a state, Hartree-Fock is passed on, since it too takes the electrons from the source.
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
    help="The ideal simulator: ``native`` samples from each circuit's exact outcome "
    "probabilities, and ``aer`` builds the circuits and runs them on Qiskit Aer.",
)
@click.option(
    "--max-rounds",
    type=flags.COUNT,
    default=DEFAULT_ROUNDS,
    help="The most times that the spectrum protocol measures the signal from one state.",
)
@click.option(
    "--max-gates",
    type=flags.COUNT,
    default=MAX_GATES,
    help="On Aer or a backend, stop with an error if all circuits together would have more "
    "gates than this.",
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
    help=f"For SQD, the most determinants in the subspace. The default is {DEFAULT_SUBSPACE}.",
)
@flags.seed
def energy(engine: str, plot: Path | None, **given: Any) -> None:
    """Find the ground energy, by phase estimation or sample-based diagonalization.

    The command plans the circuits, runs them, and prints the energy. Phase estimation uses Hadamard
    tests with one ancilla, and gives a standard error. Sample-based quantum diagonalization (SQD)
    uses much shorter circuits, and gives an upper bound.

    The circuits run on an ideal simulator. With ``--backend`` they run on that device at once, and
    an ``ibm_`` backend uses the time of your account. ``--basis-gates`` and ``--coupling-map`` only
    affect how the circuits are planned. With any device, or with SQD, the default cost is
    ``two_qubit``. To see the cost of phase estimation first, use ``avgdrift estimate``.

    For example::

        # To within 0.01 hartree
        avgdrift energy H2 --precision 0.01 --seed 1
        # By SQD, from circuits of at most 30 two-qubit gates
        avgdrift energy H2 --protocol sqd --budget 30 --circuits 10 --seed 1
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
