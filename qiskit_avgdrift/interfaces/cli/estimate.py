"""``avgdrift estimate``."""

from typing import Any

from qiskit_avgdrift.experiments.energies.task import MARGIN
from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.energy import experiment_arguments, experiment_command
from qiskit_avgdrift.interfaces.cli.output import printed_plan, report
from qiskit_avgdrift.interfaces.energies import energy_cost


@experiment_command
@flags.details
def estimate(**given: Any) -> None:
    """Estimate the gates and shots of phase estimation, without building its circuits.

    The table gives the cost of ``avgdrift energy`` with the cheapest method that the planner finds,
    and with the grouped qDRIFT of Morisaki and Fujii ("the paper"). State preparation is not
    counted. For a fault-tolerant estimate, use ``--protocol phase --cost toffoli``. With a device,
    the default cost is ``two_qubit``.

    For example::

        avgdrift estimate H2 --precision 0.01
        avgdrift estimate H2 --protocol phase --cost toffoli --overlap 0.9
    """
    found = energy_cost(**experiment_arguments(given))
    is_phase = found.protocol == "phase"
    scope = f"The phase protocol for an overlap of {found.overlap:g}" if is_phase else "One round"
    title = (
        f"{scope} at precision {found.precision:g} (standard error {found.precision / MARGIN:g}):\n"
        f"{found.num_qubits} qubits, times up to {found.max_time:.4g}. Totals are over all shots.\n"
        f"Errors are estimated on {found.state}."
    )
    caveat = (
        "Preparing a state of that overlap is left out. Rz figures are those before any rounding."
        if is_phase
        else "One round is enough if the ground state holds about half of the state, with no "
        "close neighbour. For a smaller weight, give --overlap."
    )
    report(given["as_json"], found.summary(), title, printed_plan(found, given), caveat)
