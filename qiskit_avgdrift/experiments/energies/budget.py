"""What an energy experiment costs, without building it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.experiments.energies.phase_design import ROTATION_INFIDELITY, PhaseDesign
from qiskit_avgdrift.experiments.energies.phase_tuner import PhaseSearch
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.schedules import (
    EnergySchedule,
    logical_counts,
    phase_schedule,
    scan_schedule,
)
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.step_costs import Repetition, ToffoliCosts
from qiskit_avgdrift.experiments.energies.target import EnergyTarget
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.experiments.printed_plans import PrintedPlan, rest_note
from qiskit_avgdrift.support.tables import Report, Table
from qiskit_avgdrift.synthesis.costs import CostLike, as_cost
from qiskit_avgdrift.synthesis.rotations import estimate_t_count

_LABELS = ("Rz depth", "rotations", "two-qubit gates", "T gates")
_COUNTS = {"cczCount": "Toffoli gates", "tCount": "T gates", "measurementCount": "measurements"}
_OF_SCHEDULE = {
    "step": "step",
    "samples_per_step": "samples per step",
    "angle_bits": "angle bits",
    "damping": "damping rate",
    "trotter_bias": "Trotter bias",
    "bias": "whole bias",
}
_OF_RANGE = (
    "The ground state is too large to simulate: figures are for the worst of some plausible ones."
)


class Gates(NamedTuple):
    """Estimated layers of Rz gates, Rz gates, two-qubit gates, and T gates in the place of Rz."""

    rz_depth: float
    rz_count: float
    two_qubit: float
    t_count: float


class Toffolis(NamedTuple):
    """Logical qubits, and estimated Toffoli gates in all and in the longest circuit.

    Two T gates count as one Toffoli gate.
    """

    logical_qubits: int
    total: float
    longest: float


@dataclass(frozen=True)
class MethodCost:
    """The cost of a ground energy by one method, without state preparation.

    Attributes:
        method: Its grouping and sampling.
        circuits: The circuits to compile, exactly.
        shots: The shots of them all, exactly.
        num_steps: The steps of the longest circuit.
        basis: The evidence that those steps meet the target: a bound, or an estimate.
        longest: The gates of the longest circuit.
        total: The gates of all shots together.
        toffolis: With ``cost="toffoli"``, the Toffoli count, followed by those of the same circuits
            with fewer ancillas.
        by_state: For the phase protocol without simulation, each plausible ground state, and the
            total cost if qDRIFT were planned for it alone. All other figures are for the worst.
        schedules: The shots and what each takes, for each step length: one for the phase protocol,
            and two for the spectrum.
    """

    method: str
    circuits: int
    shots: int
    num_steps: int
    basis: str
    longest: Gates
    total: Gates
    toffolis: tuple[Toffolis, ...] = ()
    by_state: tuple[tuple[str, float], ...] = ()
    schedules: tuple[EnergySchedule, ...] = field(default=(), repr=False)

    @classmethod
    def of(cls, scans: tuple[Scan, Scan]) -> MethodCost:
        """Return the cost of the circuits of one round."""
        total, fine = np.zeros(len(Gates._fields)), scans[1]
        for scan in scans:
            each = [_gates(scan, multiple) for multiple in scan.multiples.tolist()]
            total += scan.circuits_per_time * scan.shots * np.sum(each, axis=0)
        return cls(
            fine.method.name,
            sum(scan.num_circuits for scan in scans),
            sum(scan.num_circuits * scan.shots for scan in scans),
            fine.method.num_steps * int(fine.multiples[-1]),
            fine.method.basis,
            _gates(fine, int(fine.multiples[-1])),
            Gates(*total.tolist()),
            schedules=tuple(map(scan_schedule, scans)),
        )

    @classmethod
    def of_recipe(
        cls, recipe: PhaseDesign, is_toffoli: bool, cost: CostLike = "rz_depth"
    ) -> MethodCost:
        """Count the phase protocol. Unless in Toffoli gates, each state gets ``cost``."""
        design = recipe
        rounds, resources = design.rounds, design.resources()
        longest, count = _with_t_gates(*resources), rounds.total_time / rounds.max_time
        total = Gates(*(count * each for each in longest))

        def counted(repetition: Repetition) -> Toffolis:
            each = design._replace(repetition=repetition)
            qubits = design.decomposition.num_qubits + 1 + repetition.ancillas
            return Toffolis(qubits, each.total_cost, each.cost(rounds.max_time))

        ways = (design.repetition, *design.trade) if is_toffoli else ()
        toffolis, shots = tuple(map(counted, ways)), rounds.total_shots
        worst = toffolis[0].total if toffolis else count * float(as_cost(cost).of(resources))
        by_state = tuple((state, share * worst) for state, share in design.shares)
        about = (design.name, shots, shots, design.num_steps, design.basis)
        schedules = (phase_schedule(design, longest[:3]),)
        return cls(*about, longest, total, toffolis, by_state, schedules)

    @property
    def logical_counts(self) -> dict[str, dict[str, int]] | None:
        """The qubits, Toffoli gates, T gates and measurements, for a physical resource estimator.

        Those under ``"longest"`` are of the longest shot, and those under ``"total"`` of all. Each
        is a mapping that ``qdk.estimator.LogicalCounts`` takes. Every rotation is in the T gates.
        """
        return logical_counts(self.schedules) if self.schedules else None

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, and under ``"basis"`` what kind of figure each is."""
        kinds = {"circuits": "exact", "shots": "exact", "num_steps": self.basis}
        return asdict(self) | {
            "basis": kinds | dict.fromkeys(("longest", "total"), "estimate"),
            "longest": self.longest._asdict(),
            "total": self.total._asdict(),
            "toffolis": [each._asdict() for each in self.toffolis],
            "by_state": dict(self.by_state),
            "schedules": [each.summary() for each in self.schedules],
            "logical_counts": self.logical_counts,
        }

    def _rows(self, is_brief: bool) -> Iterator[tuple[str, Any]]:
        """Yield the label and the figure of each printed row."""
        yield from (("method", self.method), ("circuits", self.circuits), ("shots", self.shots))
        yield from (("longest: steps", self.num_steps), ("their evidence", self.basis))
        if self.toffolis:
            yield "logical qubits", self.toffolis[0].logical_qubits
            yield "longest: Toffoli + T / 2", self.toffolis[0].longest
            yield "total: Toffoli + T / 2", self.toffolis[0].total
        if self.toffolis and (counts := self.logical_counts):
            for name, label in _COUNTS.items():
                yield f"total: {label}", float(counts["total"][name])
        if is_brief and self.toffolis:
            return
        for part in ("total",) if is_brief else ("longest", "total"):
            for label, count in zip(_LABELS, getattr(self, part), strict=True):
                yield f"{part}{', without adders' * bool(self.toffolis)}: {label}", float(count)
        for schedule in () if is_brief else self.schedules[-1:]:
            yield from ((label, getattr(schedule, name)) for name, label in _OF_SCHEDULE.items())


