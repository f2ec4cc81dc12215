"""The printed plan of values over time, which builds no circuit that it does not speak of."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from qiskit_avgdrift.experiments.dynamics.moments import Entry, caveats
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter
from qiskit_avgdrift.experiments.printed_plans import (
    PrintedPlan,
    advice_at,
    dropout_lines,
    few_times,
    rest_note,
)
from qiskit_avgdrift.planning.advice import reported
from qiskit_avgdrift.support.tables import Report, Table
from qiskit_avgdrift.synthesis.costs import Cost

# Circuits of so many operations in all take a few seconds to transpile and to simulate with noise.
_MANY_OPERATIONS = 20_000


class PrintedTimes(PrintedPlan):
    """A row for each time, with the advice. In brief, a large plan counts only the times shown."""

    times: np.ndarray
    # Subclasses have these as attributes or as properties.
    method: Any
    evidence: Any
    dropped: Any
    advice: Any
    summary: Any

    @property
    @abstractmethod
    def _printed_circuits(self) -> tuple[Emitter, list[Entry]]:
        """What makes the circuits, and all of them unbuilt."""

    @abstractmethod
    def _at(self, places: np.ndarray) -> PrintedTimes:
        """Return the experiment of some of the times, which shares its circuits with this one."""

    @abstractmethod
    def _layers_in_words(self) -> str:
        """Say how many distinct layers the circuits have."""

    def _first_notes(self) -> list[str]:
        return []

    def _report(self, is_brief: bool) -> Report:
        (emitter, entries), places = self._printed_circuits, few_times(self.times, is_brief)
        settings, is_cut = emitter.settings, len(places) < len(self.times)
        is_large = sum(len(each.cut.program.ops) for each in entries) > _MANY_OPERATIONS
        # Shared layers depend on every circuit.
        is_partial = is_cut and is_large and settings.max_layers is None
        counted = self._at(places) if is_partial else self
        rows = counted.summary()
        table = _table_of(rows if is_partial else [rows[k] for k in places], settings.cost)
        notes = [*self._first_notes(), *caveats(self.times, self.evidence, settings.check)]
        notes += dropout_lines(self.dropped, is_brief)
        notes += [] if is_partial else [self._layers_in_words()]
        shown, advice = f"{len(places)} of {len(self.times):,} times", None
        if emitter.target is not None or settings.shots:
            advice = advice_at(counted.advice, self.times[places])
            if is_partial:
                advice = advice.completed(shots=None, machine_time=None)
                shown += ", on which alone the advice is based"
        report = reported(advice, self.method, table, *notes)
        return Report([*report.parts, *[rest_note(shown)] * is_cut])


def _table_of(rows: list[dict[str, Any]], cost: Cost) -> Table:
    """Return the rows of a summary, without the counts of Rz gates unless they are a cost."""
    names = [name for name in rows[0] if "rz" not in name or getattr(cost, name)]
    header = [name.replace("two_", "two-").replace("_", " ") for name in names]
    return Table(header, [[row[name] for name in names] for row in rows])
