"""The lowest energy among sampled determinants, from qiskit-addon-sqd."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.operators.fermions.total_spin import (
    as_total_spin,
    energy_unit,
    highest_weight,
    spin_free_integrals,
)
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.extras import require

#: The most determinants that are diagonalized among, unless the user says.
DEFAULT_SUBSPACE = 40_000
#: The addon holds a string of one spin in a signed integer of 64 bits.
MAX_ORBITALS = 63
#: This share of each spin's strings is always kept: the start's, and then the commonest. The addon
#: itself counts a bitstring once, however often it was seen.
KEPT_SHARE = 0.5
# The rounds of configuration recovery, and the bitstrings of each for every string of the subspace.
_ROUNDS, _BATCH = 5, 8
# An amplitude over this, divided by the strings of one spin, stays for the next round. The addon's
# own threshold would keep every string of a small subspace, and leave no room for others.
_CARRIED = 0.15
# The norm of the random part of a first guess.
_OTHER_SYMMETRIES = 0.1
# A state whose S^2 is off by this is of a higher spin, and is sought again at the next scale.
_OTHER_SPIN, _PENALTY_SCALES = 0.5, (1.0, 0.1, 0.01)


class Solution(NamedTuple):
    """An energy, the addon's ``SCIState``, the weight of the start's first determinant, rounds."""

    energy: float
    state: Any
    weight: float
    rounds: int


class Diagonalizer:
    """The addon, set up for one Hamiltonian and sector. Making one checks that it can serve.

    Attributes:
        spin_square: The S (S + 1) that was asked for, if any.

    Raises:
        ImportError: If the addon is not installed.
        ValueError: If it cannot take the Hamiltonian, or an argument is invalid.
    """

    def __init__(
        self,
        terms: PauliSum,
        electrons: Electrons | None,
        spin_order: str,
        subspace_size: int,
        total_spin: float | None,
    ) -> None:
        size = positive_integer("subspace_size", subspace_size)
        self._addon = require("qiskit_addon_sqd.fermion", "sqd")
        self._integrals, self._slack = spin_free_integrals(terms, spin_order, "qiskit-addon-sqd")
        if (orbitals := self._integrals.num_orbitals) > MAX_ORBITALS:
            raise ValueError(
                f"qiskit-addon-sqd takes up to {MAX_ORBITALS} orbitals, not {orbitals}"
            )
        if not isinstance(electrons, tuple):
            raise ValueError("diagonalizing needs a state with fixed electrons of each spin")
        self._electrons, self._qubits = electrons, spin_orbital_qubits(orbitals, spin_order)
        spin = None if total_spin is None else as_total_spin(total_spin, orbitals, electrons)
        if spin is not None and 2 * spin != abs(electrons[0] - electrons[1]):
            # Lower spins would need a penalty so large that the solver no longer converges.
            raise ValueError(
                f"diagonalizing for total_spin {spin:g} needs samples of "
                f"{highest_weight(electrons, spin)} electrons, and not {electrons}"
            )
        self.spin_square = None if spin is None else spin * (spin + 1)
        # A spin with few strings leaves more of the subspace to the other.
        totals = [math.comb(orbitals, count) for count in electrons]
        fewer = min(math.isqrt(size), *totals)
        more = fewer if totals[0] == totals[1] else min(size // fewer, max(totals))
        self._most = (fewer, more) if totals[0] <= totals[1] else (more, fewer)

    def solved(self, bits: np.ndarray, leaders: np.ndarray, rng: np.random.Generator) -> Solution:
        """Return the lowest state among some shots and a state's determinants, all rows of bits."""
        one_body, two_body = self._integrals.one_body[0], self._integrals.two_body[1]
        # The addon's tolerances, and its penalty on other spins, are absolute.
        unit, rounds = energy_unit(self._integrals), list[Any]()
        is_symmetric, first = self._electrons[0] == self._electrons[1], self._strings(leaders)
        sample = leaders[:1] if len(leaders) else bits
        found = self._addon.diagonalize_fermionic_hamiltonian(
            one_body / unit,
            two_body / unit,
            BitArray.from_bool_array(bits[:, self._qubits.ravel()], order="little"),
            samples_per_batch=_BATCH * max(self._most),
            norb=len(one_body),
            nelec=self._electrons,
            max_iterations=_ROUNDS,
            sci_solver=partial(self._solve_batch, first[:1], rng),
            symmetrize_spin=is_symmetric,
            max_dim=self._most[0] if is_symmetric else self._most,
            include_configurations=self._kept(first, self._strings(bits), is_symmetric),
            initial_occupancies=tuple(sample[:, own].mean(axis=0) for own in self._qubits),
            carryover_threshold=_CARRIED / max(self._most),
            callback=rounds.append,
            seed=rng,
        )
        state, weight = found.sci_state, math.nan
        if len(first):
            own = np.ix_(state.ci_strs_a == first[0, 0], state.ci_strs_b == first[0, 1])
            weight = float(np.sum(np.abs(state.amplitudes[own]) ** 2))
        energy = unit * found.energy + self._integrals.constant + self._slack
        return Solution(float(energy), state, weight, len(rounds))

    def _solve_batch(
        self,
        start: np.ndarray,
        rng: np.random.Generator,
        subspaces: list,
        one_body: np.ndarray,
        two_body: np.ndarray,
        *sector: Any,
    ) -> list:
        """Return the addon's result for each pair of alpha and beta strings."""
        found = []
        for alpha, beta in subspaces:
            guess = first_guess(alpha, beta, start, rng)
            # PySCF's penalty on other spins is fixed, so it is relatively stronger for a smaller
            # Hamiltonian.
            for scale in _PENALTY_SCALES:
                own = (scale * one_body, scale * two_body, *sector)
                result = self._addon.solve_sci(
                    (alpha, beta), *own, spin_sq=self.spin_square, ci0=guess.copy()
                )
                if self.spin_square is None:
                    break
                if abs(result.sci_state.spin_square() - self.spin_square) < _OTHER_SPIN:
                    break
            found.append(replace(result, energy=result.energy / scale))
        return found

    def _strings(self, bits: np.ndarray) -> np.ndarray:
        """Return the alpha and the beta string of each row that is in the sector."""
        strings = bits[:, self._qubits] @ (1 << np.arange(self._qubits.shape[1]))
        return strings[(np.bitwise_count(strings) == self._electrons).all(axis=1)]

    def _kept(
        self, leaders: np.ndarray, shots: np.ndarray, is_symmetric: bool
    ) -> tuple[np.ndarray, ...]:
        kept = []
        for spin, most in enumerate(self._most):
            columns, count = [0, 1] if is_symmetric else [spin], math.ceil(KEPT_SHARE * most)
            seen, times = np.unique(shots[:, columns], return_counts=True)
            first = list(dict.fromkeys(leaders[:, columns].ravel().tolist()))[: (count + 1) // 2]
            common = seen[np.argsort(-times, kind="stable")].tolist()
            # The addon would make floats of an empty list.
            kept.append(np.array(list(dict.fromkeys(first + common))[:count], np.int64))
        return tuple(kept)


def first_guess(
    alpha: np.ndarray, beta: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the determinants of some rows of two strings, with a little of every symmetry.

    PySCF would begin at the lowest determinant, and stay in its symmetry.
    """
    # It ignores a guess that is not of its own class, so one of its own is overwritten.
    solver, size = require("pyscf.fci.selected_ci", "sqd").SCI(), len(alpha) * len(beta)
    (guess,) = solver.get_init_guess((alpha, beta), None, None, 1, np.zeros(size))
    values = rng.normal(size=(len(alpha), len(beta)))
    values *= _OTHER_SYMMETRIES / np.linalg.norm(values)
    values[np.ix_(np.isin(alpha, start[:, 0]), np.isin(beta, start[:, 1]))] = 1
    guess[:] = values.reshape(guess.shape) / np.linalg.norm(values)
    return guess
