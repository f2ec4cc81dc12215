"""How the phase protocol evolves, for which times, and what that costs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.experiments.energies.rounds import Rounds
from qiskit_avgdrift.experiments.energies.step_costs import Repetition
from qiskit_avgdrift.experiments.signals.routed_tests import two_way_resources
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import Hybrid, Split
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.rotations import estimate_t_count

#: What approximating one circuit's rotations may add. That shrinks the signal by at most half as
#: much, and does not turn its phase.
ROTATION_INFIDELITY = 0.05


class PhaseDesign(NamedTuple):
    """How to evolve, and for which times.

    Attributes:
        name: The grouping and the sampling.
        method: The groups, as a formula of any sampling.
        head: How many of them a formula applies.
        order: That formula's order.
        step: The length of one repetition.
        repeats: The repetitions on each branch, for one interval of the signal.
        repetition: Its samples, rotations and cost.
        shift: How far the formula is taken to move the peak, with its margin.
        evidence: What that figure rests on.
        rounds: The times and shots.
        trade: Under the cost ``"toffoli"``, the same repetition with fewer and fewer ancillas.
        shares: Where the peak was not simulated, each plausible state, and the share of the cost
            that would be left if qDRIFT were planned for it alone.
    """

    name: str
    method: Formula
    head: int
    order: int
    step: float
    repeats: int
    repetition: Repetition
    shift: float
    evidence: Evidence
    rounds: Rounds
    trade: tuple[Repetition, ...] = ()
    shares: tuple[tuple[str, float], ...] = ()

    @property
    def decomposition(self) -> Decomposition:
        """The groups."""
        return Decomposition.of(self.method.fragments)

    @property
    def basis(self) -> str:
        """What a cost prints of the evidence. qDRIFT alone is proved to move no peak."""
        return self.evidence.basis if self.head else "no shift"

    @property
    def sampling(self) -> Hybrid:
        """The sampling, in which ``num_steps`` counts repetitions."""
        return Hybrid(head=self.head, order=self.order, draws=self.repetition.draws, tail="iid")

    @property
    def split(self) -> Split:
        """The groups that it applies in turn, and those that it samples."""
        return self.decomposition.scheduler.split(self.sampling)

    @property
    def interval(self) -> float:
        """What all times are multiples of. Each branch evolves for half of a time."""
        return 2 * self.step * self.repeats

    @property
    def num_steps(self) -> int:
        """The repetitions of the longest circuit."""
        return max(1, round(self.rounds.max_time / self.interval)) * self.repeats

    def resources(self) -> Resources:
        """Estimate the size of the longest circuit, with its rotations as Rz gates."""
        count, sampling = self.num_steps, self.sampling
        if not self.head:
            # One repetition can hold too many samples to sample whole.
            count, sampling = count * self.repetition.draws, replace(sampling, draws=1)
        return two_way_resources(self.method, sampling, count, self.step * self.num_steps / count)

    def cost(self, time: float, shots: int = 1) -> float:
        """Return the cost of some shots whose times add up to ``time``."""
        each, factor = self.repetition, 1.0
        if each.in_t_gates:
            rotations = self.num_steps * each.cost + each.once
            factor = estimate_t_count(rotations, ROTATION_INFIDELITY) / rotations / 2
        return factor * (time / (2 * self.step) * each.cost + shots * each.once)

    @property
    def total_cost(self) -> float:
        """The expected cost of all shots."""
        return self.cost(self.rounds.total_time, self.rounds.total_shots)
