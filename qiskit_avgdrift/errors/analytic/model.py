"""The analytic error model of product formulas, systematic sampling and their combination."""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from qiskit_avgdrift.errors.analytic.commutators import (
    Commutators,
    PauliCommutators,
    commutators_of,
)
from qiskit_avgdrift.errors.analytic.systematic import SystematicError
from qiskit_avgdrift.errors.estimates import Parts
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.norms.variance import partition_variance
from qiskit_avgdrift.sampling import Evolution, Scheduler, Split
from qiskit_avgdrift.simulation.moments.block_moments import Spread

# The error of the fourth-order formula, over that of second order times the squared angle that a
# commutator turns through in a step. An empirical value, near the top of the simulated range.
_FOURTH_ORDER = 0.005
# At fourth order, the randomized part keeps this share of its second-order error.
_RANDOMIZED_AT_FOURTH_ORDER = 1 / 6
# What the model is multiplied by for a state or a sector, where no simulation corrects it.
_STATE_MARGIN = 2.0
# In one state, commutators that flip the same qubits add up before they are squared. At first order
# that can exceed the usual margin in a strongly correlated system.
_FIRST_ORDER_IN_A_STATE = 1.4
_REMEMBERED_TIMES = 16


def head_key(split: Split) -> bytes:
    """Return a short key for a split's deterministic part: its groups, and their order."""
    return hashlib.blake2b(split.head.tobytes(), digest_size=16).digest()


def error_model_of(method: Method) -> "ErrorModel":
    """Return the model of a method's blocks, which all their samplings share."""
    return method.fragments.cached(ErrorModel.of)


