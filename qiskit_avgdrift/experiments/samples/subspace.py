"""The lowest energy among sampled determinants, from qiskit-addon-sqd."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import BitArray

from qiskit_avgdrift.experiments.energies.ground import GroundEnergy
from qiskit_avgdrift.experiments.energies.peaks import Lines
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.operators.fermions.total_spin import as_total_spin, spin_free_integrals
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.determinant_search import Diagonal
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.tables import Report, Table

#: The most determinants that are diagonalized among, unless the user says.
DEFAULT_SUBSPACE = 40_000
#: The addon holds a string of one spin in a signed integer of 64 bits.
MAX_ORBITALS = 63
UPPER_BOUND = (
    "This is an upper bound: the energy of a state in the sampled subspace. The true energy lies "
    "lower, by an amount that the samples do not show."
)
# The rounds of configuration recovery, and the bitstrings of each for every string that is kept.
_ROUNDS, _BATCH = 5, 2
# A state whose mean of S^2 is off by more is not of the spin that was asked for.
_SPIN_TOLERANCE = 0.02


@dataclass(frozen=True, kw_only=True, repr=False)
class SubspaceEnergy(GroundEnergy):
    """The result of ``protocol="sqd"``: an upper bound on the ground energy.

    It has no error bar and measures no signal, so ``stderr``, ``bias``, ``bias_stderr`` and
    ``interval`` are NaN. ``weight`` and ``mean`` are the weight and the energy of the first
    determinant of the start, ``rounds`` those of configuration recovery, and ``resources`` counted.

    Attributes:
        subspace_size: The determinants that were diagonalized among.
        spin_square: The mean of S^2 in the state that was found.
        in_sector: The share of the shots that had the right electrons.
        sci_state: That state, as the addon's ``SCIState``. It can be the ``state`` of another plan.
    """

    subspace_size: int
    spin_square: float
    in_sector: float
    sci_state: Any = field(compare=False)

    is_upper_bound = True

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        known = super().summary().items()
        figures = {k: v for k, v in known if k not in ("sci_state", "lines") and v == v}
        return figures | {"is_upper_bound": True, "remark": UPPER_BOUND}

    def _report(self) -> Report:
        rows = [
            ("determinants in the subspace", self.subspace_size),
            ("mean of S^2", round(self.spin_square, 4) + 0.0),
            ("state", self.state),
            ("method", self.method),
            ("circuits", self.circuits),
            ("most two-qubit gates", round(self.resources.two_qubit)),
            ("shots", self.shots),
            ("shots in the sector", f"{self.in_sector:.1%}"),
        ]
        title = f"Energy at most {self.energy:.10g}"
        return Report([title, Table(("", ""), rows), UPPER_BOUND, *self.doubts])

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()


class Diagonalizer:
    """The addon, set up for one Hamiltonian and sector. Making one checks that it can serve.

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
        size, self._terms = positive_integer("subspace_size", subspace_size), terms
        self._addon = require("qiskit_addon_sqd.fermion", "sqd")
        self._integrals, self._slack = spin_free_integrals(terms, spin_order, "qiskit-addon-sqd")
        if (orbitals := self._integrals.num_orbitals) > MAX_ORBITALS:
            raise ValueError(
                f"qiskit-addon-sqd takes up to {MAX_ORBITALS} orbitals, not {orbitals}"
            )
        if not isinstance(electrons, tuple):
            raise ValueError("diagonalizing needs a state with fixed electrons of each spin")
        self._electrons, self._qubits = electrons, spin_orbital_qubits(orbitals, spin_order)
        self._spin = None if total_spin is None else as_total_spin(total_spin, orbitals, electrons)
        # A spin with few strings leaves more of the subspace to the other.
        totals = [math.comb(orbitals, count) for count in electrons]
        fewer = min(math.isqrt(size), *totals)
        more = fewer if totals[0] == totals[1] else size // fewer
        self._most = (fewer, more) if totals[0] <= totals[1] else (more, fewer)

    def solved(
        self, bits: np.ndarray, leaders: np.ndarray, rng: np.random.Generator, **about: Any
    ) -> SubspaceEnergy:
        """Return the energy among some shots and a state's determinants, each a row of bits."""
        integrals, electrons, spin = self._integrals, self._electrons, self._spin
        one_body, two_body, rounds = integrals.one_body[0], integrals.two_body[1], list[Any]()
        # The addon's tolerances, and its penalty on other spins, are absolute.
        unit = float(np.abs(two_body).max() or np.abs(one_body).max() or 1.0)
        leaders, powers = leaders if len(leaders) else bits[:1], 1 << np.arange(len(one_body))
        is_valid = [
            (leaders[:, own].sum(axis=1) == n)
            for own, n in zip(self._qubits, electrons, strict=True)
        ]
        strings = [
            list(dict.fromkeys((leaders[np.all(is_valid, axis=0)][:, own] @ powers).tolist()))[
                : -(-most // 4)
            ]
            for own, most in zip(self._qubits, self._most, strict=True)
        ]
        is_symmetric = electrons[0] == electrons[1]
        found = self._addon.diagonalize_fermionic_hamiltonian(
            one_body / unit,
            two_body / unit,
            BitArray.from_bool_array(bits[:, self._qubits.ravel()], order="little"),
            samples_per_batch=_BATCH * max(self._most),
            norb=len(one_body),
            nelec=electrons,
            max_iterations=_ROUNDS,
            sci_solver=partial(
                self._addon.solve_sci_batch, spin_sq=None if spin is None else spin * (spin + 1)
            ),
            symmetrize_spin=is_symmetric,
            max_dim=self._most[0] if is_symmetric else self._most,
            include_configurations=tuple(strings),
            initial_occupancies=tuple(leaders[0, own].astype(float) for own in self._qubits),
            callback=rounds.append,
            seed=rng,
        )
        state, doubts = found.sci_state, []
        square = float(state.spin_square())
        if spin is not None and abs(square - spin * (spin + 1)) > _SPIN_TOLERANCE:
            doubts.append(
                f"the state has S^2 = {square:.3g} and not {spin * (spin + 1):g}, so its energy is no "
                "bound for that spin: give more shots or a larger subspace_size"
            )
            warn_user(doubts[0])
        first = np.ix_(
            *(
                own == leaders[0, q] @ powers
                for own, q in zip((state.ci_strs_a, state.ci_strs_b), self._qubits, strict=True)
            )
        )
        return SubspaceEnergy(
            energy=float(unit * found.energy + integrals.constant + self._slack),
            weight=float(np.sum(np.abs(state.amplitudes[first]) ** 2)),
            mean=Diagonal(self._terms).energy(leaders[0]),
            doubts=tuple(doubts),
            shots=len(bits),
            rounds=len(rounds),
            subspace_size=state.amplitudes.size,
            spin_square=square,
            sci_state=state,
            protocol="sqd",
            lines=Lines(*np.empty((3, 0))),
            signals=(),
            **dict.fromkeys(("stderr", "bias", "bias_stderr", "interval"), math.nan),
            **about,
        )
