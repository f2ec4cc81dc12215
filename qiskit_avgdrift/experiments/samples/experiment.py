"""``SampleExperiment``: the measured circuits of an evolving state, for a sampler."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.experiments.experiment import Experiment
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome
from qiskit_avgdrift.experiments.printed_plans import (
    PrintedPlan,
    dropout_lines,
    few_times,
    rest_note,
)
from qiskit_avgdrift.experiments.samples.circuits import Measured, PlannedCircuit, built
from qiskit_avgdrift.experiments.samples.result import Origin, SampleResult
from qiskit_avgdrift.planning.advice import LOST_LOSS, Advice, reported
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.simulation.ideal_shots import ideal_shots
from qiskit_avgdrift.support.checks import generator, positive_integer
from qiskit_avgdrift.support.progress import progress, shows_progress
from qiskit_avgdrift.support.tables import Report, Table
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.excitations.gates import REGISTER
from qiskit_avgdrift.synthesis.program import Resources

#: Unless shots are given, all circuits of a series share so many, as do those of each given time.
DEFAULT_SHOTS = 12_000


@dataclass(eq=False, repr=False)
class SampleExperiment(Experiment[SampleResult], PrintedPlan):
    """The circuits that :func:`plan_samples` chose, for a ``SamplerV2``.

    Each prepares the state, evolves it, and measures the Hamiltonian's qubit k into bit k of the
    register ``meas``. :meth:`pubs`, :meth:`jobs` and :meth:`run` take the option ``shots``, which
    are those of each circuit.

    Attributes:
        method: The name of the method.
        times: The times as they were given, or else the time of each circuit.
        errors: For each time, the expected total variation distance of the bitstrings from the
            exact ones, before shots and noise. None for the circuits of sample-based
            diagonalization, which have no error target.
        evidence: The :class:`Evidence` for each of those errors.
        dropped: The methods that did not apply, each with its ``method`` and ``reason``.
    """

    method: str
    times: np.ndarray
    errors: np.ndarray | None
    evidence: tuple[Evidence, ...] | None
    dropped: tuple[Dropout, ...]
    _measured: list[PlannedCircuit]
    _origin: Origin
    _has_free_times: bool
    _shots: int | None
    _target: Any

    kind = "samples"
    _records = (Measured, Origin)

    def _saved_fields(self) -> dict[str, Any]:
        fields = {name.lstrip("_"): each for name, each in super()._saved_fields().items()}
        return fields | {"measured": list(map(built, self._measured))}

    @classmethod
    def _restored(cls, measured: list[Measured], **fields: Any) -> SampleExperiment:
        def named(bare: QuantumCircuit) -> QuantumCircuit:
            circuit = QuantumCircuit(*bare.qregs, ClassicalRegister(bare.num_clbits, REGISTER))
            return circuit.compose(bare)

        fields["measured"] = [each._replace(circuit=named(each.circuit)) for each in measured]
        return cls(*(fields[name.lstrip("_")] for name in cls.__match_args__))

    @property
    def circuits(self) -> list[QuantumCircuit]:
        """Copies of the circuits, from the earliest time on."""
        return [each.circuit.copy() for each in self._measured]

    @property
    def resources(self) -> Resources:
        """The most of each resource that any circuit takes."""
        return _most(self._measured)

    def _shots_of(self, shots: int | None) -> list[int]:
        if shots := self._shots if shots is None else positive_integer("shots", shots):
            return [shots] * len(self._measured)
        return [math.ceil(DEFAULT_SHOTS / len(own)) for own in self._groups for _ in own]

    @cached_property
    def _groups(self) -> list[list[PlannedCircuit]]:
        """The circuits of each given time in ascending order, or else all as one group."""
        groups: dict[float | None, list[PlannedCircuit]] = {}
        for each in self._measured:
            groups.setdefault(None if self._has_free_times else each.time, []).append(each)
        return list(groups.values())

    def _pubs(self, shots: int | None = None) -> Iterator[SamplerPub]:
        for each, own in zip(self._measured, self._shots_of(shots), strict=True):
            yield SamplerPub(each.circuit, None, own)

    @property
    def _num_pubs(self) -> int:
        return len(self._measured)

    def run(self, sampler: Any = None, *, shots: int | None = None) -> SampleResult:  # type: ignore[override]
        """Send :meth:`jobs` to a ``SamplerV2``, and :meth:`read` the results.

        Args:
            sampler: The sampler. If it has a seed, each circuit gets its own from that. Without
                one, Aer simulates the circuits without noise, from the experiment's seed.
            shots: The shots of each circuit.
        """
        if sampler is not None:
            return super().run(sampler, shots=shots)
        circuits, rng = [e.circuit for e in self._measured], generator(self._origin.seed)
        found = []
        with progress("Running the circuits", len(circuits)) as advance:
            for bits in ideal_shots(circuits, self._shots_of(shots), rng):
                found.append(bits)
                advance(1)
        return self._result(found)

    def _answer(self, outcomes: Sequence[Outcome]) -> SampleResult:
        width = self._origin.hamiltonian.num_qubits
        if any(each.bits.num_bits != width or each.bits.shape for each in outcomes):
            raise ValueError("the results are not those of these PUBs, in their order")
        return self._result([each.bits for each in outcomes])

    def _result(self, found: Sequence[BitArray]) -> SampleResult:
        by_time: dict[float, list[BitArray]] = {}
        for each, bits in zip(self._measured, found, strict=True):
            by_time.setdefault(each.time, []).append(bits)
        own = tuple(BitArray.concatenate_shots(by_time[time]) for time in self.times.tolist())
        about = (self.method, len(found), max(e.steps for e in self._measured), self.resources)
        return SampleResult(
            BitArray.concatenate_shots(found), self.times.copy(), own, self._origin, *about
        )

    def summary(self) -> dict[str, Any]:
        """Return the figures by name. Those of each time are of its longest circuit."""
        errors = {}
        if self.errors is not None and self.evidence is not None:
            stated = zip(self.times.tolist(), self.errors.tolist(), self.evidence, strict=True)
            errors = {time: {"error": error, "evidence": e.value} for time, error, e in stated}
        rows = []
        for own in self._groups:
            row = {"time": own[-1].time, "circuits": len(own), "steps": max(e.steps for e in own)}
            gates = {name: round(count) for name, count in _most(own).by_name().items()}
            rows.append(row | gates | errors.get(own[-1].time, {}))
        about = {"method": self.method, "state": self._origin.state, "circuits": self._num_pubs}
        longest = {name: round(count) for name, count in self.resources.by_name().items()}
        return about | {"times": self.times.tolist(), "resources": longest, "by_time": rows}

    @cached_property
    @shows_progress("Preparing the advice")
    def advice(self) -> Advice:
        """The share of shots with a fault, by the backend's error rates, and the machine time."""
        calibration, shots = Calibration(self._target), np.array(self._shots_of(None))
        advice, circuits = Advice(0.0, 0.0), [each.circuit for each in self._measured]
        seconds = [calibration.shot_time(each) or 0.0 for each in circuits] @ shots
        figures: dict[str, Any] = {
            "shots": int(shots.sum()),
            "machine_time": float(seconds) or None,
        }
        if not calibration.usual_error:
            return advice.completed(
                "No error rates are known, so the noise is not estimated.", **figures
            )
        clean = float(
            np.average([_fidelity(each, calibration) for each in circuits], weights=shots)
        )
        outlook = f"Expect {clean:.0%} of the shots to meet no error of a gate or a measurement."
        if clean < math.exp(-LOST_LOSS):
            figures["warning"] = (
                "Nearly every shot meets an error on this device: lower the budget."
            )
        return Advice(1 - clean, 1 - clean).completed(outlook, **figures)

    def _report(self, is_brief: bool) -> Report:
        rows, title = self.summary()["by_time"], f"{self.method}, from {self._origin.state}"
        shown = [rows[place] for place in few_times([row["time"] for row in rows], is_brief)]
        if self._has_free_times and len(self.times) > 1:
            rows[0]["time"] = f"{self.times[0]:.3g} to {self.times[-1]:.3g}"
        names = [name for name in rows[0] if "rz" not in name]
        header = [name.replace("two_", "two-").replace("_", " ") for name in names]
        table = Table(header, [[row[name] for name in names] for row in shown])
        notes = [rest_note(f"{len(shown)} of {len(rows):,} times")] * (len(shown) < len(rows))
        notes += dropout_lines(self.dropped, is_brief)
        if self.errors is None:
            notes.insert(0, "These circuits spread the state, and make no claim to be accurate.")
        return reported(self.advice if self._target is not None else None, title, table, *notes)


def _most(circuits: Sequence[PlannedCircuit]) -> Resources:
    return Resources(*np.max([[*e.resources.by_name().values()] for e in circuits], 0).tolist())


def _fidelity(circuit: QuantumCircuit, calibration: Calibration) -> float:
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    uses = ((each.name, tuple(map(numbers.__getitem__, each.qubits))) for each in circuit.data)
    return math.prod(1 - calibration.error(*each) for each in uses)
