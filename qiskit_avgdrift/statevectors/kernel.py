"""The statevector kernel: one pass over the state for all rotations that share an X pattern.

Commuting strings with X pattern x mix only amplitudes i and i ^ x, by an angle that is a signed sum
of their coefficients. The signs are parities of i, which index small tables of cosines and sines.
A state is stored in blocks of four real parts and then four imaginary parts.
"""

import math
from typing import Any

import numpy as np

from qiskit_avgdrift.support.compiled import kernel, lowest_bit, popcount, subroutine
from qiskit_avgdrift.support.lanes import LANES, exchange, load, store

#: The strings that share one table, and the floats in it.
TABLE_TERMS = 6
TABLE_SIZE = 2 * LANES << TABLE_TERMS
#: Parities are looked up for this many blocks in a row, and computed between such runs.
RUN = 64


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
def _apply_pass(
    source: np.ndarray,
    target: np.ndarray,
    x: int,
    z: np.ndarray,
    rates: np.ndarray,
    time: float,
    is_linear: bool,
    tables: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Rotate ``target``, which is ``source``; or, if ``is_linear``, add ``-i time H source``."""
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


@kernel
def run_schedules(
    passes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rates: np.ndarray,
    groups: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    is_linear: bool,
    start: np.ndarray,
    probe: np.ndarray,
    total: np.ndarray,
    overlaps: np.ndarray,
    work: np.ndarray,
    tables: np.ndarray,
    entries: np.ndarray,
) -> None:
    """Run each row of ``groups`` and ``times`` from ``start``.

    Adds each end state, times its weight, to ``total``, and writes its overlaps with ``start`` and
    ``probe``. If ``is_linear``, only adds ``-i time H_j start`` to ``total`` for each step.
    """
    first_pass, first_term, x, z = passes
    source, target = (start, total) if is_linear else (work, work)
    for row in range(len(groups)):
        for at in range(0, 0 if is_linear else len(start), LANES):
            store(work, at, load(start, at))
        time = 0.0
        for step in range(groups.shape[1]):
            group, time = groups[row, step], time + times[row, step]
            if step + 1 < groups.shape[1] and groups[row, step + 1] == group:
                continue
            for each in range(first_pass[group], first_pass[group + 1] if time else 0):
                span = slice(first_term[each], first_term[each + 1])
                _apply_pass(
                    source, target, x[each], z[span], rates[span], time, is_linear, tables, entries
                )
            time = 0.0
        with_start, with_probe = 0j, 0j
        for half in range(0 if is_linear else len(start) // 2):
            real = half + (half & -LANES)
            value = complex(work[real], work[real + LANES])
            with_start += complex(start[real], -start[real + LANES]) * value
            with_probe += complex(probe[real], -probe[real + LANES]) * value
            value *= weights[row]
            total[real] += value.real
            total[real + LANES] += value.imag
        overlaps[row, 0], overlaps[row, 1] = with_start, with_probe
