"""Qiskit Nature's electronic Hamiltonians and fermionic operators."""

import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from qiskit_avgdrift.fermions.integrals import AnyIntegrals, Integrals
from qiskit_avgdrift.fermions.jordan_wigner import CUTOFF, jordan_wigner, spin_orbital_qubits
from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.majorana import majorana_products
from qiskit_avgdrift.support.extras import require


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
    if operator.is_parameterized():
        raise ValueError("the operator has unbound parameters in its coefficients")
    width = max(1, operator.register_length)
    qubits = spin_orbital_qubits(-(-width // 2), spin_order).ravel()
    if width % 2 and spin_order != "blocked":
        raise ValueError(f"{width} modes cannot be interleaved as two spins")
    by_length = defaultdict(list)
    for factors, coeff in operator.terms():
        by_length[len(factors)].append((coeff, [(mode, sign == "+") for sign, mode in factors]))
    parts = [(*majorana_products(np.empty((0, 0)), width)[:2], np.empty(0, complex))]
    for length, terms in by_length.items():
        coeffs = np.array([coeff for coeff, _ in terms], complex) / 2**length
        factors = np.array([entry for _, entry in terms], int).reshape(len(terms), length, 2)
        # A ladder operator is (even Majorana +- i odd Majorana) / 2, with minus for creation.
        for choice in itertools.product((0, 1), repeat=length):
            odd = np.array(choice, int)
            x, z, powers = majorana_products(2 * qubits[factors[..., 0]] + odd, width)
            powers = powers + (1 + 2 * factors[..., 1]) @ odd
            parts.append((x, z, coeffs * np.array([1, 1j, -1, -1j])[powers & 3]))
    x, z, coeffs = map(np.concatenate, zip(*parts, strict=True))
    return PauliSum.from_terms(width, x, z, coeffs, constant, atol=CUTOFF)
