r"""The Trotter energy bias of a formula of second order, from commutators of Pauli terms.

A repetition of length s evolves under :math:`H - s^2 E`, where E sums the chains
:math:`[a, [b, c]] / 12` over terms with b further in than c, and a further in or, at half the
weight, in the group of c. An eigenvalue moves by the mean of that, which is taken in a determinant
or a product state. Heavy chains are all summed, and light ones are sampled without bias.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first, ranks_within
from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors
from qiskit_avgdrift.operators.pauli.products import anticommute, count_bits, product_power
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.evaluation import moments_in, moments_in_density
from qiskit_avgdrift.support.progress import shows_progress

# The chains that are tried for each term, and the most, in each of some independent samples.
_CHAINS_A_TERM, _MOST_CHAINS, _SAMPLES = 100, 3_000_000, 4
#: A state, or a mean field's density matrix between the qubits.
StateOrDensity: TypeAlias = GivenState | np.ndarray


class Shifts(NamedTuple):
    """The bias over the squared step for 1, 2, ... deterministic groups, and its sampling error."""

    values: np.ndarray
    stderr: np.ndarray


@shows_progress("Estimating the Trotter bias")
def formula_shifts(blocks: Blocks, head: np.ndarray, state: StateOrDensity) -> Shifts:
    """Return the biases of the formulas whose deterministic part is the first groups of ``head``.

    The other groups count as one, in the middle, as independent samples do on average. All groups
    must be written in one basis of orbitals.
    """
    positions = np.full(len(blocks), len(head))
    positions[head] = np.arange(len(head))
    order = heaviest_first(blocks.coeffs)
    terms = blocks.terms.take(blocks.members[order], blocks.coeffs[order])
    places, rng = positions[blocks.block_of(order)], np.random.default_rng(0)
    samples = []
    for _ in range(_SAMPLES):
        chains, outermost = _sampled_chains(terms, places, len(head), rng)
        values = term_means(chains, blocks.bases, state)
        samples.append(-np.cumsum(np.bincount(outermost, values, len(head))))
    return Shifts(np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(_SAMPLES))


def _sampled_chains(
    terms: PauliSum, places: np.ndarray, num_groups: int, rng: np.random.Generator
) -> tuple[PauliSum, np.ndarray]:
    """Return the string of each chain, which may repeat, and the place of its outermost term."""
    budget = min(_MOST_CHAINS, _CHAINS_A_TERM * max(1000, len(terms)))

    def strings(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return terms.x[rows], terms.z[rows]

    c = np.flatnonzero(places < num_groups)
    rows, b, values = _products(terms.coeffs[c], terms.coeffs, budget // 2, rng)
    kept = (places[b] > places[c[rows]]) & anticommute(strings(b), strings(c[rows]))
    b, c = b[kept], c[rows[kept]]
    rows, a, values = _products(values[kept], terms.coeffs, budget, rng)
    x, z = terms.x[b] ^ terms.x[c], terms.z[b] ^ terms.z[c]
    kept = (places[a] >= places[c[rows]]) & anticommute(strings(a), (x[rows], z[rows]))
    a, rows, values = a[kept], rows[kept], values[kept]
    b, c = b[rows], c[rows]
    values *= (1 - (product_power([strings(a), strings(b), strings(c)]) & 2)) / 3
    values[places[a] == places[c]] /= 2
    return PauliSum(terms.num_qubits, x[rows] ^ terms.x[a], z[rows] ^ terms.z[a], values), places[c]


def _products(
    left: np.ndarray, right: np.ndarray, budget: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return about so many entries of an outer product, scaled to be right on average.

    Those over a threshold are all taken. ``right`` must be heaviest first.
    """
    if not len(left):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    sizes, weights = np.minimum.accumulate(np.abs(right)), np.abs(left)
    running = np.concatenate([[0], np.cumsum(np.abs(right))])
    least = weights.sum() * running[-1] / budget
    for _ in range(3):
        threshold, whole = least, np.searchsorted(-sizes, -least / weights)
        expected = (running[-1] - running[whole]) * weights / threshold
        least *= (whole.sum() + expected.sum()) / budget
    offsets = rng.random(len(left))
    counts = np.ceil(expected - offsets).astype(int)
    exact, drawn = (np.repeat(np.arange(len(left)), each) for each in (whole, counts))
    marks = (ranks_within(counts) + offsets[drawn]) * threshold / weights[drawn]
    picks = np.searchsorted(running[1:-1], running[whole[drawn]] + marks, side="right")
    columns = ranks_within(whole)
    values = left[exact] * right[columns], threshold * np.sign(left[drawn] * right[picks])
    return np.append(exact, drawn), np.append(columns, picks), np.concatenate(values)


def leading(state: GivenState) -> GivenState:
    """Return a product state as it is, and of any other its heaviest basis state."""
    if state.is_product:
        return state
    index = int(np.abs(state.amplitudes).argmax())
    return GivenState.from_bits(index >> np.arange(state.num_qubits) & 1)


def term_means(terms: PauliSum, bases: OrbitalBases | None, state: StateOrDensity) -> np.ndarray:
    """Return each term's mean in a mean field, or in :func:`leading` of a state."""
    rows, means = np.arange(len(terms)), np.zeros(len(terms))
    if bases is not None or isinstance(state, np.ndarray):
        # In a real determinant, a string needs as many even Majoranas as odd ones.
        even, odd = map(count_bits, majorana_factors(terms.x, terms.z))
        rows = rows[even == odd]
        bases = bases and dataclasses.replace(bases, labels=np.full(len(rows), bases.labels[0]))
    if not len(rows):
        return means
    singles = Blocks(terms, rows, np.arange(len(rows) + 1), bases=bases)
    if isinstance(state, np.ndarray):
        means[rows] = moments_in_density(singles, state).means
    else:
        means[rows] = moments_in(singles, Inputs(terms.num_qubits, leading(state))).means
    return means
