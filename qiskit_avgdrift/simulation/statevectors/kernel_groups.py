"""Groups of commuting terms in the form that the kernel takes, on as few amplitudes as will do.

A state that starts on some basis states can reach only those that differ from them by products of
the terms' X patterns. That leaves out a qubit for each parity that is conserved. Where terms also
cancel, as those that conserve a number of particles do, far fewer states are reached.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.flips import cut_by_flip
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.compiled import borrowed, kernel, popcount, subroutine
from qiskit_avgdrift.support.simd import LANES

# Reached states are listed only if they are at most this share of all, or the listing gains little.
_LISTED_SHARE = 0.26
_LISTED_QUBITS = range(6, 29)
# Limits on the listed states times the terms, for time, and times the passes, for memory.
_MAX_EVALUATIONS, _MAX_ENTRIES = 3e8, 5e7
# Terms cancel if what is left of them is below this share of the largest coefficient.
_ROUNDING = 1e-14


class Passes(NamedTuple):
    """Terms sorted by group, and within it into passes of one X pattern and one parity of Ys.

    Attributes:
        first_pass: Where each group's passes start, then the end of the last.
        first_term: Where each pass's terms start, likewise.
        x: The X pattern of each pass.
        z: The Z pattern of each term.
        rates: Its coefficient, with the sign that its Ys give.
    """

    first_pass: np.ndarray
    first_term: np.ndarray
    x: np.ndarray
    z: np.ndarray
    rates: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks) -> "Passes":
        """Sort the terms of blocks on at most 62 qubits."""
        parts = cut_by_flip(blocks, commuting=True)
        x, z = parts.terms.x[parts.members], parts.terms.z[parts.members]
        return cls(
            np.searchsorted(parts.offsets, blocks.offsets),
            parts.offsets,
            x[parts.offsets[:-1], 0].astype(np.int64),
            z[:, 0].astype(np.int64),
            parts.coeffs * (1 - (count_bits(x & z) & 2)),
        )


class Pairs(NamedTuple):
    """The pairs of amplitudes that each pass mixes, in runs that turn at one rate.

    Attributes:
        first_run: Where each pass's runs start, then the end of the last.
        is_odd: Whether each pass's terms have an odd number of Ys.
        first_pair: Where each run's pairs start, then the end of the last.
        rates: The rate of each run.
        places: For each pair, where its two real parts are stored.
    """

    first_run: np.ndarray
    is_odd: np.ndarray
    first_pair: np.ndarray
    rates: np.ndarray
    places: np.ndarray


NO_PAIRS = Pairs(
    np.zeros(1, np.int64),
    np.empty(0, bool),
    np.zeros(1, np.int64),
    np.empty(0),
    np.empty((0, 2), np.uint32),
)


class Coset(NamedTuple):
    """The basis states ``offset ^ (any of the directions)``, numbered in increasing order.

    The highest bit of each direction is clear in the offset and in the other directions, so those
    bits of a state spell its number.
    """

    offset: int
    directions: list[int]

    @classmethod
    def spanned_by(cls, states: np.ndarray, flips: np.ndarray) -> "Coset":
        """Return the smallest coset that holds the states, and that no flip leads out of."""
        offset, directions = int(states[0]), list[int]()
        rest = np.concatenate([states ^ offset, flips])
        while len(rest := rest[rest != 0]):
            new = int(rest.max())
            rest = np.minimum(rest, rest ^ new)
            offset, *directions = (min(each, each ^ new) for each in (offset, *directions))
            directions.insert(0, new)
        return cls(offset, directions)

    def number(self, states: np.ndarray) -> np.ndarray:
        """Return the numbers of states of the coset; for a flip, what it does to those numbers."""
        numbers = np.zeros_like(states)
        for bit, direction in enumerate(self.directions):
            numbers |= (states >> direction.bit_length() - 1 & 1) << bit
        return numbers

    def state(self, numbers: np.ndarray) -> np.ndarray:
        """Undo :meth:`number`."""
        states = np.full_like(numbers, self.offset)
        for bit, direction in enumerate(self.directions):
            states ^= (numbers >> bit & 1) * direction
        return states

    def narrowed(self, passes: Passes) -> Passes:
        """Return the passes as they act on the numbers of the states."""
        z = np.zeros_like(passes.z)
        for bit, direction in enumerate(self.directions):
            z |= _parity(passes.z & direction) << bit
        signs = 1 - 2 * _parity(passes.z & self.offset)
        return passes._replace(x=self.number(passes.x), z=z, rates=passes.rates * signs)


def reached_states(passes: Passes, states: np.ndarray, num_qubits: int) -> np.ndarray | None:
    """Return the sorted basis states that passes lead to from these; None if they are too many."""
    if num_qubits not in _LISTED_QUBITS or not len(passes.x):
        return None
    most = min(_MAX_EVALUATIONS / len(passes.z), _MAX_ENTRIES / len(passes.x))
    room = int(min(most, _LISTED_SHARE * 2**num_qubits))
    if len(states) >= room:
        return None
    queue, is_seen = np.empty(room, np.int64), np.zeros(1 << num_qubits, bool)
    queue[: len(states)], is_seen[states] = states, True
    count = _explore(passes, queue, len(states), is_seen, _negligible(passes))
    return np.sort(queue[:count]) if count < room else None


def listed_pairs(passes: Passes, states: np.ndarray) -> Pairs:
    """List what the passes do on the result of :func:`reached_states`."""
    rates, negligible = np.empty(len(states)), _negligible(passes)
    places, run_rates, run_sizes = [], [], []
    for each, flip in enumerate(passes.x.tolist()):
        _rates_on(passes, each, states, rates)
        first = np.flatnonzero((np.abs(rates) > negligible) & (states <= states ^ flip))
        first = first[np.argsort(rates[first], kind="stable")]
        both = np.column_stack([first, np.searchsorted(states, states[first] ^ flip)])
        places.append((both + (both & -LANES)).astype(np.uint32))
        starts = np.flatnonzero(np.diff(rates[first], prepend=-np.inf) > negligible)
        run_rates.append(rates[first[starts]])
        run_sizes.append(np.diff(starts, append=len(first)))
    return Pairs(
        offsets_of(np.array([len(sizes) for sizes in run_sizes])),
        _parity(passes.x & passes.z[passes.first_term[:-1]]).astype(bool),
        offsets_of(np.concatenate(run_sizes)),
        np.concatenate(run_rates),
        np.concatenate(places),
    )


def _parity(words: np.ndarray) -> np.ndarray:
    return np.bitwise_count(words).astype(np.int64) & 1


def _negligible(passes: Passes) -> float:
    return _ROUNDING * float(np.abs(passes.rates).max())


@subroutine
def _rate_on(passes: Passes, each: int, state: int) -> float:
    rate = 0.0
    for term in range(passes.first_term[each], passes.first_term[each + 1]):
        rate += passes.rates[term] * (1 - 2 * (popcount(np.uint64(passes.z[term] & state)) & 1))
    return rate


@subroutine
def fill_rates(passes: Passes, each: int, states: np.ndarray, rates: np.ndarray) -> None:
    """Write a pass's rate on as many basis states as ``rates`` has room for."""
    for at in range(len(rates)):
        rates[at] = 0.0
    for term in range(passes.first_term[each], passes.first_term[each + 1]):
        z, rate = passes.z[term], passes.rates[term]
        for at in range(len(rates)):
            rates[at] += -rate if popcount(np.uint64(z & states[at])) & 1 else rate


@kernel
def _rates_on(passes: Passes, each: int, states: np.ndarray, rates: np.ndarray) -> None:
    fill_rates(passes, each, states, rates)


@kernel
def _explore(
    passes: Passes, queue: np.ndarray, count: int, is_seen: np.ndarray, negligible: float
) -> int:
    """Add the states that are reached to the queue until it is full, and return its length."""
    passes, queue, is_seen = borrowed((passes, queue, is_seen))
    done = 0
    while done < count:
        state, done = queue[done], done + 1
        for each in range(len(passes.x)):
            other = state ^ passes.x[each]
            if not is_seen[other] and abs(_rate_on(passes, each, state)) > negligible:
                is_seen[other], queue[count] = True, other
                count += 1
                if count == len(queue):
                    return count
    return count
