"""What ``avgdrift dynamics`` and ``avgdrift correlator`` share: their flags, and their output."""

import math
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
from qiskit import qasm2, qpy
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Pauli
from scipy.sparse.csgraph import shortest_path

from qiskit_avgdrift.experiments.accuracy.records import csv_text
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.hamiltonians.files.pauli_formula import is_formula, parse_formula
from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.quench import MAX_TIMES, METRICS
from qiskit_avgdrift.hamiltonians.sources import read_source
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.devices import read_backend
from qiskit_avgdrift.interfaces.cli.drives import read_drive
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import (
    check_picture,
    json_text,
    printed_plan,
    report,
    save_picture,
)
from qiskit_avgdrift.interfaces.cli.primitives import primitive_for
from qiskit_avgdrift.operators.bonds import Bonds
from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.operators.pauli.pauli_sum import widened
from qiskit_avgdrift.operators.states.determinant_search import label_of
from qiskit_avgdrift.support.checks import positive_number
from qiskit_avgdrift.support.files import atomic_write, check_writable
from qiskit_avgdrift.synthesis.coupling import graph_of

# The decimals of a time that are kept after the first digit of the longest.
_DIGITS = 14


def read_range(_context: Any, _option: Any, text: str | None) -> np.ndarray | None:
    """Read a list of numbers, or ``first:last:count``."""
    if text is None:
        return None
    try:
        if ":" not in text:
            return np.array(text.replace(",", " ").split(), float)
        first, last, count = text.split(":")
        start, end, number = float(first), float(last), int(count)
        if number > MAX_TIMES:
            raise click.BadParameter(f"the most numbers are {MAX_TIMES:,}, not {number:,}")
        if number > 0 and math.isfinite(end - start):
            # So that 0:1:11 holds 0.3 itself, in any unit.
            places = _DIGITS - math.floor(math.log10(max(abs(start), abs(end)) or 1))
            times = np.linspace(start, end, number).tolist()
            return np.array([round(time, places) + 0.0 for time in times])
    except ValueError:
        pass
    raise click.BadParameter("write a list as 0.5,1,2, or first:last:count as 0:2:21")


def _read_error(_context: Any, _option: Any, text: str) -> float | str:
    if text == "auto":
        return text
    try:
        error = float(text)
    except ValueError:
        raise click.BadParameter(f"give a number or auto, not {text!r}") from None
    return positive_number("--error", error)


def read_operator(text: str, width: int, spin_order: str) -> PauliSum:
    """Read a label, a sum such as ``Z3 Z4 + 0.5 X3``, or a file or model."""
    if re.fullmatch("[IXYZ]+", text):
        return as_pauli_sum(Pauli(text))
    if is_formula(text):
        terms = parse_formula(text, repr(text))
    else:
        try:
            terms = read_source(text, if_applicable={"spin_order": spin_order}).terms
        except FileNotFoundError:
            raise FileNotFoundError(
                f"{text!r} is no file and no model. Write an operator as a label (IZZI) or in "
                'Paulis with their qubits ("Z3 Z4 + 0.5 X3")'
            ) from None
    if terms.num_qubits > width:
        raise ValueError(
            f"{text!r} acts on qubit {terms.num_qubits - 1}, and the last is {width - 1}"
        )
    return widened(terms, width)


def sites_of(text: str, width: int) -> list[str]:
    """Write out ``Z*`` or ``c*`` for every qubit, and ``Z* Z*`` for every two in a row."""
    if re.fullmatch(r"\s*c\*\^?\s*", text):
        return [text.strip().replace("*", str(mode)) for mode in range(width)]
    if not re.fullmatch(r"\s*([XYZ]\*\s*)+", text):
        return [text]
    letters = re.findall("[XYZ]", text)
    starts = range(max(1, width - len(letters) + 1))
    return [" ".join(f"{each}{at + k}" for k, each in enumerate(letters)) for at in starts]


