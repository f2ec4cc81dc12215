"""The steps of ``grouping="factorized"``, and the factorizations that are worth comparing."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.methods.decomposition.candidates import candidate_steps
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.diagonal_blocks import with_diagonal_blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.factorization import Factorization, Factorizer, Factors
from qiskit_avgdrift.operators.fermions.inverse_mapping import split_electronic
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.evaluation import moments_in
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.synthesis.coupling import ladder_of, pairs_among, pairs_of
from qiskit_avgdrift.synthesis.orbitals.orbital_steps import OrbitalSteps
from qiskit_avgdrift.synthesis.routing.placement import Placement
from qiskit_avgdrift.synthesis.steps import Steps

# As a state evolves, its occupations are taken to move this share of the way to their mean.
_SMEARING = 0.2
# Past this many orbitals, the remainder has too many Pauli terms to be worth grouping on trial.
_MOST_ORBITALS_AS_PAULIS = 12


def factorized_steps(system: System, strategy: Strategy) -> Steps:
    """Cut an electronic Hamiltonian into blocks that are diagonal in their own orbitals.

    The blocks add up to it exactly; with ``electrons`` and ``shift``, on that sector.

    Raises:
        ValueError: If it is not the Jordan-Wigner image of real one- and two-body integrals, or
            the coupling map does not connect its qubits.
    """
    terms, inputs, factorization = system.hamiltonian, system.inputs, strategy.factorization
    size = terms.num_qubits // 2
    about = factorization.num_fitted(size), factorization.mean_field, strategy.shift
    factorizer, extra = system.cached(_factorizer, *about, strategy.effort)
    # Two rows save an eighth of the gates of one linear chain, and take more layers.
    rows = ladder_of(spin_orbital_qubits(size, system.spin_order))
    place = strategy.device.placement(
        2 * size, None if strategy.device.cost.two_qubit_depth else rows
    )

    def ways() -> Iterator[tuple[Factors, PauliSum]]:
        if factorization.remainder != "pauli":
            yield factorizer.factors(), extra
        is_tried = factorization.remainder == "cheaper" and size <= _MOST_ORBITALS_AS_PAULIS
        if is_tried or factorization.remainder == "pauli":
            left = factorizer.remainder(system.spin_order)
            yield factorizer.factors(whole=False), _sum_of(left, extra)

    # The remainder is sampled, so its groups are not shaped for a Trotter step.
    drawn = strategy.replace(grouping="sorted", sampling="iid")
    if place is not None and place.pairs is not None:
        drawn = drawn.replace(coupling_map=pairs_of(place.pairs), layout="given", routing="own")
    found = [
        (_joined(factors, inner.on(place), system, strategy), factors.num_leading)
        for factors, left in ways()
        for inner in candidate_steps(left, drawn)
    ]
    if len(found) == 1:
        return found[0][0]
    return min(found, key=lambda each: _cost_of_remainder(each[0], each[1], inputs, strategy))[0]


def _factorizer(
    system: System, num_fitted: int, mean_field: bool, shift: bool, effort: float
) -> tuple[Factorizer, PauliSum]:
    """Return the fitted blocks, which all ways to route share, and any terms beside them."""
    integrals, extra = split_electronic(system.hamiltonian, system.spin_order)
    occupations = _occupations(system.inputs, system.spin_order, of_state=mean_field)
    electrons = system.electrons if shift else None
    return Factorizer(integrals, num_fitted, occupations, electrons, effort), extra


def factorizations_to_try(system: System) -> list[Factorization]:
    """List the choices that can be cheapest, the likeliest first.

    Few fitted blocks suit loose targets and short times, and many suit the others.
    """
    size = system.hamiltonian.num_qubits // 2
    usual = Factorization().num_fitted(size)
    shares = (1, 0.75, 1.3) if size <= _MOST_ORBITALS_AS_PAULIS else (1,)
    counts = (
        Factorization(fitted=max(1, round(share * usual))).num_fitted(size) for share in shares
    )
    found = [Factorization(fitted=count) for count in dict.fromkeys(counts)]
    if system.inputs.state is not None and size <= _MOST_ORBITALS_AS_PAULIS:
        found.append(Factorization(fitted=usual, mean_field=False))
    return found


def coupled_pairs(strategy: Strategy, num_qubits: int) -> np.ndarray | None:
    """Return the pairs that two-qubit gates must keep to, or None if they are free.

    Raises:
        ValueError: If the coupling map does not connect the qubits.
    """
    return _own_pairs(strategy.device.placement(num_qubits), num_qubits)


def _own_pairs(place: Placement | None, num_qubits: int) -> np.ndarray | None:
    if place is None or place.pairs is None or place.device(num_qubits) is None:
        return None
    return pairs_among(place.pairs, range(num_qubits))


def _occupations(inputs: Inputs, spin_order: str, *, of_state: bool) -> np.ndarray:
    """Return how full each spin orbital is taken to be, on average over the evolution."""
    state, full = inputs.state, np.full(inputs.num_qubits, 0.5)
    if state is not None and state.is_product:
        full = np.abs(state.amplitudes[:, 1]) ** 2
    elif state is not None:
        chances = np.abs(state.amplitudes) ** 2
        full = np.array([chances.reshape(-1, 2, 1 << q)[:, 1].sum() for q in range(len(full))])
    elif inputs.sector is not None:
        for qubits, count in inputs.sector.species:
            full[qubits] = count / len(qubits)
    full = full[spin_orbital_qubits(len(full) // 2, spin_order)]
    mean = np.clip(full.mean(axis=1, keepdims=True), 0.02, 0.98)
    return full + (_SMEARING if of_state else 1.0) * (mean - full)


def _sum_of(first: PauliSum, second: PauliSum) -> PauliSum:
    columns = zip(*((each.x, each.z, each.coeffs) for each in (first, second)), strict=True)
    x, z, coeffs = map(np.concatenate, columns)
    return PauliSum.from_terms(first.num_qubits, x, z, coeffs, first.constant + second.constant)


def _joined(factors: Factors, inner: Steps, system: System, strategy: Strategy) -> OrbitalSteps:
    """Return the steps of some Pauli blocks and of the factors, which together make H."""
    terms = system.hamiltonian
    blocks = with_diagonal_blocks(inner.blocks, factors.couplings, system.spin_order)
    ranks = np.arange(len(factors.rotations))
    is_given = (factors.rotations == np.eye(terms.num_qubits // 2)).all(axis=(1, 2, 3))
    labels = np.concatenate([np.full(len(inner.blocks), GIVEN), np.where(is_given, GIVEN, ranks)])
    blocks = dataclasses.replace(
        blocks,
        terms=dataclasses.replace(blocks.terms, constant=blocks.terms.constant + factors.constant),
        bases=OrbitalBases(factors.rotations, labels, system.spin_order),
        original=terms,
    )
    return OrbitalSteps(
        blocks, inner, ranks, strategy.device.cost, _own_pairs(inner.placement, terms.num_qubits)
    )


def _cost_of_remainder(
    steps: OrbitalSteps, num_leading: int, inputs: Inputs, strategy: Strategy
) -> float:
    """Return the root of the variance times the cost of a sample, at the best probabilities."""
    first = len(steps.inner.blocks)
    spreads = np.sqrt(
        moments_in(steps.blocks, inputs).variances + _SMEARING * steps.blocks.hs_norms**2
    )
    shares = spreads * np.sqrt(steps.costs(strategy.device.cost))
    return float(np.delete(shares, np.s_[first : first + num_leading]).sum())
