"""``avgdrift simulate``."""

from typing import Any

import click

from qiskit_avgdrift.experiments.accuracy.inputs import NAMED_STATES
from qiskit_avgdrift.experiments.accuracy.measured_errors import (
    ENGINES,
    estimate_errors,
    require_room,
)
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import BASELINE, report
from qiskit_avgdrift.interfaces.grouping import decomposition_of
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.support.checks import generator
from qiskit_avgdrift.support.tables import Table

_ERRORS = ("infidelity", "signal_error")


@click.command(cls=Command)
@flags.hamiltonian
@flags.method
@click.option(
    "--states",
    "num_states",
    type=flags.COUNT,
    default=10,
    help="The number of random input states.",
)
@click.option(
    "--circuits",
    "--trajectories",
    type=flags.COUNT,
    default=100,
    help="The number of random circuits for each input state.",
)
@click.option(
    "--inputs",
    type=click.Choice(NAMED_STATES),
    help="Measure the errors on these inputs, while the predictions stay those for "
    "``--state``. ``fixed_number`` means random states of one particle number. By "
    "default ``--state`` gives the inputs.",
)
@click.option(
    "--engine",
    type=click.Choice(ENGINES),
    default="native",
    help="The simulator: ``native`` applies the groups directly, and ``aer`` runs their "
    "circuits on Qiskit Aer.",
)
@flags.seed
@flags.scheduler
def simulate(inputs: str | None, seed: int | None, **given: Any) -> None:
    """Measure a method's errors by simulation, and compare them with the predictions.

    The command simulates the circuits on statevectors, and reports their infidelity and signal
    error against the exact evolution. It does the same for term-by-term qDRIFT. It uses 100 steps,
    unless you give the steps or a target.

    For example::

        avgdrift simulate syk:4 --steps 50 --seed 1
        avgdrift simulate H2 --sampling systematic --state hartree_fock
    """
    electrons, needs_electrons = None, inputs in NAMED_STATES[1:]
    if needs_electrons and not flags.given("state"):
        # The electrons then describe only what is measured, and promise nothing.
        electrons = given.pop("electrons")
    job = flags.Job(given)
    require_room(job.terms.num_qubits)
    if needs_electrons and electrons is None and job.settings.electrons is None:
        electrons = job.electrons
        if electrons is None:
            raise click.UsageError(f"--inputs {inputs} needs --electrons for this Hamiltonian")
    shared = {
        "num_states": given["num_states"],
        "circuits": given["circuits"],
        "engine": given["engine"],
        "seed": int(generator(None).integers(2**63)) if seed is None else seed,
        "states": inputs,
        "electrons": electrons,
        "spin_order": job.settings.spin_order,
        "client": given["scheduler"],
    }
    decomposition = job.decomposition(num_steps=100)
    steps = job.steps(decomposition, num_steps=100)
    layers = steps * max(1, decomposition.scheduler.split(job.sampling).length)
    single = Options(num_steps=layers, grouping="single", shift=False).replace(
        **{name: getattr(job.settings, name) for name in ("state", "electrons", "spin_order")}
    )
    methods = [
        (f"{decomposition.grouping}, {given['sampling']}", decomposition, steps, job.sampling),
        (BASELINE, decomposition_of(job.terms, single), layers, "iid"),
    ]
    entries, rows = [], []
    for name, groups, count, sampling in methods:
        result = estimate_errors(groups, job.time, count, sampling=sampling, **shared)
        kind = result.prediction.basis
        entry = {"method": name, "num_steps": count, "bound_applies": result.bound_applies}
        for error in _ERRORS:
            figures = [getattr(result, key) for key in (error, f"{error}_stderr")]
            figures.append(getattr(result.prediction, error))
            entry |= dict(zip((error, f"{error}_stderr", f"{error}_{kind}"), figures, strict=True))
            rows.append((name, count, error.replace("_", " "), *figures, kind))
        entries.append(entry)
    header = ("method", "steps", "error", "measured", "std. error", "predicted", "basis")
    caveat = ""
    if inputs not in (None, given["state"]):
        caveat = f"Predictions are for {decomposition.inputs} inputs, and do not cover these."
    data = {
        "num_qubits": job.terms.num_qubits,
        "time": job.time,
        **entries[0],
        "qdrift": entries[1],
    }
    measured = inputs or decomposition.inputs
    title = f"{job.terms.num_qubits} qubits, time {job.time:.4g}, inputs: {measured}"
    report(given["as_json"], data, title, Table(header, rows), caveat)