_OPTIONS = (
    flags.hamiltonian,
    click.option(
        "-t",
        "--times",
        required=True,
        callback=read_range,
        help="The times, as a list (``0.5,1,2``) or as first:last:count (``0:2:21``).",
    ),
    click.option(
        "-O",
        "--observable",
        "observables",
        multiple=True,
        default=["Z*"],
        help='An observable: a Pauli string (``"Z3 Z4"``), a sum (``"X0 + 0.5 Z1"``), a label '
        '(``IZZI``) or a file. ``"Z*"`` means Z on each qubit, and ``"Z* Z*"`` each pair of '
        "consecutive qubits. Repeat the option for more.",
    ),
    click.option(
        "--error",
        default=0.01,
        type=str,
        metavar="FLOAT|auto",
        callback=_read_error,
        help="The target for each value's error, without shot noise and device noise. With "
        "``auto`` and a ``--backend``, the total error including noise is minimized.",
    ),
    flags.budget,
    click.option(
        "--metric",
        type=click.Choice(METRICS),
        default="max",
        help="Whether ``--error`` limits the largest error of any value, or the root mean square "
        "of all.",
    ),
    click.option(
        "--shots",
        type=flags.COUNT,
        help="The shots for each value. Their noise then counts in the plan. By default an ideal "
        "simulator gives exact expectation values.",
    ),
    click.option(
        "--max-layers",
        type=flags.COUNT,
        help="The most distinct layers of two-qubit gates in all circuits, to limit the cost of "
        "noise learning. By default there is no limit.",
    ),
    flags.fractional_gates,
    click.option(
        "--drive",
        "drives",
        type=(str, str),
        multiple=True,
        metavar="OPERATOR POINTS",
        help="Add a time-dependent term f(t) OPERATOR. OPERATOR is written like an observable or "
        "a model. f is piecewise linear through POINTS: time:value pairs such as "
        "``0:0,2:1``, or a file with a time and a value in each row. Repeat the option for "
        "more.",
    ),
    click.option(
        "--max-shot-factor",
        default=10.0,
        help="The largest factor by which a multi-product formula may raise the shots. With 1, "
        "none is used.",
    ),
    click.option(
        "--check",
        is_flag=True,
        help="Also run circuits with more steps, to measure the Trotter error.",
    ),
    flags.fit,
    click.option(
        "--backend",
        help="The device: a fake backend such as ``fake_torino``, or ``ibm_NAME`` from your saved "
        "IBM account. By default, all qubits are connected.",
    ),
    flags.run,
    flags.details,
    click.option(
        "--precision",
        type=float,
        callback=lambda _context, _option, v: v if v is None else positive_number("--precision", v),
        help="The largest standard error that shot noise may give a value. By default it follows "
        "from ``--shots``, or is the estimator's own.",
    ),
    click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path),
        help="Write the results to this .csv or .json file.",
    ),
    click.option(
        "--plot",
        type=click.Path(path_type=Path),
        help="Plot the results to this .png, .pdf or .svg file.",
    ),
    flags.seed,
)
_STATE = click.Option(
    ["--state"],
    help="The initial state: a bitstring such as 0011 with qubit 0 rightmost, ``neel``, "
    "``hartree_fock``, or a circuit in a .qpy or OpenQASM 2 .qasm file. The default is "
    "all zeros. ``neel`` sets every second qubit, which is the Neel state of a spin chain.",
)


def quench_command(function: Callable[..., None]) -> click.Command:
    """Make a command of a function, with the shared flags before its own."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return flags.for_a_state(click.command(cls=Command)(function), _STATE)


def _read_circuit(path: str) -> QuantumCircuit:
    if path.lower().endswith(".qasm"):
        return qasm2.loads(read_text(path), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    with open(path, "rb") as file:
        try:
            circuits = qpy.load(file)
        except struct.error as error:
            raise ValueError(f"{path} is no whole QPY file") from error
    if len(circuits) != 1:
        raise ValueError(f"{path} holds {len(circuits)} circuits, and a state is one")
    return circuits[0]


def job_with_state(given: dict[str, Any]) -> tuple[flags.Job, Any]:
    """Return the job and the state, where ``--state`` may also be ``neel`` or a circuit's file."""
    state = given["state"]
    is_file = state is not None and state.lower().endswith((".qasm", ".qpy"))
    named = "haar" if is_file or state in (None, "neel") else state
    job = flags.Job(given | {"time": None, "state": named})
    if state == "neel":
        return job, _neel_label(job.terms)
    return job, _read_circuit(state) if is_file else state


