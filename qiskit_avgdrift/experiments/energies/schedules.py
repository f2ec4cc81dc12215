"""The shots of an energy experiment and what each takes, from which every total follows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.energies.ground_peak import GroupSample
from qiskit_avgdrift.experiments.energies.phase_design import ROTATION_INFIDELITY, PhaseDesign
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.step_costs import ROUNDINGS, Repetition, ToffoliCosts
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.synthesis.rotations import estimate_t_count


class Operations(NamedTuple):
    """Mean numbers of operations.

    Attributes:
        rz_depth: Layers of Rz gates, before any is synthesized, like the next two.
        rz_count: Rz gates.
        two_qubit: Two-qubit gates.
        toffoli_gates: The Toffoli gates of the adders that stand for the Rz gates.
        t_gates: The T gates of those adders.
        measurements: Measurements of one qubit.
        rotations: Rotations that no adder stands for, and that are made of T gates.
    """

    rz_depth: float = 0.0
    rz_count: float = 0.0
    two_qubit: float = 0.0
    toffoli_gates: float = 0.0
    t_gates: float = 0.0
    measurements: float = 0.0
    rotations: float = 0.0


class ScheduledRound(NamedTuple):
    """Shots whose times are spread evenly over a range.

    Attributes:
        shots: How many.
        min_time: The start of the range.
        max_time: Its end.
        t_per_rotation: The T gates of each rotation that is made of them.
        is_aimed: Whether the outcomes of earlier rounds set the control's phase.
    """

    shots: int
    min_time: float
    max_time: float
    t_per_rotation: float
    is_aimed: bool = False


class EnergySchedule(NamedTuple):
    """All shots of one step length. One at time t takes ``per_shot + per_step * t / (2 * step)``.

    Attributes:
        logical_qubits: The Hamiltonian's qubits, the control and the ancillas.
        step: The length of a step. Each branch of the control evolves for half of the time.
        groups: The groups of terms.
        deterministic_groups: How many of them the product formula applies.
        order: That formula's order, if there is one.
        samples_per_step: The qDRIFT samples of the others.
        angle_bits: With a phase-gradient state, angles are multiples of ``2 pi / 2**angle_bits``.
        per_step: The operations of a step.
        per_shot: Those that a shot takes whatever its time.
        rounds: The shots, in order.
        damping: The rate at which samples and rounded angles damp the signal. Like the next two,
            it is None for the spectrum protocol, which measures it.
        trotter_bias: What is allowed for the formula's shift of the energy.
        bias: That, and what is allowed for the pull of close eigenvalues.
    """

    logical_qubits: int
    step: float
    groups: int
    deterministic_groups: int
    order: int | None
    samples_per_step: int
    angle_bits: int | None
    per_step: Operations
    per_shot: Operations
    rounds: tuple[ScheduledRound, ...]
    damping: float | None = None
    trotter_bias: float | None = None
    bias: float | None = None

    def operations(self, time: float) -> Operations:
        """Return those of one shot."""
        steps = time / (2 * self.step)
        return Operations(*(np.multiply(steps, self.per_step) + self.per_shot).tolist())

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        return self._asdict() | {
            "per_step": self.per_step._asdict(),
            "per_shot": self.per_shot._asdict(),
            "rounds": [each._asdict() for each in self.rounds],
        }


def phase_schedule(design: PhaseDesign, longest: Sequence[float]) -> EnergySchedule:
    """Return the phase protocol's, given its longest circuit's Rz depth, Rz and two-qubit gates."""
    rounds, each = design.rounds, design.repetition
    per_step = Operations(*(2 * design.step / rounds.max_time * count for count in longest))
    per_step, per_shot = per_step._replace(rotations=per_step.rz_count), Operations()
    t_gates = _t_per_rotation(longest[1])
    if each.in_t_gates:
        per_step, per_shot = per_step._replace(rotations=each.cost), Operations(rotations=each.once)
        t_gates = _t_per_rotation(design.num_steps * each.cost + each.once)
    rows = [
        ScheduledRound(shots, time / 2, time, t_gates, is_aimed)
        for time, shots, is_aimed in rounds.in_order()
    ]
    fragments, split = design.method.fragments, design.split
    plain = _schedule(fragments, split, design.step, per_step, per_shot, rows)
    plain = plain._replace(damping=rounds.decay, trotter_bias=design.shift, bias=rounds.bias)
    return _with_adders(plain, fragments, design.order, each, ROUNDINGS)


def scan_schedule(scan: Scan, repetition: Repetition | None = None) -> EnergySchedule:
    """Return that of a spectrum's step length, with a row for each time."""
    method, shots = scan.method, scan.circuits_per_time * scan.shots
    fragments, step = method.method.fragments, scan.interval / (2 * method.num_steps)
    # The steps of a lone group merge into one.
    is_merged = len(fragments) < 2
    depth, rotations, two_qubit = (
        n / (1 if is_merged else method.num_steps) for n in scan.resources(1)
    )
    each = Operations(depth, rotations, two_qubit, rotations=rotations)
    per_step, per_shot = (Operations(), each) if is_merged else (each, Operations())
    rows = [
        ScheduledRound(shots, time, time, _t_per_rotation(scan.resources(multiple).rz_count))
        for time, multiple in zip(scan.times.tolist(), scan.multiples.tolist(), strict=True)
    ]
    plain = _schedule(fragments, method.split, step, per_step, per_shot, rows)
    return _with_adders(plain, fragments, method.split.order, repetition, 1)


