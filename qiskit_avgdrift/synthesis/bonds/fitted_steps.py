"""A whole evolution as one step: layers of bonds whose gates were fitted for one time."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.checks import finite_number
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.network_steps import NetworkSteps
from qiskit_avgdrift.synthesis.control import BOTH_WAYS, controlled_constant
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.steps import Miss, Piece, Pulses, Steps

_KINDS = {each.kind: each for each in (BondSteps, NetworkSteps)}


class FittedSteps(Steps):
    """One block, the whole Hamiltonian, whose step is nearly right for one time and no other.

    Attributes:
        layers: Blocks that each act for that time, in order. They do not add up to the Hamiltonian.
        energy: What acts beside them as a constant, so that the global phase is right.
        is_reversible: Whether the negated angles evolve backwards as well, as where all is real.
        device: That of the layers.
    """

    kind = "fitted"
    may_swap = True
    has_pieces = False
    miss: Miss

    def __init__(
        self, blocks: Blocks, layers: BondSteps, energy: float, miss: Miss, is_reversible: bool
    ) -> None:
        self.blocks, self.layers, self.energy, self.miss = blocks, layers, energy, miss
        self.is_reversible, self.device = is_reversible, layers.device
        self.placement = layers.placement

    def require_exact(self) -> None:
        """Raise ``ValueError`` unless each layer falls into commuting bonds."""
        self.layers.require_exact()

    def _in_order(self, schedule: Schedule, time: float | None) -> Schedule:
        """Return the schedule of the layers, for one step of the whole time or for none."""
        if len(schedule.groups):
            self.miss.require(time and time * float(schedule.fractions.sum()))
        count = len(self.layers.blocks) if len(schedule.groups) else 0
        return Schedule(np.arange(count), np.full(count, self.miss.time / (time or 1.0)))

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield the layers and then the phase, which controls make a relative one."""
        if BOTH_WAYS in controls.values() and not self.is_reversible:
            raise ValueError("these gates were fitted forward in time: fit them under the control")
        for piece in self.layers.pieces(self._in_order(schedule, time), time, controls):
            yield piece._replace(num_steps=0)
        if len(schedule.groups):
            device = self.device
            edges = device.tree(controls) if device and device.reaches(controls) else None
            program, left = controlled_constant(self.energy, controls, edges)
            yield Piece(program._replace(phase=program.phase - left * self.miss.time), 1)

    def joined(self, schedule: Schedule, controls: Mapping[int, int]) -> Program:
        """Return the program to count, with the angles of its own time whatever the step's."""
        whole = Schedule(schedule.groups, np.ones(len(schedule.groups)))
        pieces = self.pieces(whole, self.miss.time, controls)
        return concatenate([piece.program for piece in pieces]).scaled(self.miss.time)

    def costs(self, cost: Cost) -> np.ndarray:
        """Return the cost of the one step."""
        return np.array([cost.of(self.resources(Schedule(np.zeros(1, int), np.ones(1)), {}))])

    @property
    def generators(self) -> Blocks:
        """Those of the layers."""
        return self.layers.generators

    def pulses(self, schedule: Schedule, time: float) -> Pulses:
        """Return the action of the step on a state."""
        pulses = self.layers.pulses(self._in_order(schedule, time), time)
        return pulses._replace(phase=pulses.phase - self.energy * time * schedule.fractions.sum())

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the layers, and what was measured of them."""
        (settings, arrays), own = self.layers.saved(), self.layers.blocks
        fit = {"layers": self.layers.kind, "energy": self.energy, "reversible": self.is_reversible}
        parts = {"x": own.terms.x, "z": own.terms.z, "members": own.members}
        parts |= {"offsets": own.offsets, "shares": own.coeffs}
        arrays |= {f"layer_{name}": part for name, part in parts.items()}
        return settings | {"fit": fit | self.miss._asdict()}, arrays

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        fit, names = settings["fit"], ("x", "z", "members", "offsets", "shares")
        x, z, members, offsets, shares = (arrays[f"layer_{name}"] for name in names)
        strings = PauliSum(blocks.terms.num_qubits, x, z, np.ones(len(x)))
        if (
            len(blocks) != 1
            or not x.dtype == z.dtype == np.uint64
            or not np.array_equal(np.unique(members), np.arange(len(x)))
            or not np.array_equal(np.unique([0, *offsets, len(members)]), offsets)
            or not (shares.shape == members.shape and np.isfinite(shares).all())
        ):
            raise ValueError("its layers are not valid")
        own = Blocks(strings, members, offsets, shares, kind="any")
        layers = _KINDS[fit["layers"]].restored(own, settings, arrays)
        assert isinstance(layers, BondSteps)
        time, distance, energy = (finite_number(k, fit[k]) for k in ("time", "distance", "energy"))
        miss = Miss(time, distance, str(fit["basis"]))
        return cls(blocks, layers, energy, miss, bool(fit["reversible"]))


def pauli_terms(width: int, pairs: np.ndarray, coeffs: np.ndarray, is_fermionic: bool) -> PauliSum:
    """Return the terms of bonds in order, equal ones apart. Hops of fermions get their Zs."""
    bonds, strings = np.nonzero(coeffs)
    letters, rows = np.zeros((len(bonds), width), np.uint8), np.arange(len(bonds))
    (first, second), qubits = pairs[bonds].T, np.arange(width)
    if is_fermionic:
        is_between = (qubits > first[:, None]) != (qubits > second[:, None])
        letters[is_between & np.isin(strings, (5, 10))[:, None]] = 3
    letters[rows, second], letters[rows, first] = strings % 4, strings // 4
    x, z = pack_bits((letters == 1) | (letters == 2)), pack_bits(letters > 1)
    return PauliSum(width, x, z, coeffs[bonds, strings])


def layer_blocks(terms: PauliSum, sizes: np.ndarray) -> Blocks:
    """Return layers of so many of some terms each."""
    first, members = distinct_strings(terms.x, terms.z)
    strings = dataclasses.replace(terms.take(first), coeffs=np.ones(len(first)))
    return Blocks(strings, members, offsets_of(sizes[sizes > 0]), terms.coeffs, kind="any")
