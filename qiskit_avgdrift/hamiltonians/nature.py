"""Qiskit Nature's electronic Hamiltonians and fermionic operators."""

from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals, Integrals
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner, spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.ladders import ladders_of, map_ladders
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.units import rounding_level


def map_nature(source: Any, spin_order: str) -> PauliSum:
    """Map a problem, an ``ElectronicEnergy`` with all its constants, or a ``FermionicOp``."""
    second_q = {
        name: require(f"qiskit_nature.second_q.{name}", "chem")
        for name in ("hamiltonians", "operators", "problems")
    }
    if isinstance(source, second_q["problems"].ElectronicStructureProblem):
        source = source.hamiltonian
    if isinstance(source, second_q["operators"].FermionicOp):
        return _map_fermionic(source, spin_order, 0.0)
    if not isinstance(source, second_q["hamiltonians"].ElectronicEnergy):
        raise TypeError(
            "expected an ElectronicStructureProblem, ElectronicEnergy or FermionicOp, not "
            f"{type(source).__name__}"
        )
    constant = sum(source.constants.values())
    try:
        integrals = _integrals(source.electronic_integrals, constant)
    except (KeyError, ValueError):  # Not of the usual form: take the general way.
        return _map_fermionic(source.second_q_op(), spin_order, constant)
    return jordan_wigner(integrals, spin_order)


def _integrals(tensors: Any, constant: float) -> AnyIntegrals:
    symmetric = require("qiskit_nature.second_q.operators.symmetric_two_body", "chem")

    def chemists(tensor: Any) -> np.ndarray:
        if isinstance(tensor, symmetric.SymmetricTwoBodyIntegrals):
            return np.asarray(symmetric.unfold(tensor).to_dense())
        return np.einsum("prsq->pqrs", np.asarray(tensor.to_dense()))

    alpha, beta = tensors.alpha, tensors.beta
    if {*alpha, *beta} != {"+-", "++--"}:
        raise KeyError("not just one-body and two-body terms")
    one_body, two_body = np.asarray(alpha["+-"].to_dense()), chemists(alpha["++--"])
    if not (beta.is_empty() and tensors.beta_alpha.is_empty()):
        mixed = chemists(tensors.beta_alpha["++--"]).transpose(2, 3, 0, 1)
        one_body = np.array([one_body, np.asarray(beta["+-"].to_dense())])
        two_body = np.array([two_body, mixed, chemists(beta["++--"])])
        # For complex orbitals, only Nature knows how it makes alpha-beta from beta-alpha.
        return Integrals.from_arrays(one_body, two_body, constant)
    return read_arrays(one_body, two_body, constant, index_order="chemists", spin_orbitals=False)


def _map_fermionic(operator: Any, spin_order: str, constant: float) -> PauliSum:
    width = max(1, operator.register_length)
    qubits = spin_orbital_qubits(-(-width // 2), spin_order).ravel()
    if width % 2 and spin_order != "blocked":
        raise ValueError(f"{width} modes cannot be interleaved as two spins")
    terms = (
        ([(mode, sign == "+") for sign, mode in factors], coeff)
        for factors, coeff in operator.terms()
    )
    x, z, coeffs = map_ladders(ladders_of(terms), qubits, width)
    rounding = rounding_level(np.abs(coeffs).max(initial=0.0))
    return PauliSum.from_terms(width, x, z, coeffs, constant, atol=rounding)
