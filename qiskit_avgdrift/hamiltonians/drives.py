"""Hamiltonians that change in time, as ``sum_k f_k(t) H_k``.

Each block of a formula belongs to one ``H_k``, and keeps its own clock, which its steps move. A
step from ``a`` to ``b`` evolves the block for the integral of ``f_k`` between them. A pass and its
reverse then still undo each other, which is all that a formula needs to keep its order.
"""

from __future__ import annotations

import cmath
import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.sampling import Schedule

# A drive is first read at four points of so many panels. A pulse between two points is not seen.
_PANELS = 4096
# So many follow about 4,000 periods of a sine, and take a few seconds to read.
_MAX_PANELS = 2**20
# A panel is halved until its integral is good to this share of the drive's peak times its length.
_TOLERANCE = 1e-13
# Where so short a panel still bends by this share of the peak, the drive jumps.
_JUMP = 1e-3


class Drive:
    """A function of time, read once and kept as parabolas.

    Attributes:
        values: The function.
        integral: Its antiderivative.
        jumps: The times at which it jumps.

    Raises:
        ValueError: If a value is not a finite number, or no table can follow the function.
    """

    def __init__(self, function: Callable[[float], complex], start: float, end: float) -> None:
        read = np.vectorize(lambda time: _value(function, float(time)), otypes=[complex])
        width = (end - start) / _PANELS
        starts = start + width * np.arange(_PANELS)
        ends = read(np.append(starts, end))
        # Each column holds a panel's first, middle and last value.
        known, peak = np.array([ends[:-1], read(starts + width / 2), ends[1:]]), 0.0
        panels, jumps = [], []
        while len(starts):
            quarters = np.array([read(starts + width / 4), read(starts + 3 * width / 4)])
            peak = max(peak, np.abs(known).max(), np.abs(quarters).max())
            bends = np.abs(quarters - np.array([[3, 6, -1], [-1, 6, 3]]) @ known / 8).max(axis=0)
            is_done = bends * width <= _TOLERANCE * peak * (end - start)
            jumps.append(starts[is_done & (bends > _JUMP * peak)] + width / 2)
            width, is_done = width / 2, np.tile(is_done, 2)
            starts = np.append(starts, starts + width)
            known = np.array([known[:2].ravel(), quarters.ravel(), known[1:].ravel()])
            first, middle, last = known[:, is_done]
            curve = 2 * (first - 2 * middle + last)
            slope = (last - first - curve) / width
            panels.append([starts[is_done], curve / width**2, slope, first])
            starts, known = starts[~is_done], known[:, ~is_done]
            if len(starts) > _MAX_PANELS:
                raise ValueError(
                    "a drive is too rough to integrate: it must give one value for each time, be "
                    "smooth between its jumps, and have at most about 4,000 periods. For a fast "
                    "carrier, work in its rotating frame"
                )
        table = np.hstack(panels)
        table = table[:, np.argsort(table[0].real)]
        parabolas = table[1:] if table.imag.any() else table[1:].real
        self.values = PPoly(parabolas, np.append(table[0].real, end))
        self.integral, self.jumps = self.values.antiderivative(), np.concatenate(jumps)

    def component(self, take: Callable[[np.ndarray], np.ndarray]) -> Drive:
        """Return the drive's ``np.real`` or ``np.imag``."""
        made = copy.copy(self)
        made.values = PPoly(take(self.values.c), self.values.x)
        made.integral = made.values.antiderivative()
        return made


def _value(function: Callable[[float], complex], time: float) -> complex:
    value = function(time)
    try:
        number = complex(value)
    except (TypeError, ValueError):
        number = complex(math.nan)
    if not cmath.isfinite(number):
        raise ValueError(f"a drive must return a finite number, not {value} at t = {time:g}")
    return number


