"""The two kinds of error, as a prediction and as a target."""

from typing import Any, NamedTuple

from qiskit_avgdrift.support.checks import positive_number


class Prediction(NamedTuple):
    """Errors averaged over draws and inputs: proved bounds if ``is_bound``, else estimates."""

    infidelity: float
    signal_error: float
    is_bound: bool

    @property
    def basis(self) -> str:
        """What to call the figures: ``"bound"`` or ``"estimate"``."""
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
