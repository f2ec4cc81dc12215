"""``avgdrift plan``."""

from typing import Any

import click

from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.help_text import Command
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


@click.command("plan", cls=Command)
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
    help="Refine the error estimates by simulating the system, or small parts of it.",
)
@click.option(
    "--bounds-only", is_flag=True, help="Consider only methods whose error has a proved bound."
)
def plan_command(simulate: bool, bounds_only: bool, **given: Any) -> None:
    """Compare the methods for exp(-iHt) at one error or within one budget.

    The table lists Trotter formulas, qDRIFT and partially randomized formulas, best first, with
    their estimated gate counts. The column "basis" gives the evidence for each error: a proved
    bound or an estimate. The target is an infidelity of 0.01 unless you give another, or a budget.
    To build the best method's circuit, use ``avgdrift compile --plan``.

    For example::

        # The fewest two-qubit gates for an infidelity of 0.001
        avgdrift plan ising:4 --time 2 --infidelity 1e-3 --cost two_qubit
        # The least error within 60 two-qubit gates
        avgdrift plan ising:4 --time 2 --budget 60 --cost two_qubit
    """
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
