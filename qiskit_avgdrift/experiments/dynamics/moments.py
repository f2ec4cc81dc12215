"""What is run for each time of a quench, and the circuits that it comes to."""

from __future__ import annotations

import math
from typing import NamedTuple

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.errors.observables.on_patches import Values
from qiskit_avgdrift.synthesis.cut_circuits import Cut
from qiskit_avgdrift.synthesis.steps import Run

#: What an experiment prints under ``basis``, for each kind of evidence.
BASES = dict(
    zip(Evidence, ("exact", "simulated", "light cone", "extrapolated", "whole state"), strict=True)
)


class Moment(NamedTuple):
    """What is run for one time, with its steps, its expected error and where that comes from.

    Its ``values`` are those that a simulation showed, if one did. Noise is estimated from them.
    """

    runs: list[Run]
    steps: int
    error: float
    basis: str
    is_drawn: bool
    values: Values | None = None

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

    Its ``shots`` are a multiple of those that one circuit alone would take for the value.
    """

    time: float
    run: Run
    cut: Cut
    shots: float

    @property
    def share(self) -> float:
        """Its share of the shots of a value."""
        return self.run.weight**2 / self.shots
