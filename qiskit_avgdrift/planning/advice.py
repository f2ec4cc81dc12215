"""``Advice``: what an experiment is expected to give on its device, and what running it takes."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from qiskit_avgdrift.support.durations import duration_in_words
from qiskit_avgdrift.support.tables import Report, Table

#: A signal counts as lost once noise leaves a tenth of it. This is minus the logarithm of that.
LOST_LOSS = math.log(10)
FRACTIONAL_GATES = (
    "The circuits use RZZ gates, which zero-noise extrapolation skips and twirling refuses: "
    "give fractional_gates=False to do without them."
)


class _Figures(NamedTuple):
    noise: float
    total: float
    looser_target: float | None = None
    looser_total: float | None = None


class Advice(_Figures):
    """What an experiment will give on its device, without error mitigation. All are estimates.

    It is a named tuple of the first four attributes. For a :class:`Plan` the errors are
    infidelities, and count only what the backend states for its gates. For observables they are
    in the observables' unit, and count idle qubits and readout too. For an energy they are the
    share of the signal that the longest circuit loses.

    Attributes:
        noise: The error that the device causes.
        total: That and the method's own error together, with shot noise if shots were planned.
        looser_target: For a plan, a target that would give a lower total, if any would.
        looser_total: That total, or None.
        by_time: What to expect at each time, by name, if there are several kinds of error to list.
        lost_from: The time from which noise leaves too little of the signal; None if it never does.
        shots: The shots of all circuits together.
        machine_time: The seconds that they take, without the queue and without mitigation; None if
            the backend states no durations.
        warning: What a printed experiment says first, if some of its signal is lost.
        remarks: Further sentences.
    """

    by_time: tuple[dict[str, float], ...] = ()
    lost_from: float | None = None
    shots: int | None = None
    machine_time: float | None = None
    warning: str | None = None
    remarks: tuple[str, ...] = ()
    #: In place of the usual sentence about ``noise`` and ``total``.
    _outlook: str | None = None

    def completed(self, outlook: str | None = None, **attributes: Any) -> Advice:
        """Return a copy with other attributes. Remarks are added to those that it has."""
        advice, remarks = Advice(*self), (*self.remarks, *attributes.pop("remarks", ()))
        vars(advice).update(vars(self), **attributes, remarks=remarks)
        advice._outlook = outlook or self._outlook
        return advice

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        figures = {name: getattr(self, name) for name in ("lost_from", "shots", "machine_time")}
        words = {"warning": self.warning, "remarks": list(self.remarks)}
        return self._asdict() | figures | words | {"by_time": list(self.by_time)}

    def _body(self) -> list[str | Table]:
        text = self._outlook or (
            f"Expect an error of {self.noise:.2g} from the device, and {self.total:.2g} in all."
        )
        if self.looser_target is not None:
            text += f" A target of {self.looser_target:.2g} would give {self.looser_total:.2g}."
        parts: list[str | Table] = [text]
        if self.by_time:
            header = [name.replace("_", " ") for name in self.by_time[0]]
            parts.append(Table(header, [list(row.values()) for row in self.by_time]))
        if self.machine_time is not None:
            duration = duration_in_words(self.machine_time)
            parts.append(f"{self.shots:,} shots take about {duration} of machine time.")
        return [*parts, *self.remarks]

    def __str__(self) -> str:
        return str(reported(self))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return reported(self).html()


def reported(advice: Advice | None, *parts: str | Table) -> Report:
    """Return an experiment's own lines and tables, after any warning and before other advice."""
    if advice is None:
        return Report(parts)
    return Report([*filter(None, [advice.warning]), *parts, *advice._body()])
