"""The Hilbert-Schmidt norm of a product formula's leading error, by Pauli algebra.

The error is a weighted sum over chains of terms, ``[b, c]`` at first order and ``[a, [b, c]]`` at
second, and each chain is a multiple of one Pauli string. With few terms every chain is summed.
With many, strings are sampled, and the chains that add up on each are looked for by hash among
the heavy terms that touch it.
"""

import itertools
from typing import Literal

import numpy as np

from qiskit_avgdrift.operators.blocks import capped_proportions, heaviest_first, ranks_within
from qiskit_avgdrift.operators.norms.term_sample import TermSample
from qiskit_avgdrift.operators.pauli.products import anticommute, linear_keys, product_power
from qiskit_avgdrift.support.caches import memoized

_MAX_EXACT_CHAINS = 10**6
_SAMPLED_STRINGS, _STRINGS_AT_ONCE = 256, 32
_HEAVY_MEMBERS = 4096
# How many of the heavy members are tried in a string's chains, at first and at second order.
_PARTNERS = {1: _HEAVY_MEMBERS, 2: 96}
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_INSIDE = 1 - 1e-9
# Chains as rows of members, their values, and the number of the string that each is a multiple of.
_Chains = tuple[np.ndarray, np.ndarray, np.ndarray]


@memoized(16)
def _combinations(count: int, size: int) -> np.ndarray:
    """Return, as columns, every way to choose one or two of so many things."""
    return np.arange(count)[None] if size == 1 else np.array(np.triu_indices(count, 1))


