"""Members that public classes had in earlier releases, and how their old pickles are read.

Each class here holds the code of the ``former_member()`` entries in the class of the same name.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from qiskit_avgdrift.compat.judge import Judge
from qiskit_avgdrift.compat.predictor import Predictor
from qiskit_avgdrift.errors import problem
from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.errors.problem import Question
from qiskit_avgdrift.interfaces import options
from qiskit_avgdrift.interfaces.plans import without_groups
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.planning import decomposition
from qiskit_avgdrift.synthesis.device import Device


class Problem:
    """It was called a request."""

    @property
    def goal(self: Any) -> Question:
        """The question."""
        return self.question


class Decomposition:
    """The planner reached its errors through these."""

    @property
    def draft(self: Any) -> decomposition.Decomposition:
        """The same groups with gates that are quicker to arrange and count."""
        return decomposition.Decomposition.of(self._fragments.draft)

    @property
    def judge(self: Any) -> Judge:
        """What lies behind ``predict``."""
        return self._fragments.cached(Judge)

    @property
    def predictor(self: Any) -> Predictor:
        """Deprecated: use ``predict``, ``error_curve`` and ``steps_for``."""
        message = "Decomposition.predictor is deprecated: use predict, error_curve and steps_for"
        warnings.warn(message, DeprecationWarning, stacklevel=3)
        return Predictor(self.judge)

    def request(
        self: Any, time: float, goal: Question, controls: Mapping[int, int] | None = None
    ) -> problem.Problem:
        """Return a problem of this Hamiltonian and these inputs."""
        return problem.Problem(self.moments.system, time, goal, controls or {})


class Candidate:
    """The planner used this to save memory."""

    def without_groups(self: Any, make: Callable[[], decomposition.Decomposition]) -> Any:
        """Return a copy that holds no decomposition, and calls ``make`` when asked for it."""
        return without_groups(vars(self), make)

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        vars(self).update({"evidence": Evidence.of_basis(state["basis"])} | state)


class Options:
    """Release 0.2 had no routing, and release 0.3 other names for a device and a problem."""

    @property
    def machine(self: Any) -> Device:
        """The device."""
        return self.device

    def request(
        self: Any, terms: PauliSum, time: float, controls: Mapping[int, int] | None = None
    ) -> problem.Problem:
        """Return the problem."""
        return self.problem(terms, time, controls)

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        is_older = "routing" not in state
        if is_older and state["num_steps"] is not None and state["coupling_map"] is not None:
            # It may have planned these steps, and they hold only for the blocks that it made.
            state = state | {"routing": "tree", "layout": "given"}
        vars(self).update(state)


class AvgDrift:
    """Release 0.1 pickled each option as an attribute."""

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        self.options = state.get("options") or options.Options()
        for name, value in state.items():
            setattr(self, name, value)
