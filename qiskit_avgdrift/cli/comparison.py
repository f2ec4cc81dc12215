"""The figures that ``avgdrift compile`` prints: those of its circuits, beside qDRIFT's."""

from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_avgdrift.circuits.program import Resources
from qiskit_avgdrift.cli.options import Job
from qiskit_avgdrift.cli.output import BASELINE
from qiskit_avgdrift.decomposition import group_hamiltonian
from qiskit_avgdrift.options import DEFAULT_INFIDELITY
from qiskit_avgdrift.prediction.errors import Prediction
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.transpiler.clifford_t import (
    combined_infidelity,
    rotation_sequence,
    t_count_and_depth,
)

_LABELS = {
    "num_steps": "steps",
    "rz_depth": "Rz depth",
    "rz_count": "Rz count",
    "two_qubit": "two-qubit gates",
    "t_count": "T count",
    "t_depth": "T depth",
    "device_two_qubit": "two-qubit gates on the device",
    "device_two_qubit_depth": "two-qubit depth on the device",
}


def _means(names: Sequence[str], rows: Iterable[Sequence[float]]) -> dict[str, Any]:
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return {name: round(sum(column) / len(column)) for name, column in columns}


def resource_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Count the synthesized circuits' gates, as means."""
    rows = [
        (c.depth(lambda i: i.name == "rz"), *(c.count_ops().get(name, 0) for name in ("rz", "cx")))
        for c in circuits
    ]
    return _means(Resources._fields, rows)


def t_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Count T gates and layers, as means."""
    return _means(("t_count", "t_depth"), map(t_count_and_depth, circuits))


def device_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Count a device's two-qubit gates and layers, as means."""

    def is_two_qubit(instruction: CircuitInstruction) -> bool:
        return len(instruction.qubits) == 2

    rows = [(circuit.size(is_two_qubit), circuit.depth(is_two_qubit)) for circuit in circuits]
    return _means(("device_two_qubit", "device_two_qubit_depth"), rows)


def error_figures(prediction: Prediction, rotation_error: float) -> dict[str, Any]:
    """Name the predicted errors as bounds or estimates, with that of any approximate rotations."""
    kind = prediction.basis
    return {
        f"infidelity_{kind}": combined_infidelity(prediction.infidelity, rotation_error),
        f"signal_error_{kind}": prediction.signal_error + rotation_error,
    }


def baseline_figures(job: Job, ours: Prediction, rotation_error: float) -> dict[str, Any]:
    """Estimate term-by-term qDRIFT's figures at our bound; at the target where that is looser."""
    single = group_hamiltonian(job.terms, "single")
    name = "signal_error" if "signal_error" in job.length else "infidelity"
    error = getattr(ours, name) * (1 + 1e-12)
    if not (ours.is_bound and error):
        error = job.length.get(name) or (error if job.length else 0) or DEFAULT_INFIDELITY
    steps = single.steps_for(job.time, **{name: error})
    figures = {"num_steps": steps, **_means(Resources._fields, [single.resources(steps)])}
    figures |= error_figures(single.predict(job.time, steps), rotation_error)
    if rotation_error and figures["rz_count"]:
        angle = 2 * job.time * job.terms.l1_norm / steps
        each, _ = t_count_and_depth(rotation_sequence(angle, rotation_error / figures["rz_count"]))
        figures |= {"t_count": each * figures["rz_count"], "t_depth": each * figures["rz_depth"]}
    return figures


def comparison_table(name: str, ours: dict[str, Any], theirs: dict[str, Any]) -> Table:
    """Set our figures beside the baseline's."""
    rows = [
        (_LABELS.get(key, key.replace("_", " ")), ours.get(key), theirs.get(key))
        for key in ours | theirs
    ]
    return Table(("", name, BASELINE), rows)
