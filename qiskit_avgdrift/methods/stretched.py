"""A formula of second order whose durations are fitted to the state, on one small patch.

Long steps make a state of low energy evolve too slowly, and switching them on at once excites it.
So all steps are stretched by one factor, and the first and last two layers by factors of their own.
Five numbers are too few to learn what is special about a patch, as free durations would.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.patches import Patch
from qiskit_avgdrift.synthesis.steps import Run

#: The qubits of the patch. A larger one takes far longer, and gives the same factors.
FITTED_QUBITS = 12
# The fit is over the time in which a qubit turns by this angle. By then waves have come back from
# the patch's ends, and a longer fit would suit those. But it takes so many steps at least.
_FITTED_RADIANS, _FEWEST_STEPS = 3.5, 6
_ENDS = [0, 1, -2, -1]
# Fewer layers have no middle. With more, steps are short, and a multi-product formula gains more.
_LAYERS = range(7, 101)
# The fit ends after about four, unless the steps are too long to be of any use.
_MOST_EVALUATIONS = 6


class StepFitter:
    """Finds the factors at which a run ends closest to a patch's exact state.

    Attributes:
        time: The longest time that is worth fitting.
    """

    def __init__(self, patch: Patch) -> None:
        rates = patch.quench.rates[patch.qubits]
        self._patch, self.time = (
            patch,
            _FITTED_RADIANS / (np.median(rates) or patch.quench.rates.max()),
        )
        self._factors: dict[Hashable, np.ndarray] = {}

    def factors(self, run: Run, time: float) -> np.ndarray:
        """Return that of all durations, and then those of the ends."""
        if (key := run.key) not in self._factors:
            patch, size = self._patch, 2 ** len(self._patch.qubits)
            exact = patch.exact_end(time).vector(size)

            def miss(factors: np.ndarray) -> np.ndarray:
                end = patch.end(_stretched(run, factors)).vector(size)
                return (end * np.exp(1j * np.angle(np.vdot(end, exact))) - exact).view(float)

            options = {
                "max_nfev": _MOST_EVALUATIONS,
                "ftol": 1e-2,
                "gtol": 1e-14,
                "diff_step": 1e-5,
            }
            self._factors[key] = least_squares(miss, np.ones(1 + len(_ENDS)), **options).x
        return self._factors[key]


def _stretched(run: Run, factors: np.ndarray) -> Run:
    durations = factors[0] * run.schedule.fractions
    durations[_ENDS] *= factors[1:]
    schedule = Schedule(run.schedule.groups, durations).with_head(run.schedule.head)
    return run._replace(schedule=schedule)


@dataclass(frozen=True, kw_only=True)
class Stretched(Formula):
    """The formula with the durations that a fitter finds. Its gates are those of the plain one."""

    fitter: StepFitter

    def runs(self, time: float, num_steps: int) -> list[Run]:
        """Return the one run."""
        fitted = min(num_steps, max(_FEWEST_STEPS, round(num_steps * self.fitter.time / abs(time))))
        shorter = time * fitted / num_steps
        (run,), (first,) = super().runs(time, num_steps), super().runs(shorter, fitted)
        if len(first.schedule.groups) not in _LAYERS:
            return [run]
        return [_stretched(run, self.fitter.factors(first, shorter))]
