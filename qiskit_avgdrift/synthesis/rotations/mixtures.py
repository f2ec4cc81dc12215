r"""For each angle, two Clifford+T sequences whose mean is the rotation itself, slightly shrunk.

A sequence is :math:`\begin{pmatrix} u & -v^* \\ v & u^* \end{pmatrix}`. Putting it between two Z
gates half of the time removes :math:`v` from its mean, and mixing one that turns too little with
one that turns too far gives the mean of :math:`u` the rotation's phase. What is left is a factor
:math:`1 - \delta`, with :math:`\delta` of second order in the sequences' errors.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import qiskit.synthesis
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.progress import progress

T_GATES = ("t", "tdg")
#: An angle this near to another is taken for it: the difference is rounding.
ROUNDING = 1e-15
# Below this, a sequence's error cannot be checked in double precision.
_MIN_RADIUS = 2.0**-41
# Searches, each of a radius and a centre, relative to the radius that the budget suggests. The
# first row is sure to find a sequence on each side of the angle. The others may find cheaper ones.
_SEARCHES = (
    ((1, -1), (1, 1)),
    ((1, 0), (2, 0)),
    ((1, -0.5), (1, 0.5), (0.5, 0), (2, -1), (2, 1)),
    ((0.5, -0.5), (0.5, 0.5), (1, -1.5), (1, 1.5), (2, -2), (2, 2), (4, -4), (4, 4), (4, 0)),
)
# A search takes from one to fifteen milliseconds.
_AFFORDABLE_SEARCHES = 1000
_NEIGHBOURS = 12


class Sequence(NamedTuple):
    """Clifford+T gates on one qubit, with the phase that gives them determinant one.

    Attributes:
        circuit: The gates.
        t_count: Their T gates.
        half_angle: Minus the phase of u, which for an Rz is half its angle.
        leak: The square of v's size.
    """

    circuit: QuantumCircuit
    t_count: int
    half_angle: float
    leak: float


class Mixture(NamedTuple):
    """Chooses ``over`` with the probability ``chance``, and else ``under``."""

    under: Sequence
    over: Sequence
    chance: float
    loss: float


def _measured(circuit: QuantumCircuit) -> Sequence:
    matrix = np.eye(2, dtype=complex)
    for instruction in circuit.data:
        matrix = instruction.matrix @ matrix
    phase = -cmath.phase(np.linalg.det(matrix)) / 2
    phase += math.pi * ((matrix[0, 0] * cmath.exp(1j * phase)).real < 0)
    circuit.global_phase = phase
    counts = circuit.count_ops()
    # The ratio of the diagonal's entries is free of the rounding that the phase has gathered.
    half_angle = cmath.phase(matrix[1, 1] * matrix[0, 0].conjugate()) / 2
    t_count = sum(counts.get(name, 0) for name in T_GATES)
    return Sequence(circuit, t_count, half_angle, float(abs(matrix[1, 0])) ** 2)


def _exact_sequences() -> list[Sequence]:
    t_gate = QuantumCircuit(1)
    t_gate.t(0)
    return [_measured(QuantumCircuit(1)), _measured(t_gate)._replace(half_angle=math.pi / 8)]


@memoized(8192)
def _search(radius: float, centre: float) -> Sequence:
    """Return a sequence within a radius of Rz(2 * centre), which is checked and not trusted."""
    if not hasattr(qiskit.synthesis, "gridsynth_rz"):
        raise ImportError("Clifford+T needs Qiskit 2.3 or later: pip install -U qiskit")
    # Qiskit mostly delivers half of what it is asked for, and now and then misses.
    for asked in radius * np.array([2, 1, 0.1, 1e-3]):
        found = _measured(qiskit.synthesis.gridsynth_rz(2 * centre, asked))
        if (found.half_angle - centre) ** 2 + found.leak <= radius**2:
            return found
    raise RuntimeError(f"Qiskit's gridsynth_rz could not reach {radius:.2g} for {2 * centre}")


def _searches(half_angles: Iterable[float], radius: float) -> list[tuple[float, float]]:
    """Return the searches to make. Their centres lie on a grid, so near angles share them."""
    chosen: set[tuple[float, float]] = set()
    for row in _SEARCHES:
        more = set(chosen)
        for scale, offset in row:
            step = scale * radius / 2
            rounded = math.floor if offset < 0 else math.ceil if offset > 0 else round
            more |= {(2 * step, step * rounded((a + offset * radius) / step)) for a in half_angles}
        if chosen and len(more) > _AFFORDABLE_SEARCHES:
            break
        chosen = more
    return sorted(chosen)


class _Pairs:
    """Every way to mix one angle from the sequences near it: a row for each angle."""

    def __init__(self, half_angles: np.ndarray, pool: list[Sequence]) -> None:
        self._pool = pool = sorted(pool, key=lambda each: each.half_angle)
        t_counts, turns, leaks = np.array([each[1:] for each in pool]).T
        edge = np.searchsorted(turns, half_angles)[:, None]
        steps, identity = np.arange(_NEIGHBOURS), np.full_like(edge, t_counts.argmin())
        self._under = np.hstack([edge - 1 - steps, identity]).clip(0)[:, :, None]
        self._over = (edge + steps).clip(max=len(pool) - 1)[:, None, :]
        sides = []
        for chosen in (self._under, self._over):
            miss, size = turns[chosen] - half_angles[:, None, None], np.sqrt(1 - leaks[chosen])
            # One minus size * cos(miss), written so that nothing cancels.
            loss = leaks[chosen] / (1 + size) + 2 * size * np.sin(miss / 2) ** 2
            sides.append((size * np.sin(miss), loss, t_counts[chosen]))
        (below, *under), (above, *over) = sides
        self._chances = below / np.minimum(below - above, -1e-300)
        self.losses, self.t_counts = (
            (a + self._chances * (b - a)).reshape(len(edge), -1)
            for a, b in zip(under, over, strict=True)
        )
        self.losses[((below > 0) | (above < 0)).reshape(len(edge), -1)] = np.inf

    def mixture(self, row: int, column: int) -> Mixture:
        a, b = divmod(column, _NEIGHBOURS)
        under, over = self._pool[self._under[row, a, 0]], self._pool[self._over[row, 0, b]]
        return Mixture(
            under, over, float(self._chances[row, a, b]), float(self.losses[row, column])
        )


def is_exact(angle: float) -> bool:
    """Say whether Clifford+T gates give a rotation exactly."""
    return abs(math.remainder(angle, math.pi / 4)) <= ROUNDING * max(1.0, abs(angle))


def cheapest_mixtures(uses: dict[float, int], budget: float) -> dict[float, Mixture]:
    """Choose a mixture for each angle, for the fewest T gates at a summed loss within a budget.

    Args:
        uses: How often each angle occurs. Angles lie from 0 to pi / 4.
        budget: The limit on the sum of the losses over all uses.

    Raises:
        ValueError: If the budget is too small for double precision.
    """
    exact = _exact_sequences()
    identity, t_gate = (Mixture(each, each, 0.0, 0.0) for each in exact)
    mixtures = {a: t_gate if a > math.pi / 8 else identity for a in uses if is_exact(a)}
    angles = [angle for angle in uses if angle not in mixtures]
    if not angles:
        return mixtures
    halves, counts = np.array(angles) / 2, np.array([uses[angle] for angle in angles])
    suggested = min(math.sqrt(2 * budget / counts.sum()), 1 / 16)
    radius = 2.0 ** (round(2 * math.log2(max(suggested, 1e-300))) / 2)
    pool: dict[tuple[int, float], Sequence] = {}
    while radius >= _MIN_RADIUS:
        searches = _searches(halves.tolist(), radius)
        with progress("Approximating rotations", len(searches)) as advance:
            for search in searches:
                found = _search(*search)
                pool.setdefault((found.t_count, round(found.half_angle, 15)), found)
                advance(1)
        pairs = _Pairs(halves, [*exact, *(each for each in pool.values() if each.t_count > 1)])
        if counts @ pairs.losses.min(axis=1) <= budget:
            columns = _within_budget(pairs, counts, budget).tolist()
            return mixtures | dict(
                zip(angles, map(pairs.mixture, range(len(angles)), columns), strict=True)
            )
        radius /= math.sqrt(2)
    raise ValueError(
        f"each rotation would need an error below {_MIN_RADIUS:.0e}: loosen the target"
    )


def _within_budget(pairs: _Pairs, counts: np.ndarray, budget: float) -> np.ndarray:
    """Find the lowest penalty on loss, in T gates, at which the cheapest choices fit the budget."""
    rows, best = np.arange(len(counts)), pairs.losses.argmin(axis=1)
    low, high = (factor * counts.sum() / budget for factor in (1e-4, 1e4))
    for _ in range(16):
        penalty = math.sqrt(low * high)
        columns = (pairs.t_counts + penalty * pairs.losses).argmin(axis=1)
        if counts @ pairs.losses[rows, columns] <= budget:
            best, high = columns, penalty
        else:
            low = penalty
    return best