@dataclasses.dataclass(frozen=True, eq=False)
class Driven:
    """A Hamiltonian as parts with real drives. One that is constant has one part and no drives."""

    parts: Sequence[PauliSum]
    drives: Sequence[Drive] = ()

    @cached_property
    def terms(self) -> PauliSum:
        """The terms of all parts, at about their mean strength. Blocks are cut from these."""
        if not self.drives:
            return self.parts[0]
        # Unequal factors keep parts that share a term from cancelling it.
        sizes = [
            math.sqrt(np.mean(drive.values(self._knots) ** 2) * (1 + math.pi * k / 100))
            for k, drive in enumerate(self.drives)
        ]
        x, z = (np.vstack([getattr(part, bits) for part in self.parts]) for bits in "xz")
        coeffs = np.concatenate(
            [s * part.coeffs for s, part in zip(sizes, self.parts, strict=True)]
        )
        return PauliSum.from_terms(self.parts[0].num_qubits, x, z, coeffs)

    def cut(self, blocks: Blocks) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """Cut blocks of :attr:`terms` by part. Also return each new block's old one and part."""
        if not self.drives:
            return blocks, np.arange(len(blocks)), np.zeros(len(blocks), int)
        terms, shares = blocks.terms, []
        for part in self.parts:
            labels = distinct_strings(np.vstack([terms.x, part.x]), np.vstack([terms.z, part.z]))[1]
            own = np.bincount(labels[len(terms) :], part.coeffs, len(terms))[: len(terms)]
            shares.append((own / terms.coeffs)[blocks.members] * blocks.coeffs)
        parts, places = np.nonzero(shares)
        keys = blocks.block_of(places) * len(self.parts) + parts
        order, (distinct, sizes) = keys.argsort(kind="stable"), np.unique(keys, return_counts=True)
        members, kept = blocks.members[places[order]], np.array(shares)[parts, places][order]
        made = Blocks(terms, members, offsets_of(sizes), kept, kind=blocks.kind)
        return made, *np.divmod(distinct, len(self.parts))

    @cached_property
    def jumps(self) -> np.ndarray:
        """The times at which a drive jumps."""
        return np.unique(np.concatenate([[], *(drive.jumps for drive in self.drives)]))

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.unique(np.concatenate([drive.values.x for drive in self.drives]))

    @cached_property
    def _progress(self) -> np.ndarray:
        """The integral of the Hamiltonian's strength up to each knot."""
        strengths = [
            np.abs(part.coeffs).max(initial=0) * np.diff(drive.integral(self._knots))
            for part, drive in zip(self.parts, self.drives, strict=True)
        ]
        steps, lengths = np.linalg.norm(strengths, axis=0), np.diff(self._knots)
        # It never quite stands still, so that it can be inverted.
        steps += 1e-9 * (steps.sum() or 1.0) * lengths / lengths.sum()
        return np.append(0, np.cumsum(steps))

    def progress(self, times: np.ndarray) -> np.ndarray:
        """Return the measure of time in which steps are even. It runs faster in a strong pulse."""
        return np.interp(times, self._knots, self._progress) if self.drives else times

    def timed(
        self, schedule: Schedule, parts: np.ndarray, start: float, end: float, count: int
    ) -> Schedule:
        """Return a schedule of ``count`` repetitions with durations in place of its fractions."""
        groups, fractions = schedule
        if not self.drives:
            return Schedule(groups, (end - start) * fractions).with_head(schedule.head)
        first, last = self.progress(np.array([start, end]))
        even = np.linspace(first, last, count + 1)
        edges = np.interp(even, self._progress, self._knots)
        # A step across a jump would lose its order, so the nearest edge moves there.
        jumps = self.jumps[np.abs(2 * self.jumps - start - end) < abs(end - start)]
        edges[np.abs(even[:, None] - self.progress(jumps)).argmin(axis=0)] = jumps
        edges[[0, -1]] = start, end
        # The fractions of each block add up to one, so its clock is their running sum less a count.
        order, clocks = groups.argsort(kind="stable"), np.empty(len(groups))
        ranks = np.cumsum(np.diff(groups[order], prepend=groups[order[:1]]) > 0)
        clocks[order] = np.cumsum(fractions[order]) - ranks
        ends = np.interp([clocks - fractions, clocks], np.linspace(0, 1, count + 1), edges)
        durations = np.zeros(len(groups))
        for part, drive in enumerate(self.drives):
            is_own = parts[groups] == part
            durations[is_own] = np.diff(drive.integral(ends[:, is_own]), axis=0)[0]
        return Schedule(groups, durations).with_head(schedule.head)
