"""The errors of observables, from the whole system or from patches around them.

Where even the largest patch's boundary is inside the light cone, a chain or ladder is simulated as
a matrix product state. If that does not converge, the error is extrapolated. Its margin is then the
change from a smaller patch, and the worst is taken of that, of a disturbed patch, and of the same
at two earlier times. The errors in the rest of the circuit's causal cone count too.
"""

from __future__ import annotations

import itertools
import math
import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.allowance import UNSHARED, Allowance
from qiskit_avgdrift.errors.estimates import ROUGH, Evidence
from qiskit_avgdrift.errors.observables.affordable import affordable_reach
from qiskit_avgdrift.errors.observables.causal_cone import MOST_REGIONS, CausalCone
from qiskit_avgdrift.errors.observables.on_chains import ChainErrors, OnChain
from qiskit_avgdrift.errors.observables.probes import (
    MANY_VALUES,
    PROBE_WEIGHT,
    SHARES,
    probed,
    probes_of,
)
from qiskit_avgdrift.hamiltonians.quench import Quench, stacked
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.simulation.patches import (
    EXACT_SHARE,
    MAX_STEPS,
    TOO_LONG,
)
from qiskit_avgdrift.simulation.subsystems.cover import (
    FINE_QUBITS,
    NOTHING,
    POOR_SHARE,
    Cover,
    Reach,
)
from qiskit_avgdrift.simulation.subsystems.regions import QUIET_BOUNDARY
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.steps import Run

#: Why a driven system's error cannot be stated.
NOT_SIMULATED = (
    "a driven system must be small enough to simulate, a lattice with observables whose terms are "
    "on few qubits, or a chain on which matrix product states converge"
)
# The evidence for an error: no patch was cut, none has a boundary that matters, or one has.
_EVIDENCE = (Evidence.SIMULATED_WHOLE, Evidence.SIMULATED_IN_PART, Evidence.EXTRAPOLATED)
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
# An earlier time can need more steps than the last, so methods are ranked at these too.
_EARLIER = (0.35, 0.55, 0.75)
# An error of so many times the target needs no finer estimate.
_CLEAR_MISS = 1.5
# Where the error is to be least, it is taken to be at least this share of what small patches show.
_OF_ROUGH = 0.1
# The nanoseconds that one rough error may take, and one fine error.
_ROUGH_WORK, _FINE_WORK = 1.5e9, 6e9
# What an extrapolated error is multiplied by, if only the patches of a rough one could be afforded.
_SMALL_PATCH_MARGIN = 1.5
# The share of the work of matrix product states that a plan's other simulations give up.
_CHAIN_SHARE = 0.5


class Values(NamedTuple):
    """The observables without their constants: a row for each run, and the exact ones."""

    runs: np.ndarray
    exact: np.ndarray


class Finding(NamedTuple):
    """The error of the observables at one time, by the quench's metric.

    Attributes:
        error: The error.
        evidence: What it rests on.
        work: About the nanoseconds that it took to find.
    """

    error: float
    evidence: Evidence
    work: float


class _Errors(NamedTuple):
    """What the patches around each observable show at one time alone.

    Attributes:
        errors: The errors.
        ranks: Their places in ``_EVIDENCE``.
        is_quiet: Whether only a disturbed boundary moves the value.
        influences: How far the value may move for each unit by which a qubit outside is off.
        values: The values on the largest patches.
        work: About the nanoseconds that it took to find.
    """

    errors: np.ndarray
    ranks: np.ndarray
    is_quiet: np.ndarray
    influences: np.ndarray
    values: Values
    work: float


