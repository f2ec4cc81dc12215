"""Ground energies by phase estimation on Aer, with the depth that qDRIFT would need beside them."""

import numpy as np
from common import show
from qiskit_aer.primitives import SamplerV2

from qiskit_avgdrift import estimate_energy, group_hamiltonian, hartree_fock_state
from qiskit_avgdrift.hamiltonians import molecule


def run(name, **options):
    operator = molecule(name, **options)
    sector = np.flatnonzero(np.bitwise_count(np.arange(2**operator.num_qubits)) == 2)
    fci = np.linalg.eigvalsh(operator.to_matrix()[np.ix_(sector, sector)])[0]
    state, single = (
        hartree_fock_state(operator.num_qubits, 2),
        group_hamiltonian(operator, "single"),
    )
    result = estimate_energy(
        group_hamiltonian(operator), SamplerV2(seed=1), state, num_draws=8, shots=2048, seed=1
    )
    theirs = single.resources(single.steps_for(result.max_time, signal_error=4e-3), controlled=True)
    errors = 1000 * (result.energy - fci), 1000 * result.stderr
    return name, *errors, result.shots, round(result.resources.rz_depth), round(theirs.rz_depth)


header = ("molecule", "error, mHa", "std. error, mHa", "shots", "Rz depth", "qDRIFT's Rz depth")
show(header, [run("H2"), run("LiH", active_space=(2, 2))])
