"""The errors of observables, from the whole system or from patches around them.

Where even the largest patch feels its boundary, the error is extrapolated. Its margin is then the
change from a smaller patch, and the worst is taken of that, of a disturbed patch, and of the same
at two earlier times. The errors in the rest of the circuit's causal cone count too.
"""

from __future__ import annotations

import bisect
import math
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.algorithms.dynamics.causal_cone import MOST_REGIONS, CausalCone
from qiskit_avgdrift.algorithms.dynamics.formulas import Run, Source
from qiskit_avgdrift.algorithms.dynamics.patches import (
    EXACT_SHARE,
    MATRIX_WORK,
    MAX_STEPS,
    PASS_WORK,
    TOO_LONG,
    needs_matrices,
)
from qiskit_avgdrift.algorithms.dynamics.question import Question, stacked
from qiskit_avgdrift.algorithms.dynamics.regions import SIZES, UNFELT, Region, Tiling
from qiskit_avgdrift.grouping.bonds import is_two_local
from qiskit_avgdrift.pauli.gf2 import structure
from qiskit_avgdrift.pauli.incidence import incidence
from qiskit_avgdrift.prediction.pieces import is_local
from qiskit_avgdrift.support.checks import UnsuitableMethod

#: Where an error comes from, the surest first.
BASES = ("simulated", "light cone", "extrapolated")
# The nanoseconds of one sweep over all patches, times the length of the evolution. A plan takes
# some hundred times that. Rough surveys rank the methods, and fine ones set their steps.
_BUDGET, _ROUGH_BUDGET = 4e7, 1e6
# The whole system is worth more than patches, and much more where no patch could stand in for it.
_WHOLE_WORTH, _ONLY_WHOLE_WORTH, _WHOLE_QUBITS = 3.0, 30.0, 28
# Where the boundary moves a value by this share of its l1 norm, a patch shows only how large errors
# typically are, and an error from outside it counts in full.
_OUTRUN = 0.1
# One disturbance cannot prove that nothing gets in, so such an error always counts by this share.
_LEAST_INFLUENCE = 0.05
# Where a value moves only if the boundary is disturbed, a wave from outside may reach it. Its front
# has come further, so its error is taken to be this many times the worst that the disturbance had.
_WAVE = 2.5
# The boundary's effect, and such a front, are looked for at so many even times.
_SPREAD = 8
# A value can be right by chance, where the formula's curve crosses the true one. So a time is also
# judged by two times before it: in full if its error is extrapolated, and else at half weight.
_PROBES, _PROBE_SPREAD, _PROBE_WEIGHT = (0.92, 0.84), 0.04, 0.5
# A probe that is known with up to this share more steps is not simulated again.
_NEAR = 0.25
# An earlier time can need more steps than the last, so methods are ranked at these too.
_EARLIER = (0.35, 0.55, 0.75)
# An error of so many times the target needs no second opinion.
_CLEAR_MISS = 1.5
# The most that one qubit may turn, where patches have more than so many amplitudes. A plan at the
# limit takes minutes.
_MAX_RADIANS, _FEW_AMPLITUDES = 5000, 256


class Finding(NamedTuple):
    """The largest error of any observable.

    Attributes:
        error: The error.
        basis: One of ``BASES``.
        work: About the nanoseconds that it took to find.
        is_partial: Whether it is from patches that miss too much to be trusted alone.
    """

    error: float
    basis: str
    work: float
    is_partial: bool


class _Errors(NamedTuple):
    """What the patches around each observable show at one time alone.

    Attributes:
        errors: The errors.
        bases: Their places in ``BASES``.
        is_quiet: Whether only a disturbed boundary moves the value.
        influences: How far the value may move for each unit by which a qubit outside is off.
        work: About the nanoseconds that it took to find.
    """

    errors: np.ndarray
    bases: np.ndarray
    is_quiet: np.ndarray
    influences: np.ndarray
    work: float


class _Reach(NamedTuple):
    """The regions to simulate, and the size of the largest patch that can be afforded."""

    regions: tuple[Region, ...]
    largest: int