class CommutatorNorm:
    """The leading error of a formula of one order, for any arrangement of the groups."""

    def __init__(self, sample: TermSample, order: int) -> None:
        self._sample, self._order, blocks = sample, order, sample.blocks
        self._terms, self._members, self._coeffs = blocks.terms, blocks.members, blocks.coeffs
        self._keys = linear_keys((self._terms.x, self._terms.z))[blocks.members]
        if len(self._keys) ** (order + 1) <= _MAX_EXACT_CHAINS:
            chains = np.indices((len(self._keys),) * (order + 1)).reshape(order + 1, -1).T
            alive, self._values = self._evaluate(chains)
            chains = chains[alive]
            self._strings = np.unique(self._key_of(chains), return_inverse=True)[1]
        else:
            self._by_key = np.argsort(self._keys)
            self._sorted_keys = self._keys[self._by_key]
            # Most keys that are looked up belong to no member, which their low bits often show.
            self._is_used = np.zeros(1 << min(26, (64 * len(self._keys)).bit_length()), bool)
            self._is_used[self._low_bits(self._keys)] = True
            self._heavy = heaviest_first(self._coeffs)[:_HEAVY_MEMBERS].copy()
            self._heavy_supports = np.bitwise_or(*self._strings_at(self._heavy))
            chains, self._values, self._strings = self._sample_new_strings()
            if order == 2:
                more, values, strings = self._sample_own_strings()
                chains, self._values = np.vstack([chains, more]), np.append(self._values, values)
                self._strings = np.append(self._strings, _SAMPLED_STRINGS + strings)
        self._groups = blocks.block_of(chains)

    def squared(self, positions: np.ndarray) -> float:
        """Return ``|E|^2``, where a repetition of length s evolves under ``H + s ** order * E``.

        Args:
            positions: Each group's place in the formula, from the first, or outermost. Groups of
                one place evolve together.
        """
        places = positions[self._groups].T
        if self._order == 1:
            weights = (places[0] < places[1]) / 2
        else:
            a, b, c = places
            weights = ((a > c) & (b > c)) / 12 - ((a == b) & (b < c)) / 24
        return float(np.square(np.bincount(self._strings, weights * self._values)).sum())

    def _strings_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._terms.x[self._members[places]], self._terms.z[self._members[places]]

    def _key_of(self, chains: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.reduce(self._keys[chains], axis=-1)

    def _evaluate(self, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Say which chains do not vanish, and return their coefficients without a factor of i."""
        *outer, b, c = (self._strings_at(column) for column in chains.T)
        alive = anticommute(b, c)
        for a in outer:
            alive &= anticommute(a, b) != anticommute(a, c)
        chains = chains[alive]
        signs = 1 - (product_power([self._strings_at(column) for column in chains.T]) & 2)
        return alive, 2**self._order * signs * self._coeffs[chains].prod(axis=1)

    def _with_key(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each match of a key with a member: its index in ``keys``, and the member."""
        hits = np.flatnonzero(self._is_used[self._low_bits(keys)])
        starts, ends = (self._sorted_keys.searchsorted(keys[hits], side) for side in _SIDES)
        counts = ends - starts
        return np.repeat(hits, counts), self._by_key[
            np.repeat(starts, counts) + ranks_within(counts)
        ]

    def _low_bits(self, keys: np.ndarray) -> np.ndarray:
        return keys.view(np.int64) & len(self._is_used) - 1

    def _chains_like(self, known: np.ndarray) -> _Chains:
        """Find and evaluate chains of distinct members with the same product as each row."""
        parts = np.array_split(np.arange(len(known)), 1 + len(known) // _STRINGS_AT_ONCE)
        found = np.vstack([self._sets_like(known[rows], rows) for rows in parts])
        orders = list(itertools.permutations(range(1, self._order + 2)))
        chains = found[:, orders].reshape(-1, self._order + 1)
        alive, values = self._evaluate(chains)
        return chains[alive], values, np.repeat(found[:, 0], len(orders))[alive]

    def _sets_like(self, known: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Return rows of a string's number and of members that multiply to it, without repeats."""
        x, z = (np.bitwise_xor.reduce(bits, axis=1)[:, None] for bits in self._strings_at(known))
        touches = (self._heavy_supports & (x | z)).any(axis=2)
        nearest = np.argsort(~touches, axis=1, kind="stable")[:, : _PARTNERS[self._order]]
        partners = np.hstack([self._heavy[nearest], known])
        choices = _combinations(partners.shape[1], self._order)
        keys, clashes = self._keys[partners], anticommute(self._strings_at(partners), (x, z))
        # A chain vanishes unless one of these anticommutes with the product.
        rows, columns = np.nonzero(clashes[:, choices].any(axis=1))
        wanted = self._key_of(known)[rows]
        for choice in choices:
            wanted ^= keys.ravel()[rows * keys.shape[1] + choice[columns]]
        hits, last = self._with_key(wanted)
        rows, chosen = rows[hits], partners[rows[hits], choices[:, columns[hits]]]
        sets = np.sort(np.vstack([chosen, last]).T, axis=1)
        sets = np.column_stack([numbers[rows], sets])[np.diff(sets, axis=1).all(axis=1)]
        sets = sets[np.lexsort(sets.T[::-1])]
        return sets[np.diff(sets, axis=0, prepend=-1).any(axis=1)]

    def _sample_new_strings(self) -> _Chains:
        """Sample strings by the squared size of their chains, with values scaled to suit."""
        sample, rng = self._sample, np.random.default_rng(0)
        masses = 4 * sample.clashes * np.outer(sample.squares, sample.squares)
        if self._order == 2:
            one_sided = (sample.clashes * sample.squares) @ (1 - sample.clashes)
            masses *= 4 * (one_sided + one_sided.T)
        total = masses.sum()
        marks = (np.arange(_SAMPLED_STRINGS) + rng.random(_SAMPLED_STRINGS)) / _SAMPLED_STRINGS
        pairs = np.searchsorted(np.cumsum(masses), marks[: None if total else 0] * total * _INSIDE)
        picks = list(divmod(pairs, len(masses)))
        if self._order == 2:
            is_third = sample.clashes[picks[0]] != sample.clashes[picks[1]]
            running = np.cumsum(sample.squares * is_third, axis=1)
            picks.append((running <= rng.random((len(pairs), 1)) * running[:, -1:]).sum(axis=1))
        known = sample.places[np.column_stack(picks)]
        if self._order == 2:
            known = np.delete(known, self._with_key(self._key_of(known))[0], axis=0)
        chains, values, strings = self._chains_like(known)
        squares = np.bincount(strings, values**2)[strings]
        return chains, values * np.sqrt(total / _SAMPLED_STRINGS / squares), strings

    def _sample_own_strings(self) -> _Chains:
        """Sample the Hamiltonian's own strings, where all chains ``[a, [a, c]]`` add up on c."""
        sample = self._sample
        chances = capped_proportions(np.sqrt(sample.squares) * sample.rates, _SAMPLED_STRINGS)
        picks = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
        known = sample.places[picks]
        chains, values, strings = self._chains_like(known[:, None])
        owners, copies = self._with_key(self._keys[known])
        rows, others = np.nonzero(sample.clashes[picks[owners]])
        outer = sample.places[others]
        chains = np.vstack([np.column_stack([outer, outer, copies[rows]]), chains])
        values = np.append(4 * self._coeffs[copies[rows]] * sample.squares[others], values)
        strings = np.append(owners[rows], strings)
        shares = np.abs(self._coeffs[known]) / np.bincount(owners, np.abs(self._coeffs[copies]))
        scales = np.sqrt(shares * sample.counts[picks] / chances[picks])
        return chains, values * scales[strings], strings
