"""The statevector kernel: one pass over the state for all rotations that share an X pattern.

Commuting strings with X pattern x mix only amplitudes i and i ^ x, by an angle that is a signed sum
of their coefficients. The signs are parities of i, which index small tables of cosines and sines.
Where a state keeps to few basis states, the pairs that a pass mixes are listed instead. A state is
stored in blocks of four real parts and then four imaginary parts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.simulation.statevectors.kernel_groups import Pairs, Passes
from qiskit_avgdrift.support.compiled import borrowed, kernel, lowest_bit, popcount, subroutine
from qiskit_avgdrift.support.simd import LANES, exchange, load, store

#: The strings that share one table, and the floats in it.
TABLE_TERMS = 6
TABLE_SIZE = 2 * LANES << TABLE_TERMS
#: Parities are looked up for this many blocks in a row, and computed between such runs.
RUN = 64


class Batch(NamedTuple):
    """Evolutions from one state.

    Attributes:
        generators: For each evolution, a row of the groups to apply.
        times: How long each of those acts.
        weights: Each end state's weight in the total.
        is_linear: Whether to add ``-i time H_j`` times the state to the total, and evolve nothing.
    """

    generators: np.ndarray
    times: np.ndarray
    weights: np.ndarray
    is_linear: bool


class Workspace(NamedTuple):
    """The arrays of one call.

    Attributes:
        start: The state to evolve.
        probe: A second state to take overlaps with.
        total: Receives the weighted sum of the end states.
        overlaps: Receives each end state's overlaps with ``start`` and ``probe``.
        current: Room for the moving state.
        tables: Room for the cosines and sines of one pass.
        entries: Room for the places in those tables.
    """

    start: np.ndarray
    probe: np.ndarray
    total: np.ndarray
    overlaps: np.ndarray
    current: np.ndarray
    tables: np.ndarray
    entries: np.ndarray


@subroutine
def _fill_table(
    table: np.ndarray, z: np.ndarray, rates: np.ndarray, time: float, is_linear: bool
) -> None:
    """Tabulate cosine and sine for every choice of signs; or 1 and the angle, if ``is_linear``."""
    for lane in range(LANES):
        table[lane], table[LANES + lane] = 1.0, 0.0
    for term in range(len(z)):
        angle, size = time * rates[term], 2 * LANES << term
        cos, sin = (1.0, angle) if is_linear else (math.cos(angle), math.sin(angle))
        for lane in range(LANES):
            signed = -sin if popcount(np.uint64(z[term] & lane)) & 1 else sin
            for at in range(lane, size, 2 * LANES):
                old_cos, old_sin = table[at], table[at + LANES]
                cross = 0.0 if is_linear else old_sin * signed
                table[at], table[at + size] = old_cos * cos - cross, old_cos * cos + cross
                table[at + LANES] = old_sin * cos + old_cos * signed
                table[at + LANES + size] = old_sin * cos - old_cos * signed


@subroutine
def _entry(z: np.ndarray, block: int) -> int:
    """Return where in their table the strings' signs on a block are."""
    entry = 0
    for term in range(len(z)):
        entry |= (popcount(np.uint64(z[term] & (block * LANES))) & 1) << term
    return 2 * LANES * entry


