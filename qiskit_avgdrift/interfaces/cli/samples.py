"""``avgdrift samples``."""

from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.devices import read_backend
from qiskit_avgdrift.interfaces.cli.output import json_text, printed_plan, report
from qiskit_avgdrift.interfaces.cli.primitives import sampler_for
from qiskit_avgdrift.interfaces.cli.quenches import job_with_state, read_range
from qiskit_avgdrift.interfaces.samples import DEFAULT_ERROR, OPTIONS, plan_samples
from qiskit_avgdrift.support.files import atomic_write, check_writable
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES

_STATE = click.Option(
    ["--state"],
    default="hartree_fock",
    help="The state at time zero: hartree_fock, neel, a label such as 0011, or a circuit in a .qpy "
    "or OpenQASM 2 .qasm file.",
)


@click.command()
@flags.hamiltonian
@click.option(
    "-t",
    "--times",
    callback=read_range,
    help="A list as 0.5,1,2, or first:last:count as 0:2:21. If not given, the plan chooses them "
    "for sample-based diagonalization.",
)
@click.option(
    "--error",
    type=float,
    help="With --times, the most total variation distance from the exact bitstrings, before shots "
    f"and noise.  [default: {DEFAULT_ERROR}]",
)
@flags.sampling
@click.option("--shots", type=flags.COUNT, help="The shots of each circuit.")
@flags.fractional_gates
@click.option("--max-gates", type=flags.COUNT, default=MAX_GATES, help="The limit on all gates.")
@click.option("--backend", help="Build for fake_torino and the like, or for ibm_NAME.")
@flags.run
@flags.details
@click.option("-o", "--output", type=click.Path(path_type=Path), help="A .json file, with counts.")
@flags.seed
def samples(output: Path | None, **given: Any) -> None:
    """Sample the bitstrings of an evolving state, for diagonalization or counting statistics.

    The rightmost bit is the Hamiltonian's qubit 0.
    """
    if output is not None and check_writable(output).suffix.lower() != ".json":
        raise click.UsageError(f"--output needs a .json file, not {output}")
    job, state = job_with_state(given)
    backend = given["backend"] and read_backend(given["backend"])
    own = ("times", "error", "budget", "circuits", "shots", "fractional_gates")
    arguments = {name: given[name] for name in own}
    arguments |= {name: getattr(job.settings, name) for name in (*OPTIONS, "cost")}
    experiment, result = plan_samples(job.terms, state, backend=backend, **arguments), None
    data = experiment.summary() | {"advice": experiment.advice.summary()}
    if backend is None if given["run"] is None else given["run"]:
        result = experiment.run(sampler_for("native", backend, given["seed"]))
        data |= result.summary()
    if output is not None:
        with atomic_write(output) as file:
            file.write(json_text(data).encode())
    report(
        given["as_json"],
        data,
        printed_plan(experiment, given),
        f"Wrote {output}." if output else result,
    )


flags.for_a_state(samples, _STATE)
