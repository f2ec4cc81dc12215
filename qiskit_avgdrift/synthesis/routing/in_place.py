"""Any circuit on a coupling map whose numbering is fixed, by Qiskit's layout and router."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, PassManager
from qiskit.transpiler.passes import SabreLayout, SabreSwap
from scipy.sparse.csgraph import connected_components

from qiskit_avgdrift.synthesis.coupling import graph_of, pairs_among, pairs_of, token_swaps
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.routing.placement import embedded, warn_of_dead

# Stated, since Qiskit's default is the number of processors, and results would depend on it.
_TRIALS = 8


def joining(hardware: Hardware, qubits: Sequence[int]) -> np.ndarray:
    """Return pairs that connect some qubits, numbered by their places in that list.

    They are the working couplers, or else all. A part that is still apart, such as a control that
    the map does not join, is treated as if it lay next to the first qubit.
    """
    for edges in (hardware.working_edges, hardware.edges):
        pairs = pairs_among(edges, qubits)
        count, parts = connected_components(graph_of(pairs, len(qubits)), directed=False)
        if count == 1:
            return pairs
    firsts = np.unique(parts, return_index=True)[1]
    return pairs_of([*pairs, *((0, qubit) for qubit in firsts if qubit)])


def kept_to(circuit: QuantumCircuit, hardware: Hardware, qubits: Sequence[int]) -> QuantumCircuit:
    """Return an equal circuit that follows the couplers among the device's qubits that it is on.

    Raises:
        ValueError: If it joins qubits that are connected only through others.
    """
    if hardware.pairs is None:
        return circuit
    pairs, used = joining(hardware, qubits), _pairs_used(circuit)
    if not {*map(tuple, used.tolist())} <= {*map(tuple, pairs.tolist())}:
        circuit = routed_in_place(circuit, Hardware.coupled(pairs, len(qubits)))
        used = _pairs_used(circuit)
    couplers = np.sort(np.array(qubits)[used]).tolist()
    if not {*map(tuple, couplers)} <= {*hardware.pairs}:
        raise ValueError(
            f"the evolution is on qubits {list(qubits)}, which the coupling map does not connect "
            "among themselves: choose connected ones, or synthesize it before routing with "
            "use_qubit_indices=False"
        )
    warn_of_dead(hardware.dead_among([*couplers, *zip(qubits)]))
    return circuit


def _pairs_used(circuit: QuantumCircuit) -> np.ndarray:
    gates = {each.qubits for each in circuit.data if len(each.qubits) == 2}
    return pairs_of([[circuit.find_bit(qubit).index for qubit in each] for each in gates])


def routed_in_place(circuit: QuantumCircuit, hardware: Hardware) -> QuantumCircuit:
    """Return an equal circuit on the device's first qubits, with ``swap`` gates.

    Qiskit's levels 2 and 3 take those out again, and so see the circuit as it was given.
    """
    width = circuit.num_qubits
    pairs, used = joining(hardware, range(width)), _pairs_used(circuit)
    coupling = CouplingMap(np.vstack([pairs, pairs[:, ::-1]]).tolist())
    if (place := embedded(Hardware.coupled(pairs, width), used, width)) is not None:
        start = np.array(place.sites)
    else:
        search = SabreLayout(coupling, None, 0, 2, _TRIALS, _TRIALS, skip_routing=True)
        search(circuit)
        start = np.array([search.property_set["layout"][qubit] for qubit in circuit.qubits])
    placed = QuantumCircuit(width).compose(circuit, start.tolist())
    manager = PassManager(SabreSwap(coupling, "decay", seed=0, trials=_TRIALS))
    routed = manager.run(placed)
    end = np.array([manager.property_set["final_layout"][qubit] for qubit in placed.qubits])[start]
    result = QuantumCircuit(width)
    for pair in token_swaps(pairs, np.arange(width), start):
        result.swap(*pair)
    result.compose(routed, inplace=True, copy=False)
    for pair in token_swaps(pairs, end, np.arange(width)):
        result.swap(*pair)
    return result
