"""Running an experiment of any protocol from each start that could still give a lower energy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from qiskit_avgdrift.experiments.energies.task import Task, slack
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.states.starts import Start
from qiskit_avgdrift.support.checks import UnsuitableMethod

_Result = TypeVar("_Result", bound=Any)
_SPENT = ("circuits", "shots", "rounds")


class NoEnergy(RuntimeError):
    """An experiment can read no energy from its start. Another start may still serve."""


def lowest_result(task: Task, run: Callable[[Task], _Result], precision: float) -> _Result:
    """Return the lowest of the results, with the spending of all, and give its warnings.

    Args:
        task: What the user asked for.
        run: Runs the experiment from one start. It returns a dataclass with the fields ``energy``,
            ``stderr``, ``doubts``, ``state``, ``circuits``, ``shots`` and ``rounds``. It raises
            ``NoEnergy``, or ``UnsuitableMethod`` if it is over a limit.
        precision: The error aimed at.
    """
    best, results = None, []
    errors: list[tuple[Start, Exception]] = []
    for trial in task.trials():
        if best is not None and trial.start.floor > best.energy - slack(best.stderr, precision):
            continue
        try:
            results.append(found := replace(run(trial), state=trial.start.name))
        except (NoEnergy, UnsuitableMethod) as error:
            if isinstance(error, UnsuitableMethod) and best is None:
                raise
            errors.append((trial.start, error))
            continue
        # Every peak is an eigenvalue, so the lower of two is the better, unless noise made it so.
        if best is None or found.energy < best.energy - slack(best.stderr, precision):
            best = found
    if best is None:
        raise errors[0][1]
    spent = {name: sum(getattr(each, name) for each in results) for name in _SPENT}
    return with_warnings(task, replace(best, **spent), errors, precision)


def with_warnings(
    task: Task, best: _Result, unread: Iterable[tuple[Start, object]], precision: float
) -> _Result:
    """Warn of all that speaks against a result, given the starts that gave none and why not."""
    missed = []
    for start, cause in unread:
        if start.floor < best.energy - slack(best.stderr, precision):
            missed.append(f"{start.name} may lead lower, but gave no energy, since {cause}")
    warnings = (*best.doubts, *task.doubts(best.energy, best.stderr, precision), *missed)
    if task.is_named and best.state != task.start.name:
        message = f"the orbitals are not in order of energy: started from {best.state}"
        warn_user(message)
    if warnings:
        warn_user(f"the energy may be wrong: {'; '.join(warnings)}")
    return replace(best, doubts=warnings)
