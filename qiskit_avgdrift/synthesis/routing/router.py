"""What Qiskit's layout and router add to a circuit that pays no heed to the device."""

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from qiskit_avgdrift.synthesis.building import circuit_of
from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Program, is_quarter_turns
from qiskit_avgdrift.synthesis.routing.placement import embedded

_FEWEST_GATES, _GATES_A_QUBIT = 1500, 20
# On more qubits level 2 takes seconds. Level 1 is ten times faster, and some percent high.
_NARROW = 32
_BASES = {"cx": ["cx"], "rzz": ["cz", "rzz"], "iswap": ["iswap"]}
# An angle that is neither small nor special, so that no gate of the sample is optimized away.
_ANY_RATE = 0.37


def sampled_gates(num_qubits: int) -> int:
    """Return the two-qubit gates after which the router's overhead has settled."""
    return max(_FEWEST_GATES, _GATES_A_QUBIT * num_qubits)


def overheads(program: Program, num_qubits: int, hardware: Hardware) -> tuple[float, float]:
    """Return the factors on the two-qubit gates and on their depth, at Qiskit's default level."""
    stop = np.searchsorted(np.cumsum(~program.is_rotation), sampled_gates(num_qubits) + 1)
    is_kept = ~program.is_timed & is_quarter_turns(program.rates)
    sample = Program(program.ops[:stop], np.where(is_kept, program.rates, _ANY_RATE)[:stop])
    before = sample.resources(num_qubits, hardware.native)
    pairs = pairs_of(sample.ops[~sample.is_rotation, :2])
    if num_qubits > hardware.num_qubits or embedded(hardware, pairs, num_qubits):
        return 1.0, 1.0
    coupling = CouplingMap(np.vstack([hardware.edges, hardware.edges[:, ::-1]]).tolist())
    basis = [*_BASES[hardware.native], "rz", "sx", "x"]
    manager = generate_preset_pass_manager(
        2 if num_qubits <= _NARROW else 1,
        coupling_map=coupling,
        basis_gates=basis,
        layout_method="sabre",
        seed_transpiler=0,
    )
    gates, depth = two_qubit_figures(manager.run(circuit_of(sample, num_qubits, hardware.native)))
    return gates / before.two_qubit, depth / before.two_qubit_depth


def two_qubit_figures(circuit: QuantumCircuit) -> tuple[int, int]:
    """Count a circuit's two-qubit gates and their layers."""
    depth = circuit.depth(lambda each: len(each.qubits) == 2 and each.name != "barrier")
    return circuit.num_nonlocal_gates(), depth