class ObservableErrors:
    """Finds the errors of any method for one quench, and keeps the exact values between calls.

    Args:
        quench: The quench.
        effort: Scales the work that simulations may take.
        is_least: Whether the error is to be least, so that the quench's is only a guess.
        allowance: The work that they share.
        chain_effort: A further factor on the work of matrix product states.

    Attributes:
        quench: The quench.
        times: Its times but zero, and those at which errors are also looked for.
        earlier: Some of its times before the last, at which methods are ranked too.
        cover: What is simulated.
    """

    def __init__(
        self,
        quench: Quench,
        effort: float = 1.0,
        *,
        is_least: bool = False,
        allowance: Allowance = UNSHARED,
        chain_effort: float = 1.0,
    ) -> None:
        self.quench, self._effort, self._is_least = quench, effort, is_least
        self._allowance, self._chain_effort = allowance, effort * chain_effort
        asked = np.unique(quench.times[quench.times != 0])
        self._probes = probes_of(asked)
        self._last = quench.last_time
        self._spread = self._last * np.arange(1, _SPREAD) / _SPREAD
        self.times = np.unique(np.concatenate([asked, self._spread, *self._probes.values()]))
        nearest = {float(asked[np.abs(asked / self._last - each).argmin()]) for each in _EARLIER}
        self.earlier = sorted(nearest - {self._last})
        self.cover = Cover(quench, self.times, effort)
        self._by_matrices: dict[tuple[Method, float], bool] = {}
        self._reaches: dict[tuple, Reach] = {}
        self._findings: dict[tuple, Finding] = {}
        self._errors: dict[tuple, _Errors] = {}

    @cached_property
    def _has_outside(self) -> np.ndarray:
        """Whether each observable leaves out a qubit. The patches of one that does not see all."""
        return np.array([not each.support().all() for each in self.quench.observables])

    @cached_property
    def _local_norms(self) -> np.ndarray:
        """The largest l1 norm that each observable has in one region."""
        norms = np.zeros(len(self.quench.observables))
        for each in self.cover.regions:
            np.maximum.at(norms, each.observables, each.norms)
        return norms

    @cached_property
    def _cone(self) -> CausalCone:
        quench = self.quench
        is_checked = np.zeros(quench.num_qubits, bool)
        largest = self._local_norms[self._has_outside].max()
        for each in quench.observables:
            if len(each) == 1 and not each.x.any() and abs(each.coeffs[0]) >= largest:
                is_checked |= each.support() & (each.support().sum() == 1)
        sources = stacked(list(itertools.compress(quench.observables, self._has_outside))).support()
        return CausalCone(self.cover.tiling, np.flatnonzero(sources), is_checked)

    @cached_property
    def is_outrun(self) -> bool:
        """Whether the boundary of some largest patch decides much of a value at the last time."""
        return not self.cover.is_exact and self._boundary_moves(_OUTRUN)

    def _boundary_moves(self, share: float) -> bool:
        (regions, largest), at = self.cover.reach(False, False), self.cover.place(self._last)
        return any((each.samples(at, largest)[1] > share * each.norms).any() for each in regions)

    @cached_property
    def chain(self) -> ChainErrors | None:
        """What simulates the whole system, if it is thin and statevectors leave its error open."""
        cover = self.cover
        if cover.is_exact or cover.is_whole:
            return None
        chain = ChainErrors.of(self.quench, self._probes, self._chain_effort)
        is_open = cover.are_patches_poor or self.quench.ancilla is not None
        return chain if chain and (is_open or self._boundary_moves(QUIET_BOUNDARY)) else None

    def _on_chain(
        self, method: Method, time: float, count: int, precision: float, clear: float = 0.0
    ) -> OnChain | None:
        """Return what the whole chain shows. Methods are ranked without it, if there is a way."""
        is_only_way = bool(self.quench.hamiltonian.drives) and not self.cover.sees_anything
        if (precision >= ROUGH and not is_only_way) or self.chain is None:
            return None
        at_stake = self.quench.error
        if self._is_least and (reach := self._reach(method, time, count, ROUGH)).regions:
            rough = self._errors_of(method, time, count, reach).errors
            at_stake = max(at_stake, _OF_ROUGH * self.quench.overall(rough))
        found = self.chain.find(method, time, count, at_stake, clear)
        # Chains have a limit of their own. Patches keep enough to stand in where they fail.
        self._allowance.pay(self.chain, _CHAIN_SHARE * self.chain.work)
        return found

    def warn_of_unexamined(self, runs: list[Run]) -> None:
        """Warn if some gates of the runs can reach the observables, and were in no simulation."""
        if not runs or self.cover.is_whole or self.cover.is_exact:
            return
        cause = None
        if self.cover.is_blind:
            # Without a drive, the infidelity of the whole state has covered what patches miss.
            if self.quench.hamiltonian.drives:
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

    def find(
        self, method: Method, time: float, count: int, precision: float, target: float | None = None
    ) -> Finding | None:
        """Return the error at one of the quench's times; None if nothing can be simulated.

        An error that is clearly over the target, by default the quench's, may be understated.

        Raises:
            UnsuitableMethod: If the steps are too many to simulate.
        """
        # qDRIFT samples are far shorter than Trotter steps, but no circuit holds more than these.
        if (count > MAX_STEPS and not method.is_random) or count * method.split.draws > MAX_GATES:
            raise UnsuitableMethod(TOO_LONG)
        is_rough, clear = precision >= ROUGH, _CLEAR_MISS * (target or self.quench.error)
        if (key := (method, time, count, is_rough, clear)) not in self._findings:
            if (found := self._on_chain(method, time, count, precision, clear)) is not None:
                error = self.quench.overall(found.errors)
                self._findings[key] = Finding(error, Evidence.SIMULATED_WHOLE, found.work)
            elif (reach := self._reach(method, time, count, precision)).regions:
                self._findings[key] = self._worst_nearby(reach, *key)
            elif self.quench.hamiltonian.drives:
                raise UnsuitableMethod(NOT_SIMULATED)
            self._allowance.pay(self.cover, self.cover.tiling.exact_work)
        return self._findings.get(key)

    def values(self, method: Method, time: float, count: int, precision: float) -> Values | None:
        """Return the values that :meth:`find` rests on; None if no simulation can be trusted."""
        if (found := self._on_chain(method, time, count, precision)) is not None:
            return Values(found.runs, found.exact)
        reach = self._reach(method, time, count, precision)
        if not reach.regions or self.is_partial(method, time, count, precision):
            return None
        return self._errors_of(method, time, count, reach).values

    def _errors_of(self, *key: Any) -> _Errors:
        if key not in self._errors:
            self._errors[key] = self._simulated(*key)
            self._allowance.pay(key, self._errors[key].work)
        return self._errors[key]

    def is_partial(self, method: Method, time: float, count: int, precision: float) -> bool:
        """Say whether the only statevectors are of patches that miss too much to be trusted."""
        is_whole = self._reach(method, time, count, precision).regions == (self.cover.whole,)
        return not is_whole and self.cover.are_patches_poor

    def _reach(self, method: Method, time: float, count: int, precision: float) -> Reach:
        """Return the patches on which some steps fit their limit of work."""
        if (key := (method, time, count, precision >= ROUGH)) not in self._reaches:
            self._reaches[key] = self._affordable(*key)
        return self._reaches[key]

    def _limit(self, method: Method, time: float, count: int, is_rough: bool) -> float:
        """Return the work that one error may take."""
        scale = self._allowance.scale((method, time, count, is_rough), self._effort)
        return scale * (_ROUGH_WORK if is_rough else _FINE_WORK)

    def _affordable(self, method: Method, time: float, count: int, is_rough: bool) -> Reach:
        cover, limit = self.cover, self._limit(method, time, count, is_rough)
        if cover.is_blind and not self.quench.hamiltonian.drives:
            limit *= 0 if is_rough else POOR_SHARE
        if not limit or not cover.sees_anything:
            return NOTHING
        if (method, time) not in self._by_matrices:
            first = replace(method, circuits=1) if method.circuits > 1 else method
            self._by_matrices[method, time] = first.runs(time, 1)[0].steps.needs_matrices
        reach = cover.reach(is_rough, self._by_matrices[method, time])
        tiles = 0
        if cover.regions and self._has_outside.any() and not cover.is_whole:
            tiles = self._cone.num_patches(count * method.split.length)
        return affordable_reach(cover, reach, method, time, count, limit, tiles)

    def _worst_nearby(
        self, reach: Reach, method: Method, time: float, count: int, is_rough: bool, clear: float
    ) -> Finding:
        overall = self.quench.overall
        errors, ranks, is_quiet, influences, _, work = self._errors_of(method, time, count, reach)
        is_open = ranks == _EVIDENCE.index(Evidence.EXTRAPOLATED)
        others: list[tuple[float, int, float | np.ndarray]]
        others = [(each, count, 1.0) for each in self.earlier if is_rough and time == self._last]
        # The scatter of random circuits is no matter of chance, so they need no probes.
        if is_open.any() or not method.is_random:
            shares = np.where(is_open, 1.0, PROBE_WEIGHT)
            for probe, own, factor in probed(self._probes[time], time, count, method.order):
                others.append((probe, own, factor * shares))
        if is_quiet.any():
            before = [each for each in self._spread.tolist() if 0.2 < each / time < SHARES[-1]]
            others += [(each, math.ceil(count * each / time), is_quiet) for each in before]
        # A drive is simulated whatever that takes. The whole system's error needs no other time.
        is_last_resort = bool(self.quench.hamiltonian.drives) and not ranks.any()
        limit = self._limit(method, time, count, is_rough)
        if is_last_resort and work * (1 + len(others)) > limit:
            others = []
        is_pooled, pool = self._is_pooled(is_open, is_quiet), [errors]
        for other, own, weight in others:
            if overall(errors) <= clear:
                earlier = self._errors_of(method, other, own, reach)
                errors, work = np.maximum(errors, weight * earlier.errors), work + earlier.work
                pool += [weight * earlier.errors] * (other in self._probes[time])
                errors = np.where(is_pooled, _root_mean_square(pool), errors)
        has_outside = (ranks > 0) & self._has_outside
        # Where the whole system is simulated in the end, patches only rank the methods.
        only_ranks = is_rough and self.cover.is_whole
        if has_outside.any() and not only_ranks and overall(errors) <= clear:
            cone = self._cone.errors(method.runs(time, count), self.cover.place(time))
            far = np.maximum(
                influences * np.where(is_quiet, cone.largest, cone.excess),
                _LEAST_INFLUENCE * self._local_norms * cone.largest,
            )
            errors, work = np.maximum(errors, far * has_outside), work + cone.work
            self._allowance.pay((method, time, count, self._cone), cone.work)
        if not is_rough and reach.largest < min(FINE_QUBITS, self.quench.num_qubits):
            errors = errors * np.where(is_open, _SMALL_PATCH_MARGIN, 1.0)
        return Finding(overall(errors) / (1 - EXACT_SHARE), _EVIDENCE[ranks.max()], work)

    def _is_pooled(self, is_open: np.ndarray, is_quiet: np.ndarray) -> np.ndarray:
        """Say for which observables the patches and times are samples of a root mean square.

        Many values average their luck out. The worst is wanted where one alone can decide.
        """
        is_averaged = self.quench.metric == "rms" and np.count_nonzero(is_open) >= MANY_VALUES
        return is_open & ~is_quiet & is_averaged

    def _simulated(self, method: Method, time: float, steps: int, reach: Reach) -> _Errors:
        runs, (regions, largest) = method.runs(time, steps), reach
        at, count = self.cover.place(time), len(self.quench.observables)
        gaps, work = np.zeros((3, len(runs), count)), 0.0
        keyed = [(run, run.key) for run in runs]
        (exact, disturbance, moved, norms, influences), is_cut = (
            np.zeros((5, count)),
            np.zeros(count, bool),
        )
        for region in regions:
            (patches, own_disturbance, own_moved), own = (
                region.samples(at, largest),
                region.observables,
            )
            found = {}
            for patch in set(patches):
                before = patch.work
                found[patch] = region.gaps(patch, keyed, at)
                work += patch.work - before
            gaps[..., own] += [found[patch] for patch in patches]
            exact[own] += region.exact_values(patches[0])[at]
            disturbance[own] += own_disturbance
            moved[own] += own_moved
            norms[own] += region.norms
            if patches[0] is not patches[1]:
                influence, is_cut[own] = np.minimum(own_disturbance / _OUTRUN, region.norms), True
                influences[own] = np.maximum(influences[own], influence)
        own, disturbed, smaller = np.array([run.weight for run in runs]) @ gaps
        is_open = disturbance > QUIET_BOUNDARY * norms
        is_quiet = is_open & (moved < disturbance / 2)
        errors = np.where(
            is_open,
            np.maximum(np.abs(own) + np.abs(own - smaller), np.abs(disturbed) * _WAVE**is_quiet),
            np.abs(own) + np.abs(own - disturbed),
        )
        pooled = _root_mean_square([own, disturbed, smaller])
        errors = np.where(self._is_pooled(is_open, is_quiet), pooled, errors)
        if method.is_random:
            # These are the very circuits, but one standard error keeps luck from choosing them.
            errors += gaps[0].std(axis=0) / math.sqrt(len(runs))
        values = Values(exact + gaps[0], exact)
        return _Errors(errors, is_cut.astype(int) + is_open, is_quiet, influences, values, work)


def _root_mean_square(rows: list[np.ndarray]) -> np.ndarray:
    return np.sqrt(np.mean(np.square(rows), axis=0))
