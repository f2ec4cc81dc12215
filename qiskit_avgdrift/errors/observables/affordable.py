"""Counting what the error of some steps would take on patches, before any step is simulated."""

from __future__ import annotations

from collections import Counter

from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.simulation.patches import BLOCK_WORK
from qiskit_avgdrift.simulation.subsystems.cover import Cover, Reach
from qiskit_avgdrift.synthesis.steps import Run

# Longer runs are counted from fewer steps, which apply about so many blocks.
_COUNTED_BLOCKS = 20_000
# A multi-product formula needs so many steps to have all its terms.
_FEWEST_STEPS = 4
# An error is also looked for at earlier times, which makes it about so many times the work.
_WITH_PROBES = 3.0


def affordable_reach(
    cover: Cover, reach: Reach, method: Method, time: float, count: int, limit: float, tiles: int
) -> Reach:
    """Return the largest patches, up to those of a reach, on which some steps fit a limit.

    Args:
        cover: The regions.
        reach: The most that is worth simulating.
        method: The method.
        time: One of the cover's times.
        count: The steps.
        limit: The nanoseconds that they may take.
        tiles: The further small patches that the causal cone is examined on.
    """
    each_step = method.split.length * (method.circuits if method.is_random else 1)
    if not reach.regions or count * each_step * BLOCK_WORK > limit:
        return cover.largest_within(reach, lambda _: False)
    few = min(count, max(_COUNTED_BLOCKS // each_step, 1 if method.is_random else _FEWEST_STEPS))
    runs, at = method.runs(time, few), cover.place(time)
    limit /= count / few * (1.0 if method.is_random else _WITH_PROBES)
    return cover.largest_within(reach, lambda each: _work(cover, each, runs, at, tiles) <= limit)


def _work(cover: Cover, reach: Reach, runs: list[Run], at: int, tiles: int) -> float:
    """Return the work of some runs. Of the patches of one size, the middle one stands for all."""
    patches = [patch for each in reach.regions for patch in each.patches(at, reach.largest)]
    if tiles and reach.regions != (cover.whole,):
        patches += [reach.regions[0].tile()] * tiles
    total = 0.0
    for size, number in Counter(len(each.qubits) for each in patches).items():
        middle = [each for each in patches if len(each.qubits) == size][number // 2]
        total += number * sum(map(middle.work_of, runs))
    return total
