"""What printed plans share: a brief form of a few rows, and the whole on request."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.planning.advice import Advice
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.support.tables import Report

#: The methods or times that a brief plan lists. With its notes it then fits half a screen.
FEW_ROWS = 5


class PrintedPlan(ABC):
    """Prints in brief, in a terminal or a notebook."""

    @abstractmethod
    def _report(self, is_brief: bool) -> Report:
        """Return the lines and tables."""

    @shows_progress("Printing the plan")
    def details(self) -> Report:
        """Return the plan to print or display, with every row that its brief form leaves out."""
        return self._report(False)

    @shows_progress("Printing the plan")
    def __repr__(self) -> str:
        return str(self._report(True))

    @shows_progress("Printing the plan")
    def _repr_html_(self) -> str:
        return self._report(True).html()


def rest_note(shown: str) -> str:
    """Return the line that says what is shown, and how to see the rest."""
    return f"Shown: {shown}. The method details(), or the flag --details, gives the rest."


def few_times(times: Sequence[float] | np.ndarray, is_brief: bool) -> np.ndarray:
    """Return the places of the times to list: in brief, a few from the shortest to the longest."""
    if not is_brief or len(times) <= FEW_ROWS + 1:
        return np.arange(len(times))
    ranks = np.linspace(0, len(times) - 1, FEW_ROWS).round().astype(int)
    return np.sort(np.argsort(np.abs(times), kind="stable")[ranks])


def advice_at(advice: Advice, times: np.ndarray) -> Advice:
    """Return advice whose table has only some times."""
    return advice.completed(by_time=tuple(row for row in advice.by_time if row["time"] in times))


def dropout_lines(dropped: Sequence[Dropout], is_brief: bool) -> list[str]:
    """Give each reason once. In brief, reasons that differ only in their figures count as one."""
    by_reason: dict[str, list[Dropout]] = {}
    for each in dropped:
        kind = re.sub(r"\d[\d,.e+-]*", "", each.reason) if is_brief else each.reason
        by_reason.setdefault(kind, []).append(each)
    lines = []
    for alike in by_reason.values():
        names = list(dict.fromkeys(each.method for each in alike))
        is_counted = is_brief and len(names) > 2
        method = f"{names[0]} and {len(names) - 1} more" if is_counted else "; ".join(names)
        lines.append(str(alike[0]._replace(method=method)))
    return lines
