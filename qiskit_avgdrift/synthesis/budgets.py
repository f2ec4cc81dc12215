"""Holding circuits to a budget: what one really costs, and how many steps a budget buys."""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.transpiler import StagedPassManager, generate_preset_pass_manager

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.pinned import routings_of
from qiskit_avgdrift.synthesis.routing.placement import Placement
from qiskit_avgdrift.synthesis.routing.router import two_qubit_figures

#: Qiskit's optimizer, or a light cone, seldom takes a cost down by more than this factor.
MOST_SAVING = 1.35
# A plan's steps let about half of its random circuits fit, so this many all but never fail.
_DRAWS = 200
# The share of the steps that is not worth another count.
_SLACK = 0.005
# Counts that scatter can make a secant crawl, so after so many it is helped by bisection.
_SECANTS = 6


class OverBudget(UnsuitableMethod):
    """Even a method's shortest circuit of any use costs too much.

    Attributes:
        least: What that circuit is expected to cost.
        counted: Returns what it does cost, which is slower to find.
    """

    def __init__(
        self, budget: float, least: float, counted: Callable[[], float] | None = None
    ) -> None:
        super().__init__(
            f"nothing fits a budget of {budget:,.10g}: the least that will do is {least:,.10g}"
        )
        self.budget, self.least, self.counted = budget, least, counted or (lambda: least)

    def __reduce__(self) -> tuple:
        return OverBudget, (self.budget, self.least)


def resources_of(circuit: QuantumCircuit) -> Resources:
    """Count the gates of a circuit as it is."""
    return Resources(circuit.depth(_is_rz), circuit.size(_is_rz), *two_qubit_figures(circuit))


def _is_rz(instruction: CircuitInstruction) -> bool:
    return instruction.name in ("rz", "rzz")


def shortened(
    circuit: QuantumCircuit, cost: Cost, budget: float, place: Placement | None
) -> tuple[QuantumCircuit, Resources]:
    """Return a circuit and its resources, after Qiskit's router or optimizer if it needs them.

    The optimizer keeps to the same pairs of qubits, so the circuit still follows its device.
    """
    if place is not None and place.needs_router:
        return _routed(circuit, cost, budget, place.hardware)
    native = "cx" if place is None else place.hardware.native
    if native == "iswap":
        circuit = _optimizer("iswap").run(circuit)
    found = resources_of(circuit)
    # It would take an RZZ out of its range.
    may_gain = native == "cx" and cost.counts_two_qubit_gates and not circuit.parameters
    if may_gain and budget < cost.of(found) <= MOST_SAVING * budget:
        shorter = _optimizer("cx").run(circuit)
        return min((circuit, found), (shorter, resources_of(shorter)), key=lambda e: cost.of(e[1]))
    return circuit, found


def _routed(
    circuit: QuantumCircuit, cost: Cost, budget: float, hardware: Hardware
) -> tuple[QuantumCircuit, Resources]:
    """Return the first routing that fits, or else the cheapest that was worth trying."""
    tried = []
    for gates, permutation in routings_of(circuit, hardware):
        tried.append((resources_of(gates), gates, permutation))
        if not budget < cost.of(tried[-1][0]) <= MOST_SAVING * budget:
            break
    found, gates, permutation = min(tried, key=lambda each: cost.of(each[0]))
    gates.append(permutation, gates.qubits)
    return gates, found


@memoized(2)
def _optimizer(gate: str) -> StagedPassManager:
    # Without routing, no swap is turned into a relabelling of the qubits.
    options = {"routing_method": "none", "seed_transpiler": 0}
    return generate_preset_pass_manager(2, basis_gates=[gate, "rz", "sx", "x"], **options)


def drawn_within(
    draw: Callable[[], QuantumCircuit],
    cost: Cost,
    budget: float,
    place: Placement | None,
    is_random: bool,
) -> QuantumCircuit:
    """Return the first circuit that fits a budget, or raise ``OverBudget``."""
    costs = []
    for _ in range(_DRAWS if is_random else 1):
        circuit, resources = shortened(draw(), cost, budget, place)
        costs.append(cost.of(resources))
        if costs[-1] <= budget:
            return circuit
    raise OverBudget(budget, min(costs))


def most_within(spent: Callable[[int], float], budget: float, guess: int, limit: int) -> int:
    """Return about the largest count, up to a limit, that was seen to fit a budget; or zero."""
    fits, fails, count, last, tries = 0, limit + 1, min(guess, limit), (0, 0.0), 0
    while fails > (least := fits + 1 + int(fits * _SLACK)):
        count = min(max(count, least), fails - 1)
        found, tries = spent(count), tries + 1
        fits, fails = (count, fails) if found <= budget else (fits, count)
        slope, last = (found - last[1]) / (count - last[0]), (count, found)
        if 0 < slope < math.inf and tries <= _SECANTS:
            count = int(count + (budget - found) / slope)
        else:
            count = min(4 * fits, (fits + fails) // 2) if fits else fails // 2
    return fits
