"""Observables over time, as they were measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.experiments.dynamics.moments import caveats
from qiskit_avgdrift.support.figures import MOST_CURVES, new_figure
from qiskit_avgdrift.support.tables import Report, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DynamicsResult:
    """The result of a :class:`DynamicsExperiment`: each observable's value at each time.

    Attributes:
        times: The times, as they were given.
        names: The name of each observable.
        values: A row for each time, and a column for each observable.
        stderr: Their standard errors, from shots and from the scatter of any random circuits.
        error: The planned error of the method, which is in addition to ``stderr``.
        trotter_errors: The size of the method's error in each value. With ``check=True`` it is
            measured, by finer circuits; otherwise it is the plan's estimate for the value's time.
        trotter_stderr: The standard errors of those, if they are measured; and else None.
        evidence: For each time, the :class:`Evidence` for the plan's estimate.
        warning: A message, if the check shows that the planned error is missed.
    """

    times: np.ndarray
    names: tuple[str, ...]
    values: np.ndarray
    stderr: np.ndarray
    error: float
    trotter_errors: np.ndarray | None = None
    trotter_stderr: np.ndarray | None = None
    evidence: tuple[Evidence, ...] = ()
    warning: str | None = None

    @property
    def notes(self) -> list[str]:
        """Any warning, and where the error is extrapolated, in plain words."""
        unsure = caveats(self.times, self.evidence, self.trotter_stderr is not None)
        return [self.warning, *unsure] if self.warning else unsure

    def _columns(self) -> dict[str, np.ndarray]:
        """Return the real arrays that have an entry for each value, by their names in a row."""
        columns = {"value": self.values, "stderr": self.stderr}
        if self.trotter_errors is not None and self.trotter_stderr is not None:
            columns |= {"trotter_error": self.trotter_errors, "trotter_stderr": self.trotter_stderr}
        return columns

    def rows(self) -> list[dict[str, Any]]:
        """Return one record for each time and observable, as for a data frame."""
        columns = {name: each.tolist() for name, each in self._columns().items()}
        return [
            {"time": time, "observable": name, **{k: v[row][place] for k, v in columns.items()}}
            for row, time in enumerate(self.times.tolist())
            for place, name in enumerate(self.names)
        ]

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        names = ("times", "values", "stderr", "trotter_errors", "trotter_stderr")
        arrays = {name: _plain(getattr(self, name)) for name in names}
        words = {"evidence": [each.value for each in self.evidence], "notes": self.notes}
        return {"names": list(self.names), **arrays, "error": float(self.error), **words}

    def plot(self) -> Figure:
        """Plot each observable against time, or more than ten as a map. Needs the ``sim`` extra."""
        figure, axes = new_figure()
        self._draw(axes, self.values, self.stderr, "value")
        return figure

    def _draw(self, axes: Any, values: np.ndarray, stderr: np.ndarray, label: str) -> None:
        (times, order), count = np.unique(self.times, return_index=True), len(self.names)
        values, stderr = values[order].T, stderr[order].T
        if count > MOST_CURVES:
            mesh = axes.pcolormesh(times, np.arange(count), values, shading="nearest")
            axes.figure.colorbar(mesh, label=label)
            ticks = np.arange(0, count, -(-count // MOST_CURVES))
            axes.set(xlabel="time", yticks=ticks, yticklabels=[self.names[k] for k in ticks])
            return
        for number, (name, means, bars) in enumerate(zip(self.names, values, stderr, strict=True)):
            axes.errorbar(times, means, bars, fmt=f"C{number}.-", label=name)
            band = (means - self.error, means + self.error)
            axes.fill_between(times, *band, color=f"C{number}", alpha=0.2, linewidth=0)
        axes.set(xlabel="time", ylabel=label)
        axes.legend(fontsize="small")

    def _report(self) -> Report:
        rows = self.rows()
        header = [name.replace("_", " ") for name in rows[0]]
        return Report([Table(header, [list(row.values()) for row in rows]), *self.notes])

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()


def _plain(array: np.ndarray | None) -> Any:
    if array is not None and np.iscomplexobj(array):
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return None if array is None else array.tolist()
