"""Qiskit's swaps written into a circuit, so that its gates are the same whoever transpiles it."""

from collections.abc import Iterator

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit
from qiskit.circuit.library import PermutationGate
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from qiskit_avgdrift.synthesis.coupling import pairs_among
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.routing.placement import along_a_path, close_together

# The router's gates scatter by about 6%. The best of so many tries is then as good as a lucky seed.
_SEEDS = 4


def routings_of(
    circuit: QuantumCircuit, hardware: Hardware
) -> Iterator[tuple[QuantumCircuit, PermutationGate]]:
    """Yield circuits that fit some place on a device, each with the permutation that must follow.

    Together the two equal the given circuit. Qiskit's levels 2 and 3 turn the permutation into a
    final layout, which takes no gate.
    """
    width = circuit.num_qubits
    places = close_together(hardware, width), along_a_path(hardware, width)
    for seed in range(_SEEDS):
        for place in filter(None, places):
            edges = hardware.working_edges if place.avoids_dead else hardware.edges
            pairs = pairs_among(edges, place.sites or ())
            routed = generate_preset_pass_manager(
                2,
                coupling_map=CouplingMap(np.vstack([pairs, pairs[:, ::-1]]).tolist()),
                basis_gates=["cx", "rz", "sx", "x"],
                seed_transpiler=seed,
            ).run(circuit)
            homes = np.argsort(routed.layout.initial_index_layout())
            gates = circuit.copy_empty_like()
            gates.global_phase = 0
            gates.compose(_with_guarded_swaps(routed), homes.tolist(), inplace=True)
            yield gates, PermutationGate(homes[routed.layout.final_index_layout()].tolist())


def _with_guarded_swaps(circuit: QuantumCircuit) -> QuantumCircuit:
    """Cut each run of three CX on a pair, which Qiskit may take for a swap and route anew."""
    guarded, runs = circuit.copy_empty_like(), dict[Qubit, list[frozenset[Qubit]]]()
    for gate in circuit.data:
        if gate.name == "cx":
            pair = frozenset(gate.qubits)
            if all(runs.get(qubit) == [pair, pair] for qubit in pair):
                guarded.barrier(gate.qubits[0])
            runs |= {qubit: [*runs.get(qubit, [])[-1:], pair] for qubit in pair}
        guarded.append(gate, copy=False)
    return guarded
