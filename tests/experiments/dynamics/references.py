"""Exact values that share no code with the package."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply


def pauli(width, letters, *qubits):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width)


def on_each(width, letters):
    places = range(width - len(letters) + 1)
    return [pauli(width, letters, *range(at, at + len(letters))) for at in places]


def exact_values(hamiltonian, times, observables, state):
    """By sparse matrices; for a list of (operator, drive), by an ODE solver."""
    start = (Statevector.from_label if isinstance(state, str) else Statevector)(state).data
    matrices, rows = [each.to_matrix(sparse=True) for each in observables], []
    is_driven = isinstance(hamiltonian, list)
    parts = [(h.to_matrix(sparse=True), f) for h, f in hamiltonian] if is_driven else []
    now, vector = 0.0, start
    for time in times:
        if time != now and is_driven:
            vector = solve_ivp(
                lambda t, y: -1j * sum(drive(t) * (part @ y) for part, drive in parts),
                (now, time),
                vector,
                method="DOP853",
                rtol=1e-10,
                atol=1e-11,
                max_step=0.02,
            ).y[:, -1]
        elif time != now:
            vector = expm_multiply(-1j * (time - now) * hamiltonian.to_matrix(sparse=True), vector)
        rows.append([np.vdot(vector, each @ vector).real for each in matrices])
        now = time
    return np.array(rows)


def free_fermion_z(couplings, times, bits, fields=0):
    """Z on each site of the chain sum_i J_i (XX + YY) + h_i Z, from a basis state."""
    hops = np.diag(couplings, 1) + np.diag(couplings, -1)
    energies, modes = np.linalg.eigh(2 * (hops - fields * np.eye(len(bits))))
    moved = (modes * np.exp(-1j * time * energies) @ modes.T for time in times)
    return np.array([1 - 2 * np.abs(each) ** 2 @ bits for each in moved])
