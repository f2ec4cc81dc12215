"""``avgdrift correlator``."""

import re
from typing import Any

import click
import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.experiments.correlators.spectrum import WINDOWS
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.quenches import (
    QuenchJob,
    quench_command,
    read_operator,
    read_range,
)
from qiskit_avgdrift.interfaces.correlators import plan_correlator

_LADDER = re.compile(r"\s*c(\d+)(\^?)\s*")
_OF_SPECTRUM = ("momenta", "positions", "window", "symmetric")


def _operator(text: str, job: QuenchJob) -> SparsePauliOp:
    """Read ``c3`` or ``c3^`` under the Jordan-Wigner mapping, or else an observable."""
    if not (ladder := _LADDER.fullmatch(text)):
        return read_operator(text, job.width, job.spin_order).to_sparse_pauli_op()
    if (mode := int(ladder[1])) >= job.width:
        raise ValueError(f"{text!r} acts on mode {mode}, and the last is {job.width - 1}")
    parts = (("X", 0.5), ("Y", -0.5j if ladder[2] else 0.5j))
    terms = [("Z" * mode + letter, range(mode + 1), coeff) for letter, coeff in parts]
    return SparsePauliOp.from_sparse_list(terms, job.width)


@quench_command
@click.option("--source", required=True, help="The operator B, written like an observable.")
@click.option(
    "--retarded",
    is_flag=True,
    help="Compute the retarded function ``-i<[A(t), B]>`` instead, which needs no ancilla.",
)
@click.option(
    "--fermionic/--no-fermionic",
    default=None,
    help="With ``--retarded``, use the anticommutator. That is the default if the source is a "
    "creation or annihilation operator.",
)
@click.option(
    "--frequencies",
    callback=read_range,
    help="Give the spectrum at these angular frequencies, written like ``--times``. By "
    "default the values in time are given.",
)
@click.option(
    "--momenta",
    callback=read_range,
    help="Give the structure factor S(q, omega) at these momenta, written like ``--times``.",
)
@click.option(
    "--positions",
    callback=read_range,
    help="Each observable's position relative to the source, written like ``--times``. By "
    "default it is the difference of their qubit indices.",
)
@click.option(
    "--window",
    type=click.Choice(list(WINDOWS)),
    default="hann",
    help="The window function of the Fourier transform.",
)
@click.option(
    "--symmetric/--no-symmetric",
    default=None,
    help="Average the spectrum over q and -q. That is the default if the Hamiltonian and the "
    "operators are real matrices.",
)
def correlator(source: str, retarded: bool, fermionic: bool | None, **given: Any) -> None:
    """Compute a two-time correlation function <A(t) B> and its spectrum.

    The observables are the operators A, and the source is B. Each is a sum of Pauli terms or a
    fermionic operator: ``c3`` annihilates a fermion in mode 3, and ``c3^`` creates one. As an
    observable, ``c*`` stands for every mode. The circuits are planned and run as for
    ``avgdrift dynamics``.

    For example::

        # <Z_k(t) Z_1> for every site k
        avgdrift correlator ising:3 --times 0:1:3 --source Z1
        # The spectrum of <X_0(t) X_0>
        avgdrift correlator ising:2 -t 0:2:9 -O X0 --source X0 --frequencies 0:4:5
    """
    job, frequencies = QuenchJob(given), given["frequencies"]
    if frequencies is None and (others := flags.given(*_OF_SPECTRUM)):
        raise click.UsageError(f"{others[0]} needs --frequencies")
    if frequencies is not None and (not job.runs or len(np.unique(given["times"])) < 3):
        raise click.UsageError("--frequencies needs --run, and at least three times")
    if frequencies is not None and given["output"] and given["output"].suffix.lower() != ".json":
        raise click.UsageError("with --frequencies, --output needs a .json file")
    observables, own = {name: _operator(name, job) for name in job.names}, _operator(source, job)
    if given["positions"] is not None and len(given["positions"]) != len(observables):
        raise click.UsageError(f"--positions needs one for each of {len(observables)} observables")
    fermionic = bool(_LADDER.fullmatch(source)) if fermionic is None else fermionic
    experiment = plan_correlator(
        observables=observables, source=own, retarded=retarded, fermionic=fermionic, **job.arguments
    )

    def spectrum(result: Any) -> Any:
        return result.spectrum(frequencies, **{name: given[name] for name in _OF_SPECTRUM})

    scale = np.abs(own.coeffs).sum() * max(np.abs(a.coeffs).sum() for a in observables.values())
    job.finish(experiment, scale, None if frequencies is None else spectrum)
