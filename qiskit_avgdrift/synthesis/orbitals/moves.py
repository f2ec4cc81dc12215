"""A schedule of blocks in several bases, cut into runs of one basis and the turns between them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.diagonal_blocks import DiagonalBlocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.givens import Network, givens_network
from qiskit_avgdrift.sampling import Schedule

_Steps: TypeAlias = tuple[tuple[int, float], ...]


class Turn(NamedTuple):
    """One rotation from a basis to another, with the one-body steps that it takes in passing."""

    source: int
    target: int
    steps: _Steps = ()


class Layer(NamedTuple):
    """Steps of diagonal blocks in one basis, as (block, fraction), which add up to one layer."""

    steps: _Steps


#: A schedule stands for a run of Pauli blocks.
Move: TypeAlias = Turn | Layer | Schedule


def moves_of(
    schedule: Schedule, labels: np.ndarray, num_pauli: int, passing: np.ndarray | None
) -> Iterator[Move]:
    """Yield the moves of a schedule, from the user's orbitals and back to them.

    Args:
        schedule: The schedule.
        labels: The basis of each block.
        num_pauli: How many blocks, the first, are Pauli blocks.
        passing: Which blocks a turn may take in, if any.
    """
    (groups, fractions), fixed = schedule, schedule.head[schedule.head < num_pauli]
    kinds = 2 * labels[groups] + (groups < num_pauli)
    starts = np.flatnonzero(np.diff(kinds, prepend=2 * GIVEN - 1)).tolist()
    basis, waiting = GIVEN, list[tuple[int, float]]()
    for start, stop in itertools.pairwise([*starts, len(groups)]):
        run = Schedule(groups[start:stop], fractions[start:stop])
        label, is_pauli = divmod(int(kinds[start]), 2)
        steps = () if is_pauli else tuple(zip(*(part.tolist() for part in run), strict=True))
        if passing is not None and not is_pauli and passing[run.groups].all():
            waiting += steps
            continue
        if waiting or label != basis:
            yield Turn(basis, label, tuple(waiting))
        basis, waiting = label, []
        yield run.with_head(fixed) if is_pauli else Layer(steps)
    if waiting or basis != GIVEN:
        yield Turn(basis, GIVEN, tuple(waiting))


def networks_of(
    turn: Turn, time: float, bases: OrbitalBases, diagonal: DiagonalBlocks
) -> tuple[list[Network], float]:
    """Return a turn's network for each spin, and the global phase that they lack."""
    matrices, phase = bases.rotation(turn.source), 0.0
    for block, fraction in turn.steps:
        # With Z = 1 - 2n, a step is a phase on each orbital of the block's basis.
        angles = time * fraction * diagonal.couplings(block).diagonal().reshape(2, -1, 1)
        own = bases.rotation(bases.labels[block])
        matrices = own @ (np.exp(2j * angles) * (own.swapaxes(1, 2) @ matrices))
        phase -= angles.sum()
    alpha, beta = bases.rotation(turn.target).swapaxes(1, 2) @ matrices
    first = givens_network(alpha)
    return [first, first if np.array_equal(alpha, beta) else givens_network(beta)], phase