def _gates(scan: Scan, multiple: int) -> Gates:
    return _with_t_gates(*scan.resources(multiple))


def _with_t_gates(depth: float, rotations: float, two_qubit: float) -> Gates:
    return Gates(depth, rotations, two_qubit, estimate_t_count(rotations, ROTATION_INFIDELITY))


def _with_toffolis(
    cost: MethodCost, scans: tuple[Scan, Scan], task: Task, target: EnergyTarget
) -> MethodCost:
    """Count a spectrum's circuits with a phase gradient, or by their T gates if those are fewer."""
    method, width = scans[0].method, task.terms.num_qubits + 1
    found = [Toffolis(width, cost.total.t_count / 2, cost.longest.t_count / 2)]
    steps = method.decomposition.steps
    if steps.are_rz_layers and len(steps.blocks) > 1:
        sample = GroundPeak(task.system).sample(method.method.fragments)
        costs, total, longest, ancillas = ToffoliCosts(steps, sample, target.ancillas), 0.0, 0.0, 0
        schedules = []
        for scan in scans:
            step = scan.interval / (2 * scan.method.num_steps)
            each = costs.within(method.split, step, ROTATION_INFIDELITY / 2 / scan.times[-1])
            if each is None:
                return replace(cost, toffolis=tuple(found))
            gates = scan.num_steps * each.cost + each.once
            total += scan.circuits_per_time * scan.shots * float(gates.sum())
            longest, ancillas = float(gates[-1]), max(ancillas, each.ancillas)
            schedules.append(scan_schedule(scan, each))
        if total < found[0].total:
            cost = replace(cost, schedules=tuple(schedules))
            found.insert(0, Toffolis(width + ancillas, total, longest))
    return replace(cost, toffolis=tuple(found))


