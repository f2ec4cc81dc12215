"""What is run for each time of a quench, and the circuits that it comes to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.errors.observables.on_patches import Values
from qiskit_avgdrift.synthesis.cut_circuits import Cut
from qiskit_avgdrift.synthesis.steps import Run

#: What an experiment prints under ``basis``, for each kind of evidence.
BASES = dict(
    zip(Evidence, ("exact", "simulated", "light cone", "extrapolated", "whole state"), strict=True)
)
#: The evidence that is not based on a simulation of all that can reach the observables.
UNSURE = (Evidence.EXTRAPOLATED, Evidence.ANALYTIC)
_IN_WORDS = {
    Evidence.EXTRAPOLATED: "is extrapolated from small patches, as no simulation reaches so far",
    Evidence.ANALYTIC: "is not simulated, but is the worst case for an estimated infidelity",
}


def at_times(times: np.ndarray, is_chosen: np.ndarray) -> str:
    """Name some of the times."""
    chosen = np.unique(times[is_chosen])
    if len(chosen) <= 3:
        return "at t = " + ", ".join(f"{time:g}" for time in chosen)
    return f"at {len(chosen):,} times from t = {chosen[0]:g} to {chosen[-1]:g}"


def caveats(times: np.ndarray, evidence: Sequence[Evidence], is_checked: bool) -> list[str]:
    """Say in plain words at which times the stated error is unsure."""
    said = [
        f"The error {at_times(times, is_own)} {words}."
        for kind, words in _IN_WORDS.items()
        if (is_own := np.array([each is kind for each in evidence])).any()
    ]
    advice = (
        "The finer circuits of the check measure it."
        if is_checked
        else "It may be missed: give check=True to measure it."
    )
    return [" ".join([*said, advice])] if said else []


class Moment(NamedTuple):
    """What is run for one time, with its steps, its expected error and where that comes from.

    Its ``values`` are those that a simulation showed, if one did. Noise is estimated from them.
    The runs of a ``check`` have more steps. Their values differ from the time's own by the share
    ``shown`` of its error.
    """

    runs: list[Run]
    steps: int
    error: float
    basis: str
    is_drawn: bool
    values: Values | None = None
    check: tuple[Run, ...] = ()
    shown: float = 1.0

    @property
    def all_runs(self) -> list[Run]:
        """Its own runs, and then those of its check."""
        return [*self.runs, *self.check]

    @property
    def is_open(self) -> bool:
        """Whether its error rests on less than the whole system."""
        return not self.is_whole and self.basis != BASES[Evidence.PROVED]

    @property
    def is_whole(self) -> bool:
        """Whether its values come from a simulation of the whole system."""
        return self.basis == BASES[Evidence.SIMULATED_WHOLE]

    @property
    def norm(self) -> float:
        """The l1 norm of the weights."""
        return math.fsum(abs(run.weight) for run in self.runs)


class Entry(NamedTuple):
    """One circuit: its time, the run that it is cut from, and the cut.

    Its ``shots`` are a multiple of those that one circuit alone would take for the value. One that
    ``is_check`` has no part in the value.
    """

    time: float
    run: Run
    cut: Cut
    shots: float
    is_check: bool = False

    @property
    def share(self) -> float:
        """Its share of the shots of a value."""
        return self.run.weight**2 / self.shots
