"""The figures that ``avgdrift compile`` prints: those of its circuits, beside qDRIFT's."""

from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.errors.estimates import Prediction
from qiskit_avgdrift.interfaces.cli.flags import Job
from qiskit_avgdrift.interfaces.cli.output import BASELINE
from qiskit_avgdrift.interfaces.grouping import decomposition_of
from qiskit_avgdrift.interfaces.options import DEFAULT_INFIDELITY, Options
from qiskit_avgdrift.interfaces.transpiler.clifford_t import sampling_budget
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.synthesis.budgets import resources_of
from qiskit_avgdrift.synthesis.export import layouts_of
from qiskit_avgdrift.synthesis.rotations import estimate_t_count, t_count_and_depth
from qiskit_avgdrift.synthesis.routing.router import two_qubit_figures

_LABELS = {
    "num_steps": "steps",
    "rz_depth": "Rz depth",
    "rz_count": "Rz count",
    "two_qubit": "two-qubit gates",
    "two_qubit_depth": "two-qubit depth",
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
    rows = [list(resources_of(circuit).by_name().values()) for circuit in circuits]
    return _means(("rz_depth", "rz_count", "two_qubit", "two_qubit_depth"), rows)


def t_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Count T gates and layers, as means."""
    return _means(("t_count", "t_depth"), map(t_count_and_depth, circuits))


def device_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Count a device's two-qubit gates and layers, as means."""
    return _means(("device_two_qubit", "device_two_qubit_depth"), map(two_qubit_figures, circuits))


def layout_figures(circuits: Sequence[QuantumCircuit]) -> dict[str, Any]:
    """Give the device's qubits at the start and at the end; for several circuits, a list each."""
    layouts = [layouts_of(circuit) for circuit in circuits]
    if len(layouts) == 1:
        return layouts[0]
    return {name: [each[name] for each in layouts] for name in layouts[0]}


def error_figures(prediction: Prediction, for_rotations: float) -> dict[str, Any]:
    """Name the predicted errors as bounds or estimates, with that of any approximate rotations."""
    kind = prediction.basis
    return {
        f"infidelity_{kind}": prediction.infidelity + for_rotations,
        f"signal_error_{kind}": prediction.signal_error + for_rotations / 2,
    }


def baseline_figures(job: Job, ours: Prediction, for_rotations: float) -> dict[str, Any]:
    """Estimate term-by-term qDRIFT's figures at our bound; at the target where that is looser."""
    inputs = {name: getattr(job.settings, name) for name in ("state", "electrons", "spin_order")}
    single = decomposition_of(
        job.terms, Options(num_steps=1, grouping="single", shift=False, **inputs)
    )
    name = "signal_error" if "signal_error" in job.length else "infidelity"
    error = getattr(ours, name) * (1 + 1e-12)
    if not (ours.is_bound and error):
        error = job.length.get(name) or (error if job.length else 0) or DEFAULT_INFIDELITY
        if for_rotations:
            error, for_rotations = sampling_budget(error), error - sampling_budget(error)
    steps = single.steps_for(job.time, **{name: error})
    resources = {key: round(value) for key, value in single.resources(steps).by_name().items()}
    figures = {"num_steps": steps, **resources}
    figures |= error_figures(single.predict(job.time, steps), for_rotations)
    if for_rotations and (rotations := figures["rz_count"]):
        t_count = estimate_t_count(rotations, for_rotations)
        figures["t_count"] = round(t_count)
        figures["t_depth"] = round(t_count * figures["rz_depth"] / rotations)
    return figures


def comparison_table(name: str, ours: dict[str, Any], theirs: dict[str, Any]) -> Table:
    """Set our figures beside the baseline's."""
    rows = [
        (_LABELS.get(key, key.replace("_", " ")), ours.get(key), theirs.get(key))
        for key in ours | theirs
    ]
    return Table(("", name, BASELINE), rows)
