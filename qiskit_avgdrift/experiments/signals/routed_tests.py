"""The resources of a Hadamard test's evolution, once its control is routed on the device."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from qiskit.transpiler import CouplingMap

from qiskit_avgdrift.experiments.signals.ancilla import two_way_evolution
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import Hybrid, Schedule
from qiskit_avgdrift.synthesis.control import BOTH_WAYS
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.router import sampled_gates, two_qubit_figures

# A step of more than so many times the gates that a sample needs is cut short.
_LONGEST_SAMPLE = 8
# Random circuits route very differently, so several are averaged: more of them if they are short.
_FEWEST_CIRCUITS, _MOST_CIRCUITS = 3, 8


class _Sample(NamedTuple):
    """What is transpiled: a share of each of some circuits, of so many steps of one length."""

    sampling: str | Hybrid
    num_steps: int
    step: float
    share: float
    circuits: int
    is_joined: bool


def two_way_resources(
    method: Formula, sampling: str | Hybrid, num_steps: int, step: float, *, is_joined: bool = False
) -> Resources:
    """Estimate the resources of a method's blocks under a control that runs them both ways.

    Blocks that were placed on a device keep to its couplers, but the control must reach them all.
    So with a backend, two-qubit gates are counted on a stretch that is built and transpiled.

    Args:
        method: The blocks and their device.
        sampling: How they are applied.
        num_steps: The steps.
        step: The length of one.
        is_joined: Whether the circuit is joined from segments, so that no pass is compiled whole.
    """
    fragments, hardware = method.fragments, method.strategy.device.backend
    found = fragments.cached(_before_routing, sampling, num_steps)
    if hardware is None or not found.two_qubit:
        return found
    wanted = num_steps * sampled_gates(fragments.steps.width({}) + 1) / found.two_qubit
    count = num_steps if len(fragments) < 2 else min(num_steps, math.ceil(wanted))
    share = 1.0 if len(fragments) < 2 else min(1.0, _LONGEST_SAMPLE * wanted)
    is_random = fragments.scheduler.split(sampling).is_random
    copies = _FEWEST_CIRCUITS * max(1.0, wanted / count)
    circuits = min(_MOST_CIRCUITS, math.ceil(copies)) if is_random else 1
    sample = _Sample(sampling, count, step, share, circuits, is_joined)
    once, each = fragments.cached(_counted, hardware, sample)
    gates, depth = (once + num_steps * each).tolist()
    return found._replace(two_qubit=gates, two_qubit_depth=depth)


def _before_routing(fragments: Fragments, sampling: str | Hybrid, num_steps: int) -> Resources:
    return Decomposition.of(fragments).resources(num_steps, sampling, controlled=BOTH_WAYS)


def _counted(
    fragments: Fragments, hardware: Hardware, sample: _Sample
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two-qubit gates and depth of a circuit's ends, and of each step between them."""
    scheduler, pairs, rng = fragments.scheduler, hardware.pairs, np.random.default_rng(0)
    transpiler = DeviceTranspiler(
        2,
        coupling_map=pairs and CouplingMap([each[::way] for each in pairs for way in (1, -1)]),
        basis_gates=[hardware.native, "rz", "sx", "x", *["cz"] * (hardware.native == "rzz")],
        seed_transpiler=0,
    )

    def figures(schedule: Schedule, length: int) -> np.ndarray:
        stretch = Schedule(schedule.groups[:length], schedule.fractions[:length])
        stretch = stretch if sample.is_joined else stretch.with_head(schedule.head)
        circuit = two_way_evolution(fragments.steps, stretch, 2 * sample.num_steps * sample.step)
        return np.array(two_qubit_figures(transpiler.run([circuit])[0]), float)

    split = scheduler.split(sample.sampling)
    drawn = [scheduler.draw(sample.num_steps, split, rng).merged() for _ in range(sample.circuits)]
    once, total = figures(drawn[0], 0), np.zeros(2)
    for schedule in drawn:
        length = math.ceil(sample.share * len(schedule.groups))
        total += (figures(schedule, length) - once) * len(schedule.groups) / length
    return once, total / (sample.circuits * sample.num_steps)