@dataclass(frozen=True, repr=False)
class EnergyCost(PrintedPlan):
    """The result of :func:`energy_cost`. For the spectrum protocol it covers the first round.

    Attributes:
        precision: The error aimed at, which is four standard errors.
        num_qubits: The width of the circuits, with the control.
        max_time: The longest time. Each branch of a circuit evolves for half of it.
        paper: The :class:`MethodCost` of Morisaki and Fujii's method: independent qDRIFT samples of
            their groups (packets).
        best: The :class:`MethodCost` of the method that the planner chose.
        protocol: ``"spectrum"`` or ``"phase"``.
        state: The state that errors were estimated on, in words.
        overlap: For the phase protocol, the assumed squared overlap with the ground state.
        independent: For that protocol, the least cost of independent qDRIFT samples alone. They do
            not bias the energy, so this figure does not depend on an estimate of Trotter error.
    """

    precision: float
    num_qubits: int
    max_time: float
    paper: MethodCost
    best: MethodCost
    protocol: str = "spectrum"
    state: str = ""
    overlap: float | None = None
    independent: MethodCost | None = None

    @property
    def toffolis(self) -> float | None:
        """With ``cost="toffoli"``, the best method's Toffoli gates over all shots."""
        return self.best.toffolis[0].total if self.best.toffolis else None

    @property
    def logical_qubits(self) -> int:
        """The best method's qubits, with the control and all ancillas."""
        return self.best.toffolis[0].logical_qubits if self.best.toffolis else self.num_qubits

    @property
    def cost_range(self) -> tuple[float, float] | None:
        """The least and the most of ``best.by_state``, in the unit of the option ``cost``."""
        costs = [cost for _, cost in self.best.by_state]
        return (min(costs), max(costs)) if costs else None

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        figures = {
            k: v.summary() if isinstance(v, MethodCost) else v for k, v in vars(self).items()
        }
        counts = {"toffolis": self.toffolis, "logical_qubits": self.logical_qubits}
        figures["cost_range"] = self.cost_range and list(self.cost_range)
        return figures | (counts if self.best.toffolis else {})

    def _report(self, is_brief: bool) -> Report:
        named = {"the paper's": self.paper, "qDRIFT alone": self.independent, "best": self.best}
        costs = {name: cost for name, cost in named.items() if cost is not None}
        columns = [dict(each._rows(is_brief)) for each in costs.values()]
        for qubits, total, _ in () if is_brief else self.best.toffolis[1:]:
            columns[-1][f"total on {qubits} qubits"] = total
        by_state = [dict(each.by_state) for each in costs.values()]
        # A formula costs the same in every state, so qDRIFT's cost settles the order.
        states = sorted(
            by_state[-1], key=lambda name: [each.get(name, 0) for each in by_state[::-1]]
        )
        for state in states[:1] + states[-1:] if is_brief else states:
            for column, own in zip(columns, by_state, strict=True):
                column[f"cost for {state}"] = own.get(state)
        cells = ([label, *(each.get(label) for each in columns)] for label in columns[-1])
        rows = [[f"{x:.3g}" if isinstance(x, float) else x for x in row] for row in cells]
        notes = ["Circuits, shots and qubits are counted. Gates and errors are estimates."]
        if self.cost_range is not None:
            span = " to ".join(dict.fromkeys(f"{each:.3g}" for each in self.cost_range))
            notes += [_OF_RANGE, f"With qDRIFT planned for each, the best method costs {span}."]
        notes += [rest_note("the main figures")] * is_brief
        return Report([Table(("", *costs), rows), *notes])


def cost_of(task: Task, target: EnergyTarget) -> EnergyCost:
    """Return the cost of an energy, with the paper's method and with the best one."""
    unit = task.strategy.device.cost
    about, names = (target.precision, task.terms.num_qubits + 1), (target.protocol, task.start.name)
    if target.protocol == "phase":
        search = PhaseSearch(task, target)
        designs = search.of_paper, search.best, search.of_qdrift
        paper, best, drawn = (MethodCost.of_recipe(each, unit.is_toffoli, unit) for each in designs)
        rounds = designs[1].rounds
        return EnergyCost(*about, rounds.max_time, paper, best, *names, rounds.overlap, drawn)
    design = Design.of(task, target.precision, target.shots)

    def counted(method: Segment) -> MethodCost:
        cost = MethodCost.of(scans := Scan.pair(method, design, None))
        return _with_toffolis(cost, scans, task, target) if unit.is_toffoli else cost

    paper, best = (counted(choose(task, design)) for choose in (Segment.of_paper, Segment.planned))
    return EnergyCost(*about, design.max_time, paper, best, *names)
