"""The Hilbert-Schmidt norm of a product formula's leading error, by Pauli algebra.

The error is a weighted sum over chains of terms, ``[b, c]`` at first order and ``[a, [b, c]]`` at
second, and each chain is a multiple of one Pauli string. With few terms every chain is summed.
With many, strings are sampled, and the chains that add up on each are looked for by hash among
the heavy terms that touch it.
"""

import itertools
from typing import Literal, NamedTuple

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
# A patch of an all-to-all model has one string in many blocks, and so millions of chains. About so
# many sets of members are kept for a string.
_MOST_SETS = 1000
# The variance of such a sample is known to this share, under which no sum can be told from zero.
_NOISE_OF_EXCESS = 0.1
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_INSIDE = 1 - 1e-9


class _Chains(NamedTuple):
    """Nested commutators of single members.

    Attributes:
        members: A row for each.
        values: Its coefficient, times the number of chains that it stands for.
        strings: The number of the string that it is a multiple of.
        counts: How many chains it stands for.
        sets: A number that the chains of the same members share.
    """

    members: np.ndarray
    values: np.ndarray
    strings: np.ndarray
    counts: np.ndarray
    sets: np.ndarray

    @classmethod
    def unsampled(cls, members: np.ndarray, values: np.ndarray, strings: np.ndarray) -> "_Chains":
        return cls(members, values, strings, np.ones(len(values)), np.zeros(len(values), int))

    def then(self, other: "_Chains", first_string: int) -> "_Chains":
        """Append other chains, whose strings are numbered from a first."""
        first_set = self.sets.max(initial=0) + 1
        other = other._replace(strings=first_string + other.strings, sets=first_set + other.sets)
        return _Chains(*map(np.concatenate, zip(self, other, strict=True)))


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
            alive, values = self._evaluate(chains)
            strings = np.unique(self._key_of(chains[alive]), return_inverse=True)[1]
            found = _Chains.unsampled(chains[alive], values, strings)
        else:
            self._by_key = np.argsort(self._keys)
            self._sorted_keys = self._keys[self._by_key]
            # Most keys that are looked up belong to no member, which their low bits often show.
            self._is_used = np.zeros(1 << min(26, (64 * len(self._keys)).bit_length()), bool)
            self._is_used[self._low_bits(self._keys)] = True
            self._heavy = heaviest_first(self._coeffs)[:_HEAVY_MEMBERS].copy()
            self._heavy_supports = np.bitwise_or(*self._strings_at(self._heavy))
            found = self._sample_new_strings()
            found = (
                found.then(self._sample_own_strings(), _SAMPLED_STRINGS) if order == 2 else found
            )
        self._groups, self._values = blocks.block_of(found.members), found.values
        self._strings, self._scattering = found.strings, np.flatnonzero(found.counts > 1)
        self._sets = found.sets[self._scattering]
        self._scatter = np.sqrt(1 - 1 / found.counts[self._scattering])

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
        parts = weights * self._values
        # The square of a sampled sum is too large by its variance.
        excess = np.square(np.bincount(self._sets, self._scatter * parts[self._scattering])).sum()
        total = np.square(np.bincount(self._strings, parts)).sum()
        return float(max(total - excess, _NOISE_OF_EXCESS * excess))

    def _strings_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self._members.take(places)
        return self._terms.x.take(rows, axis=0), self._terms.z.take(rows, axis=0)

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

    def _matches(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the keys that are in use, with their members' first places and counts."""
        hits = np.flatnonzero(self._is_used[self._low_bits(keys)])
        starts, ends = (self._sorted_keys.searchsorted(keys[hits], side) for side in _SIDES)
        is_found = ends > starts
        return hits[is_found], starts[is_found], (ends - starts)[is_found]

    def _with_key(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each match of a key with a member: its index in ``keys``, and the member."""
        hits, starts, counts = self._matches(keys)
        return np.repeat(hits, counts), self._members_at(starts, counts)

    def _members_at(self, starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return self._by_key[np.repeat(starts, counts) + ranks_within(counts)]

    def _low_bits(self, keys: np.ndarray) -> np.ndarray:
        return (keys.view(np.int64) & len(self._is_used) - 1).astype(np.int32)

    def _chains_like(self, known: np.ndarray) -> _Chains:
        """Find and evaluate chains of distinct members with the same product as each row."""
        rng, found = np.random.default_rng(0), []
        for part in np.array_split(np.arange(len(known)), 1 + len(known) // _STRINGS_AT_ONCE):
            sets, rows, counts = self._sets_like(known[part], rng)
            found.append((sets, part[rows], counts))
        sets, strings, counts = map(np.concatenate, zip(*found, strict=True))
        orders = list(itertools.permutations(range(self._order + 1)))
        chains = sets[:, orders].reshape(-1, self._order + 1)
        alive, values = self._evaluate(chains)
        own = np.flatnonzero(alive) // len(orders)
        return _Chains(chains[alive], counts[own] * values, strings[own], counts[own], own)

    def _sets_like(
        self, known: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return sets of members, the row that each multiplies to, and how many it stands for.

        All but the last member of a set are among its row's partners.
        """
        x, z = (np.bitwise_xor.reduce(bits, axis=1)[:, None] for bits in self._strings_at(known))
        partners = np.sort(np.hstack([self._partners(x | z), known]), axis=1, kind="stable")
        choices = _combinations(partners.shape[1], self._order)
        # The low bits of the keys rule out most choices.
        low, wanted = self._low_bits(self._keys[partners]), self._low_bits(self._key_of(known))
        products = np.bitwise_xor.reduce(low.take(choices, axis=1), axis=1) ^ wanted[:, None]
        rows, columns = divmod(np.flatnonzero(self._is_used.take(products)), choices.shape[1])
        places = rows * partners.shape[1] + choices.take(columns, axis=1)
        # A chain vanishes unless a partner anticommutes with the product.
        clashes = anticommute(self._strings_at(partners), (x, z)).take(places).any(axis=0)
        is_open = clashes & (np.diff(partners, prepend=-1) > 0).take(places).all(axis=0)
        rows, chosen = rows[is_open], partners.take(places[:, is_open])
        keys = self._key_of(known)[rows] ^ np.bitwise_xor.reduce(self._keys[chosen])
        hits, starts, copies = self._matches(keys)
        starts, taken, counts = self._sampled(rows[hits], chosen[:, hits], starts, copies, rng)
        hits, last = np.repeat(hits, taken), self._members_at(starts, taken)
        rows, chosen = rows[hits], chosen[:, hits]
        # A set of partners alone is found once for each member, and kept where the last is highest.
        shift = len(self._keys) * np.arange(len(known))
        listed, sought = (partners + shift[:, None]).ravel(), last + shift[rows]
        is_partner = listed.take(listed.searchsorted(sought), mode="clip") == sought
        is_kept = ~is_partner | (last > chosen[-1])
        sets = np.vstack([chosen, last]).T
        return sets[is_kept], rows[is_kept], np.repeat(counts, taken)[is_kept]

    def _partners(self, supports: np.ndarray) -> np.ndarray:
        """Return the heaviest members that touch each of some strings, and then any others."""
        if len(self._heavy) <= _PARTNERS[self._order]:
            return np.tile(np.sort(self._heavy), (len(supports), 1))
        is_apart = ~(self._heavy_supports & supports).any(axis=2)
        return self._heavy[np.argsort(is_apart, axis=1, kind="stable")[:, : _PARTNERS[self._order]]]

    def _sampled(
        self,
        rows: np.ndarray,
        chosen: np.ndarray,
        starts: np.ndarray,
        copies: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the last members to take, as first places and counts, and what each stands for.

        A row with too many repeated sets keeps some by their weight, each with one last member.
        """
        # Distinct strings are all kept, since large terms may cancel, as a gauge field's do.
        is_sampled = (np.bincount(rows, copies) > np.maximum(_MOST_SETS, 2 * np.bincount(rows)))[
            rows
        ]
        starts = starts + is_sampled * rng.integers(copies)
        members = np.vstack([chosen, self._by_key[starts]])
        sizes = copies * np.abs(self._coeffs[members] / self._coeffs[self._heavy[0]]).prod(axis=0)
        sizes += np.finfo(float).tiny
        chances = np.minimum(1.0, _MOST_SETS * sizes / np.bincount(rows, sizes)[rows])
        taken = np.where(is_sampled, rng.random(len(rows)) < chances, copies)
        return starts, taken, np.where(is_sampled, copies / chances, 1.0)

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
        found = self._chains_like(known)
        squares = np.bincount(found.strings, found.values**2 / found.counts)[found.strings]
        return found._replace(values=found.values * np.sqrt(total / _SAMPLED_STRINGS / squares))

    def _sample_own_strings(self) -> _Chains:
        """Sample the Hamiltonian's own strings, where all chains ``[a, [a, c]]`` add up on c."""
        sample = self._sample
        chances = capped_proportions(np.sqrt(sample.squares) * sample.rates, _SAMPLED_STRINGS)
        picks = np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
        known = sample.places[picks]
        owners, copies = self._with_key(self._keys[known])
        rows, others = np.nonzero(sample.clashes[picks[owners]])
        outer = sample.places[others]
        chains = np.column_stack([outer, outer, copies[rows]])
        values = 4 * self._coeffs[copies[rows]] * sample.squares[others]
        found = _Chains.unsampled(chains, values, owners[rows])
        found = found.then(self._chains_like(known[:, None]), 0)
        shares = np.abs(self._coeffs[known]) / np.bincount(owners, np.abs(self._coeffs[copies]))
        scales = np.sqrt(shares * sample.counts[picks] / chances[picks])
        return found._replace(values=found.values * scales[found.strings])