class Survey:
    """Finds the errors of any method for one question, and keeps the exact values between calls.

    Attributes:
        question: The question.
        times: Its times but zero, and those that they are also judged by.
        terms: The terms of all observables.
        owners: The observable of each term.
    """

    def __init__(self, question: Question) -> None:
        self.question, parts = question, question.observables
        self.terms = stacked(parts)
        self.owners = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        asked = np.unique(question.times[question.times != 0])
        self._probes = _probes_of(asked)
        self._last = question.last_time
        self._spread = self._last * np.arange(1, _SPREAD) / _SPREAD
        self.times = np.unique(np.concatenate([asked, self._spread, *self._probes.values()]))
        nearest = {float(asked[np.abs(asked / self._last - each).argmin()]) for each in _EARLIER}
        self._earlier = sorted(nearest - {self._last})
        self._tiling = Tiling(question, self.times)
        self._findings: dict[tuple, Finding] = {}
        self._errors: dict[tuple, dict[int, _Errors]] = {}
        self._reaches: dict[tuple[bool, bool], _Reach] = {}

    @cached_property
    def _whole(self) -> Region:
        width = self.question.num_qubits
        return Region(self._tiling, self.terms, self.owners, np.arange(width), width)

    @cached_property
    def _regions(self) -> list[Region]:
        """Regions that hold each term once; none if patches cannot stand for the system."""
        terms = self.question.hamiltonian.terms
        if not self.question.state.is_product or not (is_local(terms) or is_two_local(terms)):
            return []
        regions = list(self._tiling.regions(self.terms, self.owners))
        fits = all(each.sizes and each.sizes[0] <= SIZES[-1] for each in regions)
        return regions if fits else []

    @cached_property
    def _has_outside(self) -> np.ndarray:
        """Whether each observable leaves out a qubit. The patches of one that does not see all."""
        return np.array([not each.support().all() for each in self.question.observables])

    @cached_property
    def _local_norms(self) -> np.ndarray:
        """The largest l1 norm that each observable has in one region."""
        norms = np.zeros(len(self.question.observables))
        for each in self._regions:
            np.maximum.at(norms, each.observables, each.norms)
        return norms

    @cached_property
    def _cone(self) -> CausalCone:
        question, terms = self.question, self.terms
        is_checked = np.zeros(question.num_qubits, bool)
        largest = self._local_norms[self._has_outside].max()
        for each in question.observables:
            if len(each) == 1 and not each.x.any() and abs(each.coeffs[0]) >= largest:
                is_checked |= each.support() & (each.support().sum() == 1)
        sources = terms.take(np.flatnonzero(self._has_outside[self.owners])).support()
        return CausalCone(self._tiling, np.flatnonzero(sources), is_checked)

    @cached_property
    def _are_patches_poor(self) -> bool:
        return not self._regions or any(each.cuts_too_much() for each in self._regions)

    @property
    def _is_whole(self) -> bool:
        """Whether the errors that count are those of the whole system."""
        return self._reach(False, False).regions == (self._whole,)

    @property
    def is_blind(self) -> bool:
        """Whether the system is too large to simulate, and patches miss too much of it."""
        return self._are_patches_poor and not self._is_whole

    @property
    def sees_anything(self) -> bool:
        """Whether the system or any patch of it can be simulated."""
        return bool(self._reach(False, False).regions)

    @cached_property
    def is_outrun(self) -> bool:
        """Whether the boundary of some largest patch decides much of a value at the last time."""
        if self._is_exact:
            return False
        (regions, largest), at = self._reach(False, False), self._place(self._last)
        return any((each.samples(at, largest)[1] > _OUTRUN * each.norms).any() for each in regions)

    def _place(self, time: float) -> int:
        return int(np.searchsorted(self.times, time))

    @cached_property
    def _is_exact(self) -> bool:
        """Whether all terms commute, so that one step is exact and nothing need be simulated."""
        return structure(self.question.hamiltonian.terms)[1] is None

    @cached_property
    def _radians(self) -> float:
        """The last time, times the largest l2 norm of the terms on one qubit."""
        terms = self.question.hamiltonian.terms
        squares = terms.coeffs**2 @ incidence(terms.x | terms.z, terms.num_qubits)
        return math.sqrt(squares.max()) * abs(self._last)

    @property
    def _length(self) -> float:
        """About how the steps grow with the angle of the fastest qubit, and with the precision."""
        precision = max(1.0, 0.01 * self.question.scale / self.question.error)
        return max(1.0, self._radians) ** 1.5 * precision**0.2

    def require_short_enough(self) -> None:
        """Raise ``ValueError`` if the last time is too long to find any method's error."""
        if self._radians <= _MAX_RADIANS or self._is_exact:
            return
        regions, largest = self._reach(False, False)
        patches = (each.patch(each.sizes_up_to(largest)[-1]) for each in regions)
        # A patch of few particles is small, but those that tile the rest of the cone need not be.
        sizes = (each.size if self._is_whole else 2 ** len(each.qubits) for each in patches)
        if any(size > _FEW_AMPLITUDES for size in sizes):
            raise ValueError(
                f"the time is too long: a qubit turns by {self._radians:,.0f} radians, and on more "
                f"than {_FEW_AMPLITUDES.bit_length() - 1} qubits the limit is {_MAX_RADIANS:,}"
            )

    def warn_of_unexamined(self, runs: Iterable[Run]) -> None:
        """Warn if some gates of the runs can reach the observables, and were in no simulation."""
        if self._is_whole or self._is_exact:
            return
        cause = None
        if self.is_blind:
            # Without a drive, the infidelity of the whole state has covered what patches miss.
            if self.question.hamiltonian.drives:
                cause = "this driven system's qubits are coupled to more than a patch can hold"
        elif self._has_outside.any():
            longest = max(runs, key=lambda each: len(each.schedule.groups))
            if (distance := self._cone.unexamined(longest)) is not None:
                cause = (
                    f"it has over {MOST_REGIONS} different regions, and those from {distance} "
                    "couplings away were left out"
                )
        if cause:
            warnings.warn(
                "the error may be missed, since part of the circuit's causal cone could not be "
                f"examined: {cause}. Compare the values with those for a smaller error",
                stacklevel=4,
            )

    def _reach(self, is_rough: bool, by_matrices: bool) -> _Reach:
        if (found := self._reaches.get((is_rough, by_matrices))) is not None:
            return found
        budget = (_ROUGH_BUDGET if is_rough else _BUDGET) / self._length
        width, groups = self.question.num_qubits, len(self._tiling.reference.steps.blocks)

        def work(size: int, amplitudes: Callable[[], float]) -> float:
            each = MATRIX_WORK * 2**size if by_matrices else PASS_WORK * amplitudes()
            return each * groups * size / width

        def affords_whole(worth: float) -> bool:
            return work(width, lambda: self._whole.patch(width).size) <= worth * budget

        def patches(size: int) -> float:
            states = math.comb(size, size // 2) if self._tiling.keeps_number else 2**size
            return len(self._regions) * work(size, lambda: states)

        least, most, worth = SIZES[1 if is_rough else 2], SIZES[-1], _WHOLE_WORTH
        if self._are_patches_poor:
            least, most = SIZES[3], _WHOLE_QUBITS
            worth = _ONLY_WHOLE_WORTH * (_BUDGET / _ROUGH_BUDGET if is_rough else 1)
        if width <= least or (width <= most and affords_whole(worth)):
            found = _Reach((self._whole,), width)
        else:
            largest = max(size for size in SIZES if size <= least or patches(size) <= budget)
            found = _Reach(tuple(self._regions), largest)
        self._reaches[is_rough, by_matrices] = found
        return found

    def find(self, source: Source, time: float, count: int, is_rough: bool) -> Finding | None:
        """Return the error at one of the question's times; None if nothing can be simulated.

        Raises:
            UnsuitableMethod: If the steps are too many to simulate.
        """
        if count > MAX_STEPS and not source.is_drawn:
            raise UnsuitableMethod(TOO_LONG)
        reach = self._reach(is_rough, needs_matrices(source.runs(time, 1)[0].steps))
        key = (source, time, count, is_rough)
        if reach.regions and key not in self._findings:
            self._findings[key] = self._judged(source, time, count, reach, is_rough)
        return self._findings.get(key)

    def _judged(
        self, source: Source, time: float, count: int, reach: _Reach, is_rough: bool
    ) -> Finding:
        def at(when: float) -> dict[int, _Errors]:
            return self._errors.setdefault((source, when, reach), {})

        def errors_at(when: float, own: int) -> _Errors:
            if own not in at(when):
                at(when)[own] = self._simulated(source, when, own, reach)
            return at(when)[own]

        errors, bases, is_quiet, influences, work = errors_at(time, count)
        is_open = bases == BASES.index("extrapolated")
        others: list[tuple[float, int, float | np.ndarray]]
        others = [(each, count, 1.0) for each in self._earlier if is_rough and time == self._last]
        # The scatter of draws is no matter of chance, so they need no probes.
        for probe in self._probes[time] if is_open.any() or not source.is_drawn else []:
            alike = count * probe / time
            near = (own for own in at(probe) if 0 <= own - alike + 1e-9 <= _NEAR * alike)
            own = min(near, default=math.ceil(alike - 1e-9))
            weight = (own / alike) ** source.order * np.where(is_open, 1.0, _PROBE_WEIGHT)
            others.append((probe, own, weight))
        if is_quiet.any():
            before = [each for each in self._spread.tolist() if 0.2 < each / time < _PROBES[-1]]
            others += [(each, math.ceil(count * each / time), is_quiet) for each in before]
        for other, own, weight in others:
            if errors.max() <= _CLEAR_MISS * self.question.error:
                earlier = errors_at(other, own)
                errors, work = np.maximum(errors, weight * earlier.errors), work + earlier.work
        error, has_outside = float(errors.max()), (bases > 0) & self._has_outside
        # Where the whole system will have the last word, patches only rank the methods.
        only_ranks = is_rough and self._is_whole
        if has_outside.any() and not only_ranks and error <= _CLEAR_MISS * self.question.error:
            cone = self._cone.errors(source.runs(time, count), self._place(time))
            far = max(
                (influences * np.where(is_quiet, cone.largest, cone.excess))[has_outside].max(),
                _LEAST_INFLUENCE * self._local_norms[has_outside].max() * cone.largest,
            )
            error, work = max(error, float(far)), work + cone.work
        is_partial = reach.regions != (self._whole,) and self._are_patches_poor
        return Finding(error / (1 - EXACT_SHARE), BASES[bases.max()], work, is_partial)

    def _simulated(self, source: Source, time: float, steps: int, reach: _Reach) -> _Errors:
        runs, (regions, largest) = source.runs(time, steps), reach
        at, count = self._place(time), len(self.question.observables)
        gaps, work = np.zeros((3, len(runs), count)), 0.0
        (felt, moved, norms, influences), is_cut = np.zeros((4, count)), np.zeros(count, bool)
        for region in regions:
            (patches, own_felt, own_moved), own = region.samples(at, largest), region.observables
            found = {}
            for patch in set(patches):
                before = patch.work
                found[patch] = region.gaps(patch, runs, at)
                work += patch.work - before
            gaps[..., own] += [found[patch] for patch in patches]
            felt[own] += own_felt
            moved[own] += own_moved
            norms[own] += region.norms
            if patches[0] is not patches[1]:
                influence, is_cut[own] = np.minimum(own_felt / _OUTRUN, region.norms), True
                influences[own] = np.maximum(influences[own], influence)
        own, disturbed, smaller = np.array([run.weight for run in runs]) @ gaps
        is_open = felt > UNFELT * norms
        is_quiet = is_open & (moved < felt / 2)
        errors = np.where(
            is_open,
            np.maximum(np.abs(own) + np.abs(own - smaller), np.abs(disturbed) * _WAVE**is_quiet),
            np.abs(own) + np.abs(own - disturbed),
        )
        if source.is_drawn:
            # The runs are the very draws, but one standard error keeps luck from choosing them.
            errors += gaps[0].std(axis=0) / math.sqrt(len(runs))
        return _Errors(errors, is_cut.astype(int) + is_open, is_quiet, influences, work)


def _probes_of(asked: np.ndarray) -> dict[float, list[float]]:
    """Return the earlier times that each is also judged at, with as few new ones as will do."""
    known, probes = asked.tolist(), dict[float, list[float]]()
    for time in sorted(known, key=abs, reverse=True):
        probes[time] = []
        for share in _PROBES:
            place = bisect.bisect(known, share * time)
            beside = known[max(place - 1, 0) : place + 1]
            nearest = min(beside, key=lambda each: abs(each / time - share))
            if abs(nearest / time - share) > _PROBE_SPREAD:
                known.insert(place, nearest := share * time)
            probes[time].append(nearest)
    return probes
