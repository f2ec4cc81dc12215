"""Observables over time, as they were measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_avgdrift.support.figures import new_figure
from qiskit_avgdrift.support.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib has so many colours for curves.
_MOST_CURVES = 10


@dataclass(frozen=True, eq=False, repr=False)
class DynamicsResult:
    """The value of each observable at each time.

    Attributes:
        times: The times, as they were given.
        names: The name of each observable.
        values: A row for each time, and a column for each observable.
        stderr: Their standard errors, from shots and from the scatter of any random circuits.
        error: The most by which the circuits were planned to be off, which comes on top.
    """

    times: np.ndarray
    names: tuple[str, ...]
    values: np.ndarray
    stderr: np.ndarray
    error: float

    def rows(self) -> list[dict[str, Any]]:
        """Return one record for each time and observable, as for a data frame."""
        return [
            {"time": time, "observable": name, "value": value, "stderr": stderr}
            for time, *row in zip(
                *(a.tolist() for a in (self.times, self.values, self.stderr)), strict=True
            )
            for name, value, stderr in zip(self.names, *row, strict=True)
        ]

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        arrays = {name: getattr(self, name).tolist() for name in ("times", "values", "stderr")}
        return {"names": list(self.names), **arrays, "error": float(self.error)}

    def plot(self) -> Figure:
        """Plot each observable against time, or more than ten as a map. Needs the ``sim`` extra."""
        (figure, axes), (times, order) = new_figure(), np.unique(self.times, return_index=True)
        values, stderr, count = self.values[order].T, self.stderr[order].T, len(self.names)
        if count > _MOST_CURVES:
            mesh = axes.pcolormesh(times, np.arange(count), values, shading="nearest")
            figure.colorbar(mesh, label="value")
            ticks = np.arange(0, count, -(-count // _MOST_CURVES))
            axes.set(xlabel="time", yticks=ticks, yticklabels=[self.names[k] for k in ticks])
            return figure
        for number, (name, means, bars) in enumerate(zip(self.names, values, stderr, strict=True)):
            axes.errorbar(times, means, bars, fmt=f"C{number}.-", label=name)
            band = (means - self.error, means + self.error)
            axes.fill_between(times, *band, color=f"C{number}", alpha=0.2, linewidth=0)
        axes.set(xlabel="time", ylabel="value")
        axes.legend(fontsize="small")
        return figure

    def _table(self) -> Table:
        rows = self.rows()
        return Table(list(rows[0]), [list(row.values()) for row in rows])

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()
