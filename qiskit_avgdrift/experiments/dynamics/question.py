"""Observables as a question for the search."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.estimates import ROUGH, Estimate, Evidence, Parts
from qiskit_avgdrift.errors.fits import emission_error
from qiskit_avgdrift.errors.observables.emitted import error_of_circuits
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors, Values
from qiskit_avgdrift.errors.observables.probes import MANY_VALUES
from qiskit_avgdrift.errors.problem import Problem, Question
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.experiments.dynamics.checking import finer_steps
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter
from qiskit_avgdrift.methods.fitting.fit import Fit
from qiskit_avgdrift.methods.fitting.fitter import LARGE_PATCH
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.multi_product import MultiProduct
from qiskit_avgdrift.sampling import Evolution, Hybrid
from qiskit_avgdrift.simulation.patches import EXACT_SHARE
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.cut_circuits import Cut, has_narrow_cones
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.router import overheads
from qiskit_avgdrift.synthesis.shared_layers import SharedLayers

# A longer circuit is counted whole, from a sample of its steps. Its light cone is most of it.
_CONE_PASSES = 60
# So is one of more blocks, as where a wide lattice of bosons goes term by term.
_CONE_BLOCKS = 5000
# Of one time's circuits, so many of the longest are transpiled to see if they fit a budget.
_TRANSPILED = 2
# The squared error of the smallest patches can then be so many times that of the largest.
_OUTRUN_DOUBT = 10.0
# Where the value has decayed in the system and not in them, it can be so many times.
_REVIVAL_DOUBT = 1e3


@dataclass(frozen=True)
class Observables(Question):
    """The error of some observables, squared so that it adds up as an infidelity does.

    Attributes:
        errors: What simulates the errors.
        emitter: What makes the circuits.
    """

    errors: ObservableErrors
    emitter: Emitter
    _overheads: dict[tuple, tuple[float, float]] = field(default_factory=dict, compare=False)

    name = "squared error"

    @property
    def cost(self) -> Cost:
        """What the longest circuit is told by."""
        return self.emitter.settings.cost

    @property
    def _worst_case(self) -> float:
        """The most that the squared error can be, for each unit of infidelity."""
        return 4 * self.errors.quench.scale**2

    def analytic(self, method: Method, evolution: Evolution) -> Parts:
        """Return a guess from the infidelity; where nothing will check it, the worst case."""
        (formula, sampled), quench = (
            error_model_of(method).infidelity(evolution),
            self.errors.quench,
        )
        if not self.errors.cover.is_blind:
            # For a first guess, an observable sees one qubit's share of the infidelity.
            seen = 1 / quench.num_qubits
            power = method.order / method.split.order if isinstance(method, MultiProduct) else 1
            formula = seen * formula * min(1.0, seen * formula) ** (power - 1)
            # Random circuits scatter by the root of their infidelity, and their mean is off by it.
            sampled = seen * sampled / method.circuits + (sampled / quench.num_qubits) ** 2
        return Parts(formula, sampled).times(self._worst_case)

    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return what patches show; where they see too little, what the infidelity allows."""
        about = (method, time, num_steps, precision)
        found = self._on_patches(*about)
        is_whole = found is not None and found.evidence is Evidence.SIMULATED_WHOLE
        if found is not None and (is_whole or not self.errors.is_partial(*about)):
            if isinstance(method, Fit) and precision < ROUGH and found.total <= self.value:
                return self._confirmed(found, method, time, num_steps)
            return found
        if not isinstance(method, Formula):
            return None
        # A combination is no worse than its coarsest formula times the l1 norm of its weights.
        weights, model = method.weights(num_steps), error_model_of(method)
        coarsest, factor = min(weights), sum(map(abs, weights.values())) ** 2
        infidelity = Infidelity(self.value / self._worst_case, allowance=self.allowance)
        loss = infidelity.simulated(method, time, coarsest, precision)
        loss = loss or Estimate(
            model.infidelity(method.evolution(time, coarsest)).times(model.margin)
        )
        allowed = loss._replace(parts=loss.parts.times(factor * self._worst_case))
        worst = max(found or allowed, allowed, key=lambda each: each.total)
        return worst._replace(evidence=Evidence.ANALYTIC)

    def _on_patches(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        target = self.value**0.5
        if (found := self.errors.find(method, time, num_steps, precision, target)) is None:
            return None
        formula, work = found.error * (not method.is_random), found.work
        if isinstance(method, Formula) and isinstance(method.sampling, Hybrid) and method.is_random:
            # One circuit with the samples of all shows what is left to the formula.
            sampling = replace(method.sampling, draws=method.split.draws * method.circuits)
            alone = replace(method.with_sampling(sampling), circuits=1, seed=0)
            left = self.errors.find(alone, time, num_steps, precision, target) or found
            formula, work = min(left.error, found.error), work + left.work
        return Estimate(Parts(formula**2, found.error**2 - formula**2), found.evidence, work)

    def values(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Values | None:
        """Return the values of a method's runs and the exact ones, if they can be had."""
        # Terms that all commute may evolve for longer than any simulation could follow.
        if self.errors.cover.is_too_long:
            return None
        return self.errors.values(method, time, num_steps, precision)

    def _confirmed(self, found: Estimate, fit: Fit, time: float, num_steps: int) -> Estimate:
        """Return the error of a fit that passes, as its emitted gates have it."""
        quench = self.errors.quench
        if quench.num_qubits <= LARGE_PATCH and not quench.projected:
            squared = fit.cached(error_of_circuits, quench, time, num_steps, self.cost) ** 2
        else:
            squared = self.widened(found.total, fit.cached(_emission_error, time, num_steps))
        return found._replace(parts=Parts(max(found.total, squared), 0.0))

    def widened(self, error: float, distance: float) -> float:
        """An observable moves by at most twice its norm times the distance."""
        return (error**0.5 + distance * self._worst_case**0.5) ** 2

    def distance_between(self, error: float, limit: float) -> float:
        """Undo :meth:`widened`."""
        return (limit**0.5 - error**0.5) / self._worst_case**0.5

    def power(self, method: Method) -> float:
        """A squared error falls by twice the order."""
        return 2.0 * method.order

    def times_to_recheck(self, rough: Estimate) -> tuple[float, ...]:
        """Small patches have revivals that the system lacks, and so far larger errors.

        The worst of many values is about as large on any patch.
        """
        if len(self.errors.quench.observables) >= MANY_VALUES:
            return ()
        if rough.evidence is not Evidence.EXTRAPOLATED or rough.total > _REVIVAL_DOUBT * self.value:
            return ()
        return self.errors.quench.last_time, *self.errors.earlier

    def _longest_steps(self, method: Method, num_steps: int) -> int:
        """Return the steps that a budget limits. Noise is that of the planned circuits alone."""
        settings = self.emitter.settings
        if not settings.check or settings.budget is None or self.is_noisy:
            return num_steps
        return num_steps if method.fragments.steps.blocks.all_commute else finer_steps(num_steps)

    def resources(self, method: Method, time: float, num_steps: int) -> Resources:
        """Return the resources of the longest circuit."""
        num_steps = self._longest_steps(method, num_steps)
        if (most := self.emitter.settings.max_layers) is None:
            return self._unshared(method, time, num_steps)
        # A long circuit is filled up by the same factors as its first steps.
        shown = min(num_steps, max(2, _CONE_PASSES // max(1, method.split.passes)))
        cut = self._longest_cut(method.for_counting, time, shown)
        pairs = [*(cut.start.pairs if cut.start else ()), *cut.program.gate_pairs()]
        gates, depth = SharedLayers([pairs], most).figures(pairs)
        own = cut.resources if shown == num_steps else self._unshared(method, time, num_steps)
        return own._replace(
            two_qubit=gates * own.two_qubit / (cut.resources.two_qubit or 1),
            two_qubit_depth=depth * own.two_qubit_depth / (cut.resources.two_qubit_depth or 1),
        )

    def _longest_cut(self, method: Method, time: float, num_steps: int) -> Cut:
        cuts = (cut for _, cut in self.emitter.parts(method.runs(time, num_steps)[0]))
        return max(cuts, key=lambda each: self.cost.of(each.resources))

    def _unshared(self, method: Method, time: float, num_steps: int) -> Resources:
        counted, split = method.for_counting, method.split
        steps = counted.fragments.steps
        is_long = num_steps * split.passes > _CONE_PASSES or num_steps * split.length > _CONE_BLOCKS
        if not has_narrow_cones(steps) or split.draws or is_long:
            return method.resources(time, num_steps)
        cut, place = self._longest_cut(counted, time, num_steps), steps.placement
        counts = cut.resources
        if place is None or not place.needs_router or cut.program.is_rotation.all():
            return counts
        # Routing is slow, so circuits of about one size share a sample.
        if (key := (steps, int(counts.two_qubit).bit_length())) not in self._overheads:
            self._overheads[key] = overheads(cut.program, steps.width({}), place.hardware)
        gates, depth = self._overheads[key]
        return counts._replace(
            two_qubit=gates * counts.two_qubit, two_qubit_depth=depth * counts.two_qubit_depth
        )

    @property
    def least_error(self) -> float:
        """That by which the exact values may be off, as precise as they are made for the quench."""
        quench = self.errors.quench
        return max(quench.least_error, EXACT_SHARE * quench.error / 10) ** 2

    @property
    def useless_error(self) -> float:
        """That of half an observable's norm."""
        return self._worst_case / 16

    def doubt(self, method: Method, time: float) -> float:
        """Return a far larger uncertainty factor where small patches show only typical errors."""
        return _OUTRUN_DOUBT if self.errors.is_outrun else super().doubt(method, time)

    def counted(self, problem: Problem, method: Method, num_steps: int, cost: Cost) -> Resources:
        """Return the resources of the longest of the very circuits that would be run."""
        runs = method.runs(problem.time, self._longest_steps(method, num_steps))
        parts = [part for run in runs for part in self.emitter.parts(run)]
        if not self.emitter.settings.max_layers:
            parts = sorted(parts, key=lambda part: cost.of(part[1].resources))[-_TRANSPILED:]
        return max(self.emitter.counted(parts), key=cost.of)


def _emission_error(fit: Fit, time: float, num_steps: int) -> float:
    return emission_error(fit.fitter, fit.attempt(time, num_steps).layers, time)