def _t_per_rotation(rotations: float) -> float:
    return estimate_t_count(rotations, ROTATION_INFIDELITY) / (rotations or 1)


def _schedule(
    fragments: Fragments,
    split: Split,
    step: float,
    per_step: Operations,
    per_shot: Operations,
    rounds: Sequence[ScheduledRound],
) -> EnergySchedule:
    return EnergySchedule(
        logical_qubits=fragments.steps.blocks.terms.num_qubits + 1,
        step=step,
        groups=len(fragments),
        deterministic_groups=len(split.head),
        order=split.order if len(split.head) else None,
        samples_per_step=int(split.draws) if len(split.tail) else 0,
        angle_bits=None,
        per_step=per_step,
        per_shot=per_shot._replace(measurements=1.0),
        rounds=tuple(rounds),
    )


def _with_adders(
    plain: EnergySchedule,
    fragments: Fragments,
    order: int,
    repetition: Repetition | None,
    roundings: int,
) -> EnergySchedule:
    """Put a repetition's adders, if it has any, in the place of the rotations."""
    if repetition is None or (gradient := repetition.gradient) is None:
        return plain
    costs = ToffoliCosts(fragments.steps, GroupSample.of(fragments), None)
    formula = plain.deterministic_groups, order, plain.step, repetition.draws
    toffolis, t_gates, _ = costs.adders(*formula, gradient, roundings)
    once, t_per_rotation = costs.at_ends(gradient), 2 * gradient.preparation / gradient.width
    # Each Toffoli gate makes a carry, which one measurement erases.
    return plain._replace(
        logical_qubits=plain.logical_qubits + gradient.ancillas,
        angle_bits=gradient.bits,
        per_step=plain.per_step._replace(
            toffoli_gates=toffolis, t_gates=t_gates, measurements=toffolis, rotations=0.0
        ),
        per_shot=Operations(toffoli_gates=once, measurements=once + 1, rotations=gradient.width),
        rounds=tuple(each._replace(t_per_rotation=t_per_rotation) for each in plain.rounds),
    )


def logical_counts(schedules: Sequence[EnergySchedule]) -> dict[str, dict[str, int]]:
    """Return the counts of the longest shot and of all, by the names of QDK's ``LogicalCounts``."""

    def counts(schedule: EnergySchedule, each: ScheduledRound, time: float) -> np.ndarray:
        own = schedule.operations(time)
        t_gates = own.t_gates + own.rotations * each.t_per_rotation
        return np.array([own.toffoli_gates, t_gates, own.measurements])

    total = np.sum(
        [
            each.shots * counts(schedule, each, (each.min_time + each.max_time) / 2)
            for schedule in schedules
            for each in schedule.rounds
        ],
        axis=0,
    )
    last = schedules[-1].rounds[-1]
    found = {"longest": counts(schedules[-1], last, last.max_time), "total": total}
    qubits = {"numQubits": max(each.logical_qubits for each in schedules)}
    names = ("cczCount", "tCount", "measurementCount")
    return {
        part: qubits | {name: math.ceil(count) for name, count in zip(names, own, strict=True)}
        for part, own in found.items()
    }
