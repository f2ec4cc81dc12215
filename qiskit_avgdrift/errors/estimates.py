"""How errors are stated: as a prediction, as a target, and as an estimate with its evidence."""

import enum
import math
from typing import Any, NamedTuple

from qiskit_avgdrift.support.checks import positive_number

#: The precisions of an estimate: no simulation at all, or the relative standard error at which
#: one stops. A rough estimate only ranks methods, and a fine one sets their steps.
NO_SIMULATION, ROUGH, FINE = math.inf, 0.15, 0.05


class Prediction(NamedTuple):
    """Errors averaged over circuits and inputs: proved bounds if ``is_bound``, else estimates."""

    infidelity: float
    signal_error: float
    is_bound: bool

    @property
    def basis(self) -> str:
        """The evidence for the figures: ``"bound"`` or ``"estimate"``."""
        return "bound" if self.is_bound else "estimate"


class Target(NamedTuple):
    """A field of :class:`Prediction` and the most that it may be."""

    name: str
    value: float

    @property
    def keywords(self) -> dict[str, Any]:
        """The target as a keyword argument."""
        return {self.name: self.value}

    def ratio(self, prediction: Prediction) -> float:
        """Return the predicted error as a multiple of the target."""
        return float(getattr(prediction, self.name) / self.value)


def as_target(infidelity: float | None, signal_error: float | None) -> Target:
    """Return the one target that is given, or raise ``ValueError``."""
    if (infidelity is None) == (signal_error is None):
        raise ValueError("give one error target: either infidelity or signal_error")
    name, value = (
        ("infidelity", infidelity) if signal_error is None else ("signal_error", signal_error)
    )
    return Target(name, positive_number(name, value))


class Evidence(enum.Enum):
    """How a stated error was obtained, from the most to the least reliable.

    Attributes:
        PROVED: A bound, or a method that is exact.
        SIMULATED_WHOLE: A simulation of these circuits on the whole system.
        SIMULATED_IN_PART: A simulation on patches (small subsystems) that contain the observables'
            light cones.
        EXTRAPOLATED: A simulation of a smaller system or a shorter time, extrapolated with a
            margin.
        ANALYTIC: An estimate from commutators and variances, or the worst case that another error
            allows.
    """

    PROVED = "proved"
    SIMULATED_WHOLE = "simulated whole"
    SIMULATED_IN_PART = "simulated in part"
    EXTRAPOLATED = "extrapolated"
    ANALYTIC = "analytic"

    @property
    def basis(self) -> str:
        """The label that a plan prints in its column ``basis``."""
        return {"proved": "bound", "simulated whole": "simulated estimate"}.get(
            self.value, "estimate"
        )

    @classmethod
    def of_basis(cls, basis: str) -> "Evidence":
        """Return the strongest evidence that a stored :attr:`basis` implies."""
        surer = {"bound": cls.PROVED, "simulated estimate": cls.SIMULATED_WHOLE}
        return surer.get(basis, cls.EXTRAPOLATED)


class Parts(NamedTuple):
    """An error, as what is the same in every circuit and what the qDRIFT samples add.

    Attributes:
        formula: The error of the deterministic part, which is a product formula.
        draws: The error from the qDRIFT samples of the randomized part.
    """

    formula: float
    draws: float

    @property
    def total(self) -> float:
        """The whole error."""
        return self.formula + self.draws

    def times(self, factor: float) -> "Parts":
        """Scale both parts."""
        return Parts(self.formula * factor, self.draws * factor)

    def plus(self, other: "Parts") -> "Parts":
        """Add another error, part by part."""
        return Parts(self.formula + other.formula, self.draws + other.draws)


class Estimate(NamedTuple):
    """An error, with what it rests on.

    Attributes:
        parts: The error.
        evidence: What it rests on.
        work: What simulating it took, in units of about a nanosecond.
    """

    parts: Parts
    evidence: Evidence = Evidence.ANALYTIC
    work: float = 0.0

    @property
    def total(self) -> float:
        """The whole error."""
        return self.parts.total
