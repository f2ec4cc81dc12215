"""Where on a device a Hamiltonian's qubits lie."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import CXGate, SXGate
from qiskit.converters import circuit_to_dag
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import VF2Layout

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.coupling import (
    CouplingTree,
    distances_in,
    line,
    pairs_among,
    spanning_tree,
)
from qiskit_avgdrift.synthesis.hardware import Hardware

# The states that the search for the best place may visit, and then the search for any place. The
# second is the limit of Qiskit's default level, which has to find that place again.
_FOR_THE_BEST, _FOR_ANY = 200_000, 5_000_000
# An error of 1 has an infinite score, by which one dead coupler is as bad as ten.
_WORST_SCORED = 0.9


@dataclasses.dataclass(frozen=True)
class Placement:
    """A device, and the qubits of it that a circuit was built for.

    Attributes:
        hardware: The device.
        sites: Its qubit for each of the Hamiltonian's. None if gates join any two qubits, and are
            left to Qiskit's layout and router.
        is_fixed: Whether such a circuit is routed at once, with the Hamiltonian's qubits the first.
        avoids_dead: Whether the device has dead parts, and gates keep off them.
    """

    hardware: Hardware
    sites: tuple[int, ...] | None = None
    is_fixed: bool = False
    avoids_dead: bool = False

    @classmethod
    def restored(
        cls,
        num_qubits: int,
        hardware: Any,
        sites: list[int] | None,
        is_fixed: bool = False,
        avoids_dead: bool = False,
    ) -> Placement:
        """Undo :attr:`settings`, or raise ``ValueError``."""
        device = Hardware.of(hardware)
        if sites is not None and not (
            len({*sites}) == len(sites) == num_qubits
            and all(type(site) is int and 0 <= site < device.num_qubits for site in sites)
        ):
            raise ValueError("its place on the device is not valid")
        return cls(
            device, None if sites is None else tuple(sites), bool(is_fixed), bool(avoids_dead)
        )

    @property
    def settings(self) -> dict[str, Any]:
        """The placement as data that JSON can hold."""
        sites = self.sites and list(self.sites)
        found = {"hardware": self.hardware.settings, "sites": sites, "is_fixed": self.is_fixed}
        return found | ({"avoids_dead": True} if self.avoids_dead else {})

    @property
    def needs_router(self) -> bool:
        """Whether Qiskit will add swaps."""
        return self.sites is None and self.hardware.pairs is not None

    @property
    def may_meet_dead(self) -> bool:
        """Whether the sites are known, and were not found among the device's working parts."""
        return self.sites is not None and self.hardware.has_dead_parts and not self.avoids_dead

    @functools.cached_property
    def pairs(self) -> np.ndarray | None:
        """The couplers that gates keep to, with the spare qubits numbered last, nearest first."""
        if self.sites is None or self.hardware.pairs is None:
            return None
        edges = self.hardware.working_edges if self.avoids_dead else self.hardware.edges
        sites = list(self.sites)
        if sites == list(range(len(sites))):
            return edges
        away = distances_in(edges, self.hardware.num_qubits)[sites].min(axis=0)
        return pairs_among(edges, sites + np.argsort(away, kind="stable")[len(sites) :].tolist())

    def connects(self, num_qubits: int) -> bool:
        """Say whether the couplers among the Hamiltonian's qubits join them all."""
        own = line(num_qubits) if self.pairs is None else pairs_among(self.pairs, range(num_qubits))
        return spanning_tree(own, num_qubits) is not None

    def device(self, num_qubits: int) -> CouplingTree | None:
        """Return a tree of the Hamiltonian's qubits, if they are connected and not all coupled."""
        return CouplingTree.of(self.pairs, num_qubits) if self.connects(num_qubits) else None

    def couples(self, pairs: np.ndarray) -> bool:
        """Say whether gates can act on all these pairs, each ascending, of the Hamiltonian."""
        return self.pairs is None or {*map(tuple, pairs.tolist())} <= {
            *map(tuple, self.pairs.tolist())
        }

    def dead_parts(self, pairs: np.ndarray) -> set[tuple[int, ...]]:
        """Return what is dead of the sites, and of the couplers under gates on some pairs."""
        if self.sites is None:
            return set()
        couplers = np.array(self.sites)[pairs[(pairs < len(self.sites)).all(axis=1)]].tolist()
        return self.hardware.dead_among([*couplers, *zip(self.sites)])


def warn_of_dead(parts: Collection[tuple[int, ...]]) -> None:
    """Warn of the dead qubits and couplers that a circuit uses, if there are any."""
    if names := [("qubit ", "coupler ")[len(p) - 1] + "-".join(map(str, p)) for p in sorted(parts)]:
        warnings.warn(
            f"the circuit uses dead parts of the device ({', '.join(names)}), which spoil its "
            "results: use fewer qubits, another layout or another device",
            stacklevel=3,
        )


