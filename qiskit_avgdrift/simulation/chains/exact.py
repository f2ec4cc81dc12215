"""The exact values of a whole chain, at the least bond dimension and steps that converge.

The evolution is a formula of fourth order. Its twin takes longer steps too, so that one comparison
checks both.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.bonds import Bonds, is_two_local
from qiskit_avgdrift.operators.fermions.conservation import conserves
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.sampling import Scheduler
from qiskit_avgdrift.simulation.chains.engine import (
    Gates,
    MatrixProduct,
    SimulatorFailure,
    work_of,
)
from qiskit_avgdrift.simulation.chains.reading import fidelity
from qiskit_avgdrift.simulation.chains.twins import Checked, Twins
from qiskit_avgdrift.simulation.patches import reference_formula
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.timing import TimedSteps

_FIRST_BOND = 16
# A twin's steps are so many times longer, and so have five times the error.
_LONGER = 1.5
# A step that turns a qubit by an angle a adds about this times a^5 to a value of a spin chain.
_FOURTH_ORDER_ERROR = 1e-3
# Longer steps say nothing of the fastest qubit.
_LONGEST_TURN = 1.5
# Twins are compared at about so many times at least, and stop at the first that fails.
_CHECKS = 10
# Twice the bond dimension is hoped to reach further: by this share of the time, or by that in which
# a qubit turns by this angle. That is about what a spin chain gains after a quench.
_HOPED_SHARE, _HOPED_RADIANS = 0.6, 1.8
# The bonds of so few particles stop growing, so a larger dimension is always worth a try.
_FEW_PARTICLES = 5
# An evolution that has begun may take so many times the work that it was allowed. Its bonds can
# grow past any limit, since Aer keeps none inside a gate on more than two qubits.
_OVERRUN = 2.0


class _Stretch(NamedTuple):
    """The way from one comparison to the next.

    Attributes:
        number: Its place, from one.
        start: The state before it.
        end: The state after it.
        twin: The twin after it.
        twin_gates: The twin's gates.
    """

    number: int
    start: MatrixProduct
    end: MatrixProduct
    twin: MatrixProduct
    twin_gates: Gates


class _Level:
    """The exact evolution at one bond dimension and density of steps, followed as far as is asked.

    Attributes:
        found: The values at each time so far. Changes are the largest up to that time.
        latest: The stretch that was followed last.
        bonds: For each sign of the time, the bond dimensions as far as the state has come.
    """

    latest: _Stretch

    def __init__(self, exact: ExactChain, bond: int, density: float) -> None:
        self._exact, self._twins, self.bond, self.density = exact, exact.twins, bond, density
        self.found, self._blames = dict[float, Checked](), dict[int, bool]()
        self._sides = {sign: self._followed(sign) for sign in (-1, 1)}
        self._reached = dict.fromkeys((-1, 1), 0.0)
        self.bonds = {sign: np.ones(1, int) for sign in (-1, 1)}

    def failure(self, time: float, tolerance: float) -> float | None:
        """Go on to a time. Return the first on the way at which the twin is too far off, if any.

        It also stops where its bonds have grown so far that the rest would take too much work.
        """
        sign = 1 if time > 0 else -1
        while time not in self.found and self._can_go_on(sign, time, tolerance):
            self._reached[sign] = next(self._sides[sign])
        on_the_way = (each for each in self.found if 0 < each / time <= 1)
        failed = (each for each in on_the_way if not self._change(each) <= tolerance)
        return min(failed, key=abs, default=None if time in self.found else self._reached[sign])

    def _can_go_on(self, sign: int, time: float, tolerance: float) -> bool:
        reached = self._reached[sign]
        rest = self._exact.work(self.density, self.bonds[sign], time - reached)
        return self._change(reached) <= tolerance and rest <= _OVERRUN * self._twins.most_work

    def _change(self, time: float) -> float:
        return self._twins.quench.overall(self.found[time].changes) if time else 0.0

    def has_long_steps(self) -> bool:
        """Say whether its longer steps explain much of the twin's distance, and not its bonds."""
        number, start, end, twin, gates = self.latest
        if number not in self._blames:
            alike = self._twins.evolved(start, gates, self._twins.truncations(self.bond)[0])
            # Infidelities of the stretches add up at least, and distances at most.
            self._blames[number] = (
                number**1.5 * (1 - fidelity(alike, end)) > (1 - fidelity(twin, end)) / 2
            )
        return self._blames[number]

    def _followed(self, sign: int) -> Iterator[float]:
        """Yield the last time at which the two were compared, whenever the state has moved on."""
        twins, changes = self._twins, np.zeros(1)
        fine, crude = twins.truncations(self.bond)
        state, twin = twins.start(fine), twins.start(crude)
        for number, (edges, counts) in enumerate(self._stretches(sign), 1):
            values, before = {}, state
            for (start, end), count in zip(itertools.pairwise(edges), counts, strict=True):
                state = twins.evolved(state, self._exact.gates(start, end, count), fine)
                values[end], self.bonds[sign] = twins.read(state), state.bonds
                yield edges[0]
            gates = self._exact.gates(edges[0], end, max(1, int(sum(counts) / _LONGER)))
            twin = twins.evolved(twin, gates, crude)
            changes = np.maximum(changes, twins.changes(state, twin, values[end]))
            self.found |= {time: Checked(each, changes) for time, each in values.items()}
            self.latest = _Stretch(number, before, state, twin, gates)
            yield end

    def _stretches(self, sign: int) -> Iterator[tuple[list[float], list[int]]]:
        """Yield the times between two comparisons, and the steps from each to the next."""
        hamiltonian, stops = self._twins.quench.hamiltonian, self._exact.stops(sign)
        lengths = np.abs(np.diff(hamiltonian.progress(stops)))
        counts = np.maximum(1, np.ceil(self.density * lengths - 1e-9)).astype(int).tolist()
        first, is_jump = 0, np.isin(stops, hamiltonian.jumps)
        for last in range(1, len(stops)):
            own = counts[first:last]
            if sum(own) >= 2 * _LONGER or is_jump[last] or last == len(stops) - 1:
                # One step would be its own twin.
                yield stops[first : last + 1].tolist(), own if sum(own) > 1 else [2]
                first = last