class ErrorModel:
    """Errors to leading order, which leave out that a formula's errors cancel over time.

    Args:
        blocks: The blocks.
        commutators: Their commutators.
        scheduler: Their probabilities.
        activity: For a time, each block's moments over its squared norm; None for Haar inputs.
        dimension: That of the space that random inputs come from; None for one state.
    """

    def __init__(
        self,
        blocks: Blocks,
        commutators: Commutators,
        scheduler: Scheduler,
        activity: Callable[[float], Spread] | None,
        dimension: float | None,
    ) -> None:
        self._blocks, self._commutators, self._scheduler = blocks, commutators, scheduler
        self._activity, self._dimension = activity, dimension
        self._norms: dict[tuple, float] = {}
        self._systematic: dict[tuple[float, str], SystematicError] = {}

    @classmethod
    def of(cls, fragments: Fragments) -> "ErrorModel":
        """Return the model of some blocks."""
        steps, scheduler, moments = fragments.steps, fragments.scheduler, fragments.moments
        blocks, inputs = moments.blocks, moments.inputs

        def activity(time: float) -> Spread:
            squares = np.maximum(blocks.hs_norms**2, np.finfo(float).tiny)
            return Spread(*(each / squares for each in moments.spread(time)))

        commutators, own = commutators_of(steps, moments), None if inputs.is_haar else activity
        return cls(blocks, commutators, scheduler, own, inputs.dimension)

    def for_piece(self, blocks: Blocks, scheduler: Scheduler, groups: np.ndarray) -> "ErrorModel":
        """Return the model of blocks that were cut from those with the numbers ``groups``."""
        whole = self._activity
        activity = whole and (lambda time: Spread(*(each[groups] for each in whole(time))))
        return ErrorModel(blocks, PauliCommutators(blocks), scheduler, activity, self._dimension)

    @property
    def margin(self) -> float:
        """What errors should be multiplied by, unless a simulation corrects them."""
        return 1.0 if self._activity is None else _STATE_MARGIN

    def turns(self, time: float) -> float:
        """Return the angle that a typical commutator turns through in a time."""
        return abs(time) * math.sqrt(self._commutators.squared_frequency)

    def infidelity(self, run: Evolution) -> Parts:
        """Return the infidelity."""
        # A product overflows to infinity, where a power would raise.
        distance = self._distance(*run)
        return Parts(distance * distance, self._of_samples(*run, "fluctuations"))

    def squared_phase(self, run: Evolution) -> Parts:
        """Return the mean square of the global phase's error; Haar inputs see next to none."""
        if self._activity is None:
            return Parts(0.0, 0.0)
        scatter = self._of_samples(*run, "squares") - self._of_samples(*run, "fluctuations")
        # All regions of the system add to a phase with one sign.
        formula = self._distance(*run) ** 2 * self._commutators.regions
        return Parts(formula, max(0.0, scatter) + self._phase_of_samples(run) ** 2)

    def signal_error(self, run: Evolution) -> Parts:
        """Return the error of the mean signal."""
        distance, squares = self._distance(*run), self._of_samples(*run, "squares")
        if self._dimension:
            return self.signal_of_random_inputs(Parts(distance * distance, squares), run.split)
        drawn = squares / 2 if run.split.is_iid else squares + self._phase_of_samples(run)
        return Parts(distance * math.sqrt(self._commutators.regions), drawn)

    def _phase_of_samples(self, run: Evolution) -> float:
        """Return the mean phase that evenly spread qDRIFT samples add."""
        time, split, steps = run
        is_even = split.is_random and not split.is_iid
        error = self._systematic_error(time, "squares") if is_even else None
        return error.energy_bias(self._rates(split), steps) if error else 0.0

    def signal_of_random_inputs(self, infidelity: Parts, split: Split) -> Parts:
        """Return the signal error that goes with an infidelity."""
        # Random errors cancel at first order in the mean signal, and a formula's need not.
        drawn = infidelity.draws / 2
        if not split.is_iid and self._dimension:
            # Evenly spread samples also drift coherently, of which a random state sees a little.
            drawn = infidelity.draws + math.sqrt(infidelity.draws / self._dimension)
        return Parts(math.sqrt(infidelity.formula), drawn)

    def _distance(self, time: float, split: Split, steps: int) -> float:
        """Return the formula's distance from the exact state; its randomized part is one block."""
        if not len(split.head):
            return 0.0
        time, step = abs(time), abs(time) / float(steps)
        if split.order == 1:
            norm = self._norm(1, split, time)
            if self._commutators.terms is None:
                # A factorized Trotter step is nearly symmetric, so its next order can be larger.
                norm = math.hypot(norm, 4 * step * self._norm(2, split, time))
            elif self._dimension is None:
                norm *= _FIRST_ORDER_IN_A_STATE
            return norm * time * step
        norm = self._norm(2, split, time)
        if split.order == 4:
            norm *= _FOURTH_ORDER * self._commutators.squared_frequency * step * step
            if len(split.tail):
                norm += _RANDOMIZED_AT_FOURTH_ORDER * self._norm(2, split, time, is_merged=True)
        return norm * time * step * step

    def _norm(self, order: int, split: Split, time: float, is_merged: bool = False) -> float:
        key = (
            order,
            is_merged,
            head_key(split),
            time if self._commutators.terms is None else 0.0,
        )
        if key not in self._norms:
            positions = np.full(len(self._blocks), len(split.head))
            positions[split.head] = 0 if is_merged else np.arange(len(split.head))
            self._norms[key] = math.sqrt(self._commutators.squared_error(order, positions, time))
        return self._norms[key]

    def _of_samples(self, time: float, split: Split, steps: int, moment: str) -> float:
        """Return the infidelity from the qDRIFT samples, for one field of :class:`Spread`."""
        if not split.is_random:
            return 0.0
        norms = self._blocks.hs_norms[split.tail]
        chances = self._scheduler.tail_probabilities(split)[0]
        if self._activity is None:
            variance = partition_variance(norms, chances)
        else:
            variance = float(
                getattr(self._activity(time), moment)[split.tail] @ (norms**2 / chances)
            )
        independent = time * time * variance / (steps * split.draws)
        error = None if split.is_iid else self._systematic_error(time, moment)
        if error is None:
            return independent
        in_slots = len(split.head) > 0
        return min(independent, error.infidelity(self._rates(split), steps, in_slots=in_slots))

    def _rates(self, split: Split) -> np.ndarray:
        rates = np.zeros(len(self._blocks))
        rates[split.tail] = split.draws * self._scheduler.tail_probabilities(split)[0]
        return rates

    def _systematic_error(self, time: float, moment: str) -> SystematicError | None:
        """Return None where there is no such model, and samples count as independent."""
        if (terms := self._commutators.terms) is None:
            return None
        if (error := self._systematic.get((time, moment))) is None:
            activity = np.ones(len(self._blocks))
            if self._activity is not None:
                activity = getattr(self._activity(time), moment)
            if len(self._systematic) >= _REMEMBERED_TIMES:
                self._systematic = {}
            error = self._systematic[time, moment] = SystematicError(terms, time, activity)
        return error
