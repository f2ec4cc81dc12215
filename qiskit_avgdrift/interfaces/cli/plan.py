"""``avgdrift plan``."""

from typing import Any

import click

from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.output import printed_plan, report
from qiskit_avgdrift.interfaces.options import DEFAULT_INFIDELITY
from qiskit_avgdrift.interfaces.plan import plan
from qiskit_avgdrift.interfaces.plans import Plan
from qiskit_avgdrift.support.tables import wrapped


def make_plan(job: flags.Job, **more: Any) -> Plan:
    """Plan a job, at the default target if it names none."""
    # The planner chooses the shift and the orbitals, unless a flag fixes them.
    names = ["cost", "effort", "state", "electrons", "spin_order", "backend", "fit"]
    names += [name for name in ("shift", "orbitals") if flags.given(name)]
    given = {name: getattr(job.settings, name) for name in names}
    if job.backend is not None:
        # The target has the durations too, and so gives the machine time.
        given["backend"] = job.device["target"]
    target = job.length or {"infidelity": DEFAULT_INFIDELITY}
    return plan(job.terms, job.time, **given | target | more)


@click.command("plan")
@flags.hamiltonian
@flags.target
@flags.budget
@flags.device
@flags.fractional_gates
@flags.fit
@flags.details
@click.option(
    "--simulate/--no-simulate",
    default=True,
    help="Correct estimates by simulating the system, or pieces of it.",
)
@click.option("--bounds-only", is_flag=True, help="Consider only methods with a proved bound.")
def plan_command(simulate: bool, bounds_only: bool, **given: Any) -> None:
    """Compare qDRIFT, the groupings, hybrids and Trotter at one error (0.01) or budget."""
    job = flags.Job(given)
    result = make_plan(job, simulate=simulate, bounds_only=bounds_only)
    data = {"time": job.time, **result.target.keywords, "synthesis": result.synthesis.settings}
    data["candidates"] = [candidate.summary() for candidate in result.candidates]
    data["dropped"] = [each._asdict() for each in result.dropped]
    if result.advice is not None:
        data["advice"] = result.advice.summary()
    order = "Cheapest" if result.budget is None else "Least error"
    title = f"{order} first, for time {job.time:.4g}. Gate counts are estimates."
    flag = "--fit" if result.synthesis.fit else "--plan"
    if result.budget is not None:
        data["budget"], flag = result.budget, "--budget"
    use = f"Use {result.synthesis!r}, or compile with {flag}."
    # A warning stays the first line.
    warning, table = result.advice and result.advice.warning, str(printed_plan(result, given))
    report(given["as_json"], data, warning, title, table.removeprefix(wrapped(f"{warning}\n")), use)