@subroutine
def _apply_pass(passes: Passes, each: int, time: float, is_linear: bool, room: Workspace) -> None:
    """Rotate the moving state; or, if ``is_linear``, add ``-i time H start`` to the total."""
    source, target = (room.start, room.total) if is_linear else (room.current, room.current)
    terms = slice(passes.first_term[each], passes.first_term[each + 1])
    tables, entries = room.tables, room.entries
    x, z, rates = passes.x[each], passes.z[terms], passes.rates[terms]
    blocks, flip, num_tables = len(source) // (2 * LANES), x // LANES, -(-len(z) // TABLE_TERMS)
    # Count through the blocks whose highest flipped bit is clear, and visit each with its partner.
    top = flip
    while top & (top - 1):
        top &= top - 1
    count, is_odd = blocks // 2 if top else blocks, popcount(np.uint64(x & z[0])) & 1
    for table in range(num_tables):
        span = slice(table * TABLE_TERMS, (table + 1) * TABLE_TERMS)
        _fill_table(tables[table * TABLE_SIZE :], z[span], rates[span], time, is_linear)
        entries[table, 0] = table * TABLE_SIZE
        for step in range(1, min(RUN, count)):
            low = 1 << lowest_bit(np.uint64(step))
            if step == low:
                entries[table, step] = entries[table, 0] ^ _entry(z[span], step + (step & -top))
            else:
                entries[table, step] = entries[table, low] ^ entries[table, step - low] % TABLE_SIZE
    for start in range(0, count, RUN):
        for table in range(num_tables):
            span = slice(table * TABLE_TERMS, (table + 1) * TABLE_TERMS)
            entries[table, RUN] = _entry(z[span], start + (start & -top))
        first_entry = entries[0, RUN]
        for step in range(min(RUN, count)):
            at = entries[0, step] ^ first_entry
            cos, sin = load(tables, at), load(tables, at + LANES)
            for table in range(1, num_tables):
                at = entries[table, step] ^ entries[table, RUN]
                more_cos, more_sin = load(tables, at), load(tables, at + LANES)
                if is_linear:
                    sin = sin + more_sin
                else:
                    cos, sin = cos * more_cos - sin * more_sin, sin * more_cos + cos * more_sin
            block = start + step + ((start + step) & -top)
            i, j = 2 * LANES * block, 2 * LANES * (block ^ flip)
            a_re, a_im = load(source, i), load(source, i + LANES)
            if not x and not is_linear:
                store(target, i, cos * a_re + sin * a_im)
                store(target, i + LANES, cos * a_im - sin * a_re)
                continue
            b_re, b_im = exchange(load(source, j), x), exchange(load(source, j + LANES), x)
            old: Any = (cos * a_re, cos * a_im, cos * b_re, cos * b_im)
            if is_linear:
                far = exchange(load(target, j), x), exchange(load(target, j + LANES), x)
                old = (load(target, i), load(target, i + LANES), far[0], far[1])
            if is_odd:
                a_re, b_re = old[0] - sin * b_re, old[2] + sin * a_re
                a_im, b_im = old[1] - sin * b_im, old[3] + sin * a_im
            else:
                a_re, b_im = old[0] + sin * b_im, old[3] - sin * a_re
                a_im, b_re = old[1] - sin * b_re, old[2] + sin * a_im
            store(target, i, a_re)
            store(target, i + LANES, a_im)
            store(target, j, exchange(b_re, x))
            store(target, j + LANES, exchange(b_im, x))


@subroutine
def _apply_listed(pairs: Pairs, each: int, time: float, is_linear: bool, room: Workspace) -> None:
    """Do what :func:`_apply_pass` does, on the listed pairs alone."""
    source, target = (room.start, room.total) if is_linear else (room.current, room.current)
    is_odd, lanes = pairs.is_odd[each], np.uint32(LANES)
    for run in range(pairs.first_run[each], pairs.first_run[each + 1]):
        angle = time * pairs.rates[run]
        cos, sin = (1.0, angle) if is_linear else (math.cos(angle), math.sin(angle))
        for pair in range(pairs.first_pair[run], pairs.first_pair[run + 1]):
            i, j = pairs.places[np.uint64(pair), 0], pairs.places[np.uint64(pair), 1]
            a_re, a_im, b_re, b_im = source[i], source[i + lanes], source[j], source[j + lanes]
            old = (cos * a_re, cos * a_im, cos * b_re, cos * b_im)
            if is_linear:
                old = (target[i], target[i + lanes], target[j], target[j + lanes])
            if is_odd:
                target[i], target[i + lanes] = old[0] - sin * b_re, old[1] - sin * b_im
                target[j], target[j + lanes] = old[2] + sin * a_re, old[3] + sin * a_im
            else:
                target[i], target[i + lanes] = old[0] + sin * b_im, old[1] - sin * b_re
                target[j], target[j + lanes] = old[2] + sin * a_im, old[3] - sin * a_re


@kernel
def run_batch(passes: Passes, pairs: Pairs, batch: Batch, room: Workspace) -> None:
    """Run each evolution of a batch; on the listed pairs, if any passes are listed."""
    passes, pairs, batch, room = borrowed((passes, pairs, batch, room))
    groups, times, weights, is_linear = batch
    start, probe, total, current = room.start, room.probe, room.total, room.current
    for row in range(len(groups)):
        for at in range(0, 0 if is_linear else len(start), LANES):
            store(current, at, load(start, at))
        time = 0.0
        for step in range(groups.shape[1]):
            group, time = groups[row, step], time + times[row, step]
            if step + 1 < groups.shape[1] and groups[row, step + 1] == group:
                continue
            for each in range(
                passes.first_pass[group], passes.first_pass[group + 1] if time else 0
            ):
                if len(pairs.is_odd):
                    _apply_listed(pairs, each, time, is_linear, room)
                else:
                    _apply_pass(passes, each, time, is_linear, room)
            time = 0.0
        with_start, with_probe = 0j, 0j
        for half in range(0 if is_linear else len(start) // 2):
            real = half + (half & -LANES)
            value = complex(current[real], current[real + LANES])
            with_start += complex(start[real], -start[real + LANES]) * value
            with_probe += complex(probe[real], -probe[real + LANES]) * value
            value *= weights[row]
            total[real] += value.real
            total[real + LANES] += value.imag
        room.overlaps[row, 0], room.overlaps[row, 1] = with_start, with_probe
