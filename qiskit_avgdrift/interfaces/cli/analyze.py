"""``avgdrift analyze``."""

from typing import Any

import click

from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import report
from qiskit_avgdrift.support.files import check_writable
from qiskit_avgdrift.support.tables import Table

_LABELS = {
    "num_qubits": "qubits",
    "num_terms": "terms",
    "num_groups": "groups",
    "l1_norm": "l1 norm",
    "improvement_factor": "improvement factor I_M",
    "improvement_limit": "limit on I_M at Rz depth one",
    "num_steps": "steps",
}


@click.command(cls=Command)
@flags.hamiltonian
@flags.method
@click.option(
    "--save",
    type=click.Path(),
    help="Write the decomposition (the groups and their probabilities) to this .npz file.",
)
def analyze(save: str | None, **given: Any) -> None:
    """Group a Hamiltonian's terms, and show how much that saves over plain qDRIFT.

    The improvement factor I_M says how many times fewer steps the groups need than term-by-term
    qDRIFT, at equal error. The predicted errors are for 100 steps, unless you give the steps or a
    target. Other commands accept the file from ``--save`` as their HAMILTONIAN.

    For example::

        avgdrift analyze H2 --save h2.npz
        avgdrift analyze syk:6 --grouping packets --infidelity 1e-3
    """
    if save is not None:
        check_writable(save)
    job = flags.Job(given)
    decomposition = job.decomposition(num_steps=100)
    if save is not None:
        decomposition.save(save)
    steps = job.steps(decomposition, num_steps=100)
    prediction = decomposition.predict(job.time, steps, job.sampling)
    kind = prediction.basis
    data = decomposition.summary() | {"time": job.time, "num_steps": steps}
    data[f"infidelity_{kind}"], data[f"signal_error_{kind}"] = prediction[:2]
    rows = [(_LABELS.get(key, key.replace("_", " ")), value) for key, value in data.items()]
    report(given["as_json"], data, Table(("", ""), rows))
