"""What carrying the frame saves on draws, under a control and on a line: CX gates and CX depth."""

from common import show, system

from qiskit_avgdrift import Decomposition, group_hamiltonian
from qiskit_avgdrift.synthesis.coupling import line
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps


def size(groups, steps, sampling, controls):
    circuit = groups.circuit(0.1, steps, 1, sampling=sampling, controls=controls, protect=False)
    depth = circuit.depth(lambda instruction: instruction.name == "cx")
    return f"{circuit.count_ops()['cx']:,} / {depth:,}"


rows = []
for name in ("LiH", "H2O", "syk:6"):
    terms = system(name)
    control, on_a_line = {terms.num_qubits: 1}, line(terms.num_qubits + 1)
    for label, steps, sampling, controls, pairs in (
        ("1,000 draws", 1000, "iid", {}, None),
        ("one sweep", 1, "trotter1", {}, None),
        ("one sweep, controlled", 1, "trotter1", control, None),
        ("one sweep, on a line", 1, "trotter1", {}, on_a_line),
        ("one sweep, controlled on a line", 1, "trotter1", control, on_a_line),
    ):
        options = {"cost": "two_qubit", "coupling_map": pairs}
        drawn = group_hamiltonian(terms, **options)
        plain = PauliSteps(drawn.steps.blocks, False, drawn.steps.device)
        undone = Decomposition(plain, drawn.probabilities, drawn.grouping)
        found = (undone, drawn, group_hamiltonian(terms, sampling=sampling, **options))
        rows.append((name, label, *(size(each, steps, sampling, controls) for each in found)))
show(("system", "circuit", "each undone", "carried", "grouped for this sampling"), rows)
