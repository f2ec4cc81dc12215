"""The cheapest design of the phase protocol for given groups.

The error is shared between the formula's bias and the shots, and the damping by qDRIFT samples is
traded against more shots. So the deterministic part, the step, the samples and the rotations are
chosen together with the rounds, for the least total cost.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak, GroupSample
from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.energies.rounds import Rounds, pull
from qiskit_avgdrift.experiments.energies.step_costs import (
    ROUNDINGS,
    PlainCosts,
    Repetition,
    ToffoliCosts,
)
from qiskit_avgdrift.experiments.energies.target import EnergyTarget
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.rotations.gradient import Gradient

#: The shares of the error that the formula's bias is tried at.
SHIFT_SHARES = (0.08, 0.2, 0.32, 0.45)
# The longest times that are tried, over the shortest that could do.
_TOPS = np.geomspace(1.03, 14, 16)
_HEAD_GROWTH = 1.4
# A row of designs is left once one costs so many times the best.
_PAST_THE_BEST = 1.15
# What a measured bias is multiplied by, and the most times that one is measured.
_MEASURED_MARGIN, _MEASUREMENTS = 1.1, 3
# A measurement that agrees with the prediction to this share ends that. One that does not rescales
# the predictions by at most the second, and lets the step grow or makes it shrink by the last two.
_AGREEMENT, _MOST_RESCALING, _LONGER, _SHORTER = 0.2, 4.0, 2.0, 0.7


def _cost_of(design: PhaseDesign | None) -> float:
    return math.inf if design is None else design.total_cost


def _least(
    designs: Iterable[PhaseDesign | None], rise: float = _PAST_THE_BEST
) -> PhaseDesign | None:
    """Return the cheapest of a row whose costs fall and then rise."""
    best = None
    for design in designs:
        if _cost_of(design) > rise * _cost_of(best):
            break
        best = min(best, design, key=_cost_of)
    return best


class Designer:
    """Designs the experiment for one set of groups.

    Args:
        method: The groups.
        peak: What a method does to the ground state's spectral peak.
        target: The error aimed at, and the overlap.
        cost: What to spend least of.
        longest: The longest interval at which the state's energies can still be told apart.
        sample: Groups that stand for all; by default, the peak's.
    """

    def __init__(
        self,
        method: Formula,
        peak: GroundPeak,
        target: EnergyTarget,
        cost: Cost,
        longest: float,
        sample: GroupSample | None = None,
    ) -> None:
        self._method, self._groups = method, method.fragments
        self._peak, self._target = peak, target
        self._sample = sample = sample or peak.sample(method.fragments)
        self._cost, self._longest, steps = cost, longest, method.fragments.steps
        self._ways: list[PlainCosts | ToffoliCosts] = []
        if cost.is_toffoli and steps.are_rz_layers:
            self._ways.append(ToffoliCosts(steps, sample, target.ancillas))
        if not self._ways or target.ancillas is not None:
            self._ways.append(PlainCosts(steps, sample, cost))

    def total_cost(self, design: PhaseDesign) -> float:
        """Return the cost of all shots. Blocks share gates, so a whole circuit is counted."""
        if self._cost.is_toffoli:
            return design.total_cost
        longest = self._cost.of(design.resources())
        return float(longest * design.rounds.total_time / design.rounds.max_time)

    @cached_property
    def of_qdrift(self) -> PhaseDesign:
        """The cheapest without a formula."""
        design = self._cheapest(0, self._longest / 2, 0.0, Evidence.PROVED)
        assert design is not None
        return design

    def estimated(self, scale: float = 1.0, longest: float | None = None) -> PhaseDesign | None:
        """Return the cheapest with a formula, if its bias is so many times the commutators'."""
        groups = self._groups
        shifts = self._peak.estimated_shifts(groups.steps, groups.scheduler.split("trotter2").head)
        longest = longest or self._peak.longest_step(groups.steps)

        def with_head(head: int) -> PhaseDesign | None:
            rate = scale * shifts[head - 1]
            steps = {
                min(
                    math.sqrt(share * self._target.stderr / (rate or 1e-300)),
                    longest,
                    self._longest / 2,
                )
                for share in SHIFT_SHARES
            }
            found = (
                self._cheapest(head, step, rate * step**2, Evidence.ANALYTIC) for step in steps
            )
            return min(found, key=_cost_of)

        count = len(groups)
        heads = np.unique(np.ceil(_HEAD_GROWTH ** np.arange(math.log(count, _HEAD_GROWTH))))
        hybrid = _least(with_head(int(head)) for head in heads if head < count - 1)
        return min(hybrid, with_head(count), key=_cost_of)

    def checked(self, design: PhaseDesign) -> PhaseDesign | None:
        """Return the cheapest whose bias was measured, starting from one; itself if too wide."""
        best, trial, scale = None, design, 1.0
        for _ in range(_MEASUREMENTS):
            shift = self._peak.measured_shift(self._groups.steps, trial.split, trial.step)
            if shift is None:
                # Once the bias has been measured, the commutator estimate is not used.
                return design if trial is design else best
            shift = _MEASURED_MARGIN * abs(shift)
            best = min(
                best,
                self._cheapest(trial.head, trial.step, shift, Evidence.SIMULATED_WHOLE),
                key=_cost_of,
            )
            ratio = float(
                np.clip(shift / (trial.shift or 1e-300), 1 / _MOST_RESCALING, _MOST_RESCALING)
            )
            is_free = trial.shift > 0.99 * SHIFT_SHARES[0] * self._target.stderr
            if abs(ratio - 1) < _AGREEMENT and is_free:
                break
            scale *= ratio
            following = self.estimated(
                scale, trial.step * (_LONGER if shift < self._target.stderr else _SHORTER)
            )
            if following is None:
                break
            trial = following
        return best

    def as_planned(
        self, split: Split, step: float, shift: float, evidence: Evidence
    ) -> PhaseDesign | None:
        """Return the cheapest with a planned formula, whose estimated bias is at most that."""
        measured = self._peak.measured_shift(self._groups.steps, split, step)
        shift = shift if measured is None else min(shift, _MEASURED_MARGIN * abs(measured))
        return self._cheapest(len(split.head), step, shift, evidence, split.order)

    def _cheapest(
        self, head: int, step: float, shift: float, evidence: Evidence, order: int = 2
    ) -> PhaseDesign | None:
        """Return the best samples, rotations and rounds for a formula and its step."""
        stderr, overlap = self._target.stderr, self._target.overlap or 1.0
        if shift >= stderr:
            return None
        repeats = max(1, int(self._longest / (2 * step) + 1e-9))
        kind = f"hybrid (order {order}, head {head})" if head else "iid"
        name = f"{self._method.label}, {f'trotter{order}' if head == len(self._groups) else kind}"
        tops = (pull(overlap) / (stderr - shift) * _TOPS).tolist()

        def timed(each: Repetition, top: float) -> PhaseDesign | None:
            rounds = Rounds.of(stderr, overlap, top, 2 * step * repeats, shift, each.decay)
            about = (name, self._method, head, order, step, repeats, each, shift, evidence)
            return rounds and PhaseDesign(*about, rounds)

        return _least(
            (
                _least(_least(timed(each, top) for top in tops) for each in options)
                for options in (way.options(head, order, step, 1 / tops[0]) for way in self._ways)
            ),
            math.inf,
        )

    def finished(self, design: PhaseDesign) -> PhaseDesign:
        """Return a chosen design, counted again, with its cost in each plausible state."""
        formula = design.head, design.step, design.shift, design.evidence, design.order
        noises, shares = self._sample.noises, []
        for state in noises if len(noises) > 1 else ():
            sample = self._sample._replace(noises={state: noises[state]})
            about = (self._peak, self._target, self._cost, self._longest)
            alone = Designer(self._method, *about, sample)._cheapest(*formula)
            shares.append((state, min(1.0, _cost_of(alone) / design.total_cost)))
        return self._recounted(design)._replace(shares=tuple(shares))

    def _recounted(self, design: PhaseDesign) -> PhaseDesign:
        """Count the Toffoli gates on more roundings, to remove the search's selection bias."""
        (num_samples, gradient, *_), costs = design.repetition, self._ways[0]
        if gradient is None or not isinstance(costs, ToffoliCosts):
            return design
        room, found = gradient.room, []
        while room:
            smaller = Gradient.with_room(gradient.bits, room)
            found.append(
                costs.counted(
                    design.head, design.order, design.step, num_samples, smaller, ROUNDINGS
                )
            )
            room //= 3
        return design._replace(repetition=found[0], trade=tuple(found[1:]))


def least_total_time(target: EnergyTarget, bias: float, interval: float) -> float:
    """Return the least sum of the times of all shots, with a bias and without any damping."""
    stderr, overlap = target.stderr, target.overlap or 1.0
    tops = (pull(overlap) / (stderr - bias) * _TOPS).tolist()
    found = (Rounds.of(stderr, overlap, top, interval, bias, 0.0) for top in tops)
    return min(each.total_time for each in found if each)