def in_order(hardware: Hardware, num_qubits: int) -> Placement:
    """Return the placement on the device's first qubits."""
    return Placement(hardware, tuple(range(num_qubits)))


def embedded(hardware: Hardware, pairs: np.ndarray, num_qubits: int) -> Placement | None:
    """Return a placement that couples all the pairs, on good qubits; None if Qiskit finds none.

    It has dead parts only if none is found without. Where all qubits are alike, the first ones are
    kept if they will do.
    """
    found = _on_any_qubits(hardware, pairs, num_qubits)
    if found is None or not hardware.has_dead_parts:
        return found
    if not found.dead_parts(pairs):
        return dataclasses.replace(found, avoids_dead=True)
    return (
        _on_working_parts(hardware, _on_any_qubits(hardware.working[0], pairs, num_qubits)) or found
    )


def _on_working_parts(hardware: Hardware, found: Placement | None) -> Placement | None:
    """Renumber a placement on ``hardware.working`` for the whole device."""
    if found is None or found.sites is None:
        return None
    live = hardware.working[1]
    return Placement(hardware, tuple(live[site] for site in found.sites), avoids_dead=True)


def _on_any_qubits(hardware: Hardware, pairs: np.ndarray, num_qubits: int) -> Placement | None:
    if num_qubits > hardware.num_qubits:
        return None
    first = in_order(hardware, num_qubits)
    if hardware.pairs is None or (not hardware.pair_errors and first.couples(pairs)):
        return first
    found = _embedded(hardware, tuple(map(tuple, pairs.tolist())), num_qubits)
    return found or (first if first.couples(pairs) else None)


@memoized(64)
def _embedded(
    hardware: Hardware, pairs: tuple[tuple[int, int], ...], num_qubits: int
) -> Placement | None:
    degrees = [
        np.bincount(np.ravel(each).astype(int), minlength=1) for each in (pairs, hardware.edges)
    ]
    if len(pairs) > len(hardware.edges) or degrees[0].max() > degrees[1].max():
        return None
    circuit = QuantumCircuit(num_qubits)
    circuit.sx(range(num_qubits))
    for pair in pairs:
        circuit.cx(*pair)
    for limit, trials in ((_FOR_THE_BEST, 0), (_FOR_ANY, 1)):
        search = VF2Layout(target=model_of(hardware), seed=-1, call_limit=limit, max_trials=trials)
        search.run(circuit_to_dag(circuit))
        if (layout := search.property_set["layout"]) is not None:
            return Placement(hardware, tuple(layout[qubit] for qubit in circuit.qubits))
    return None


@memoized(8)
def model_of(hardware: Hardware, *, with_dead_pairs: bool = True) -> Target:
    """Return a target with the device's graph and errors, for Qiskit's layout and router."""
    target, pairs = Target(num_qubits=hardware.num_qubits), hardware.pairs or ()
    errors = dict(zip(pairs, hardware.pair_errors or [0.0] * len(pairs), strict=True))
    errors |= dict.fromkeys(hardware.dead_pairs, _WORST_SCORED)
    kept = [pair for pair in pairs if with_dead_pairs or pair not in hardware.dead_pairs]
    both = {p[::way]: InstructionProperties(error=errors[p]) for p in kept for way in (1, -1)}
    target.add_instruction(CXGate(), both)
    by_qubit = dict(enumerate(hardware.qubit_errors or [0.0] * hardware.num_qubits))
    pulses = (by_qubit | dict.fromkeys(hardware.dead_qubits, _WORST_SCORED)).items()
    target.add_instruction(SXGate(), {(k,): InstructionProperties(error=e) for k, e in pulses})
    return target


def along_a_path(hardware: Hardware, num_qubits: int) -> Placement:
    """Return qubits in a linear chain or, where the device has none so long, close together.

    Either is without dead parts if it can be.

    Raises:
        UnsuitableMethod: If no connected part of the device is that large.
    """
    found = embedded(hardware, line(num_qubits), num_qubits)
    if found is None or found.may_meet_dead:
        near = close_together(hardware, num_qubits)
        found = near if near and near.avoids_dead else found or near
    if found is None:
        raise UnsuitableMethod(f"the device's coupling map does not connect {num_qubits} qubits")
    return found


def close_together(hardware: Hardware, num_qubits: int) -> Placement | None:
    """Return connected qubits that lie close together, without dead parts if they can be."""
    working = _clustered(hardware.working[0], num_qubits) if hardware.has_dead_parts else None
    return _on_working_parts(hardware, working) or _clustered(hardware, num_qubits)


def _clustered(hardware: Hardware, num_qubits: int) -> Placement | None:
    if num_qubits > hardware.num_qubits:
        return None
    distances = distances_in(hardware.edges, hardware.num_qubits)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, :num_qubits]
    spans = np.take_along_axis(distances, nearest, axis=1)
    best = spans.sum(axis=1).argmin()
    if spans[best, -1] >= hardware.num_qubits:
        return None
    return Placement(hardware, tuple(np.sort(nearest[best]).tolist()))