class ExactChain:
    """Finds the exact values of a quench at some times, none of which is zero.

    Attributes:
        twins: What evolves and reads its states.
    """

    def __init__(self, twins: Twins, times: np.ndarray) -> None:
        self.twins, self._quench, self._times = twins, twins.quench, times
        self._levels, self._has_failed = list[_Level](), False

    def at(self, time: float, tolerance: float) -> tuple[Checked, int] | None:
        """Return the values at a time and their bond dimension, if the twin is close enough."""
        try:
            return None if self._has_failed else self._converged(time, tolerance)
        except SimulatorFailure:
            self._has_failed = True
            return None

    def _converged(self, time: float, tolerance: float) -> tuple[Checked, int] | None:
        if not self._levels:
            density = self._first_density(tolerance)
            if self._affords(density, 2, self._quench.last_time):
                self._levels.append(_Level(self, _FIRST_BOND, density))
        # Patches of a product state are good enough for circuits that are not the longest.
        is_worth_more = time == self._quench.last_time or self._quench.is_entangled
        for level in self._levels:
            if (failed := level.failure(time, tolerance)) is None:
                return level.found[time], level.bond
            if level is self._levels[-1] and is_worth_more:
                self._levels += self._finer(level, abs(failed), time)
        return None

    def _finer(self, level: _Level, failed: float, time: float) -> list[_Level]:
        """Return the next level after one that failed before a time, if it may reach that."""
        bonds, time = level.bonds[1 if time > 0 else -1], abs(time)
        if not self._affords(level.density, bonds, time):
            return []
        # Only the bonds that the twin has cut off are expected to grow.
        growth, doublings = np.where(bonds > level.bond // 2, 2, 1), 0
        while growth.max() > 1 and self._affords(
            level.density, bonds * growth ** (doublings + 1), time
        ):
            doublings += 1
        if growth.max() == 1 or level.has_long_steps():
            density = level.density * _LONGER * (time / failed) ** 0.25
            is_hopeful = self._affords(density, bonds, time)
            return [_Level(self, level.bond, density)] if is_hopeful else []
        rates = self._quench.rates
        gain = max(_HOPED_SHARE * failed, _HOPED_RADIANS / np.median(rates[rates > 0]))
        is_hopeful = doublings > 0 and (
            self._has_few_particles or failed + doublings * gain >= time
        )
        return [_Level(self, 2 * level.bond, level.density)] if is_hopeful else []

    @cached_property
    def _has_few_particles(self) -> bool:
        quench, bits = self._quench, self._quench.bits
        is_few = bits is not None and min(bits.sum(), len(bits) - bits.sum()) <= _FEW_PARTICLES
        return bool(is_few and conserves(quench.hamiltonian.terms, Sector(quench.num_qubits, 0)))

    def _affords(self, density: float, bonds: np.ndarray | int, duration: float) -> bool:
        return self.work(density, bonds, duration) <= self.twins.most_work

    def work(self, density: float, bonds: np.ndarray | int, duration: float) -> float:
        """Return about the nanoseconds of following the evolution for so long."""
        steps = abs(duration / self._quench.last_time) * max(density * self._span, len(self._times))
        return work_of(max(steps, 1) * self._gates_a_step, bonds)

    @cached_property
    def _gates_a_step(self) -> float:
        return len(self.gates(0.0, self._quench.last_time, 2)) / 2

    @cached_property
    def _span(self) -> float:
        """The progress from zero to the last time."""
        ends = np.array([0, self._quench.last_time])
        return float(np.ptp(self._quench.hamiltonian.progress(ends)))

    def _first_density(self, tolerance: float) -> float:
        """Guess the steps for each unit of progress from how fast the qubits turn."""
        turns = abs(self._quench.last_time) * self._quench.rates
        usual = np.median(turns[turns > 0])
        twin = usual * (2 * _FOURTH_ORDER_ERROR * usual * self._quench.scale / tolerance) ** 0.25
        return max(_LONGER * twin, turns.max() / _LONGEST_TURN) / self._span

    @cached_property
    def _formula(self) -> TimedSteps:
        """Layers of bonds take half the gates of the formula that patches use."""
        hamiltonian = self._quench.hamiltonian
        if not is_two_local(hamiltonian.terms):
            return reference_formula(self._quench)
        *_, blocks = Bonds(hamiltonian.terms).layerings(folds=not hamiltonian.drives)
        if len(blocks) == 1:
            return reference_formula(self._quench)
        scheduler = Scheduler(np.ones(len(blocks)))
        return TimedSteps(hamiltonian, BondSteps(blocks), scheduler, scheduler.split("trotter4"))

    def gates(self, start: float, end: float, num_steps: int) -> Gates:
        """Return the gates of some steps from one time to another."""
        formula = self._formula
        return self.twins.chain.gates(formula.steps, formula.between(start, end, num_steps))

    def stops(self, sign: int) -> np.ndarray:
        """Return zero, and then in turn the times of one sign at which the evolution stops."""
        own, jumps = (
            np.abs(self._times[sign * self._times > 0]),
            sign * self._quench.hamiltonian.jumps,
        )
        stops = np.union1d([0, *own], jumps[(jumps > 0) & (jumps < own.max())])
        pieces = np.ceil(_CHECKS * np.diff(stops) / own.max() - 1e-9).astype(int)
        ends = zip(itertools.pairwise(stops), np.maximum(pieces, 1), strict=True)
        return sign * np.concatenate(
            [*(np.linspace(*each, n, False) for each, n in ends), stops[-1:]]
        )