def _neel_label(terms: PauliSum) -> str:
    """Return the label with every second qubit set, and warn where that is no antiferromagnet."""
    label, bonds = label_of(np.arange(terms.num_qubits) % 2 == 0), Bonds.of(terms)
    if bonds is None or not len(bonds.pairs):
        return label
    # All coupled qubits differ in a checkerboard, also in a Hubbard model's.
    graph = graph_of(bonds.pairs, terms.num_qubits)
    distances = shortest_path(graph, directed=False, unweighted=True, indices=0)
    meaning = "--state neel sets every second qubit, which"
    if np.isfinite(distances).all() and (distances[bonds.pairs].sum(axis=1) % 2).all():
        if (checkerboard := label_of(distances % 2 == 0)) != label:
            warn_user(f"{meaning} is no checkerboard here. For that, give --state {checkerboard}")
    elif bonds.are_fermionic:
        warn_user(f"{meaning} fills one spin alone if spins are interleaved: give a bitstring")
    return label


def _figures_of(experiment: Any) -> dict[str, Any]:
    return {
        "method": experiment.method,
        "error": experiment.error,
        "times": experiment.times.tolist(),
        "observables": list(experiment.names),
        "plan": experiment.summary(),
        "dropped": [each._asdict() for each in experiment.dropped],
        "metric": experiment.metric,
        "num_layers": experiment.num_layers,
        "total_errors": experiment.total_errors.tolist(),
        "advice": experiment.advice.summary(),
    }


class QuenchJob:
    """What the shared flags ask for.

    Attributes:
        width: The number of qubits.
        spin_order: The order of spin orbitals.
        arguments: The keywords of ``plan_dynamics``, but for the observables.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self._given, output = given, given["output"]
        self.runs = given["backend"] is None if given["run"] is None else given["run"]
        if output is not None and check_writable(output).suffix.lower() not in (".csv", ".json"):
            raise click.UsageError(f"--output needs a .csv or .json file, not {output}")
        if given["plot"] is not None and not self.runs:
            raise click.UsageError("--plot needs --run")
        check_picture(given["plot"])
        job, state = job_with_state(given)
        self.width, self.spin_order = job.terms.num_qubits, job.settings.spin_order
        drives = [
            (read_operator(part, self.width, self.spin_order), read_drive(points, given["times"]))
            for part, points in given["drives"]
        ]
        aims = ["times", "budget", "metric", "shots", "max_layers", "fractional_gates"]
        # With a budget, the usual error is no target.
        aims += ["max_shot_factor", "fit", "check"] + ["error"] * bool(flags.given("error"))
        settings = ("cost", "effort", "electrons", "spin_order", "seed")
        self.arguments = {
            "hamiltonian": [job.terms, *drives] if drives else job.terms,
            "state": state,
            "backend": given["backend"] and read_backend(given["backend"]),
            **{name: given[name] for name in aims},
            **{name: getattr(job.settings, name) for name in settings},
        }

    @property
    def names(self) -> list[str]:
        """The observables as they were typed, with each ``*`` written out."""
        return [name for text in self._given["observables"] for name in sites_of(text, self.width)]

    def finish(
        self, experiment: Any, scale: float, derive: Callable[[Any], Any] | None = None
    ) -> None:
        """Run an experiment if that is asked for, and print, write and plot what there is.

        ``scale`` is the largest l1 norm of an observable. What ``derive`` makes of the result is
        printed and plotted in its place.
        """
        given, output, shown = self._given, self._given["output"], None
        # The figures of every time take long, and a brief plan needs only some.
        data = _figures_of(experiment) if given["as_json"] or output else {"plan": []}
        rows = data["plan"]
        if self.runs:
            primitive = primitive_for(experiment, scale, self.arguments["backend"], given["seed"])
            shown = found = experiment.run(primitive, given["precision"])
            data, rows = found.summary() | data, found.rows()
            if derive is not None:
                shown = derive(found)
                data["spectrum"] = shown.summary()
        if output is not None:
            is_table = output.suffix.lower() == ".csv"
            text = csv_text(rows).replace("\r\n", "\n") if is_table else json_text(data)
            with atomic_write(output) as file:
                file.write(text.encode())
        report(
            given["as_json"],
            data,
            printed_plan(experiment, given),
            f"Wrote {output}." if output else shown,
        )
        if given["plot"] is not None and shown is not None:
            save_picture(shown.plot(), given["plot"])
