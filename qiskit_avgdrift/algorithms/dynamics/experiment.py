"""The planned circuits as an estimator takes them, and the way back from its results."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.algorithms.dynamics.circuits import Cut, built, cuts_of
from qiskit_avgdrift.algorithms.dynamics.formulas import Run
from qiskit_avgdrift.algorithms.dynamics.on_device import on_device
from qiskit_avgdrift.algorithms.dynamics.question import Question, stacked
from qiskit_avgdrift.algorithms.dynamics.result import DynamicsResult
from qiskit_avgdrift.circuits.program import Resources
from qiskit_avgdrift.circuits.routing.router import two_qubit_figures
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.support.checks import positive_number
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.transpiler.jobs import split_into_jobs

# What IBM's estimator takes where no precision is given.
_DEFAULT_SHOTS = 4096


class Moment(NamedTuple):
    """What is run for one time, with its steps, its expected error and where that comes from."""

    runs: list[Run]
    steps: int
    error: float
    basis: str
    is_drawn: bool

    @property
    def norm(self) -> float:
        """The l1 norm of the weights."""
        return math.fsum(abs(run.weight) for run in self.runs)


class _Entry(NamedTuple):
    """One circuit: its time, the run that it is cut from, and the cut.

    Its ``shots`` are a multiple of those that one circuit alone would take for the value.
    """

    time: float
    run: Run
    cut: Cut
    shots: float


class DynamicsExperiment:
    """The circuits that :func:`plan_dynamics` chose. It can be pickled, to read a job later.

    Attributes:
        times: The times, as they were given.
        names: The name of each observable.
        error: The most by which a value may be off.
        method: The name of the method.
        steps: For each time, the steps of its longest circuit.
        errors: For each time, the largest error that is expected.
        bases: For each time, what that rests on. It is ``"exact"``; ``"simulated"``, on the whole
            system; ``"light cone"``, on patches that hold all that the observables feel;
            ``"extrapolated"`` from smaller patches, with a margin; or ``"whole state"``, the worst
            case for an estimated infidelity.
        shot_factor: The most by which combining circuits multiplies the shots of a value.
    """

    def __init__(
        self,
        question: Question,
        names: Sequence[str],
        method: str,
        moments: Mapping[float, Moment],
        options: Options,
        backend: Any,
    ) -> None:
        self._question, self._moments, self._options = question, moments, options
        self._target = getattr(backend, "target", backend)
        self.times, self.names, self.error = question.times, tuple(names), question.error
        own = [moments[time] for time in self.times.tolist()]
        self.method, self.steps = method, np.array([each.steps for each in own])
        self.errors, self.bases = np.array([e.error for e in own]), tuple(e.basis for e in own)
        self.shot_factor = max(each.norm for each in own) ** 2

    @cached_property
    def _entries(self) -> list[_Entry]:
        entries, gates, limit = [], 0.0, self._options.max_gates
        for time in sorted(self._moments):
            for run in self._moments[time].runs:
                shots = abs(run.weight) * self._moments[time].norm
                for cut in cuts_of(self._question, run, self._options.cost):
                    entries.append(_Entry(time, run, cut, shots))
                    # An operation comes with one or two changes of basis.
                    if (gates := gates + 2.5 * len(cut.program.ops)) > limit:
                        raise ValueError(
                            f"the circuits need more than {limit:,} gates: raise max_gates, or ask "
                            "for fewer times, fewer circuits or a larger error"
                        )
        # A job on IBM Runtime has one precision, so circuits of equal shots stand together.
        return sorted(entries, key=lambda entry: entry.shots)

    @cached_property
    def _resources(self) -> list[Resources]:
        """Each circuit's resources. On a device, its two-qubit gates are counted as they are."""
        found = [entry.cut.resources for entry in self._entries]
        for at, (circuit, _) in enumerate([] if self._target is None else self._circuits):
            gates, depth = two_qubit_figures(circuit)
            found[at] = found[at]._replace(two_qubit=gates, two_qubit_depth=depth)
        return found

    @property
    def resources(self) -> Resources:
        """The resources of the longest circuit. Those of an entangled state need a backend."""
        return self._longest(self._resources)

    def _longest(self, found: Sequence[Resources]) -> Resources:
        return max(found, key=self._options.cost.of, default=Resources(0, 0, 0))

    @cached_property
    def _circuits(self) -> list[tuple[QuantumCircuit, list[SparsePauliOp]]]:
        made = []
        with progress("Building the circuits", len(self._entries)) as advance:
            for _, run, cut, _ in self._entries:
                if self._target is None:
                    made.append(built(self._question, cut, run.steps.native)[:2])
                else:
                    made.append(on_device(self._question, run, cut, self._target, self._options))
                advance(1)
        return made

    def pubs(self, precision: float | None = None) -> list[EstimatorPub]:
        """Return the PUBs for an ``EstimatorV2``, with the state prepared.

        With a backend they are in its gates and on its qubits. Without one, each circuit has only
        the qubits of its light cone, in their order.

        Args:
            precision: The standard error that shots may give a value. Each circuit gets the share
                of the shots that its weight calls for. If not given, each gets the estimator's own.
        """
        precision = None if precision is None else positive_number("precision", precision)
        return [
            EstimatorPub.coerce(pub, precision and precision / math.sqrt(entry.shots))
            for entry, pub in zip(self._entries, self._circuits, strict=True)
        ]

    def jobs(self, precision: float | None = None) -> list[list[EstimatorPub]]:
        """Return :meth:`pubs` in lists that each fit a job on IBM Runtime, at one precision."""
        strings = stacked(self._question.observables).to_sparse_pauli_op().paulis
        bases, jobs = len(strings.group_qubit_wise_commuting()), []
        for own, alike in itertools.groupby(self.pubs(precision), lambda pub: pub.precision):
            pubs, shots = list(alike), math.ceil(own**-2) if own else _DEFAULT_SHOTS
            for job in split_into_jobs([pub.circuit for pub in pubs], shots * bases):
                jobs.append(pubs[: len(job)])
                del pubs[: len(job)]
        return jobs

    def read(self, results: Any) -> DynamicsResult:
        """Return the values from the result of :meth:`pubs`, or a list of those of :meth:`jobs`.

        Raises:
            ValueError: If the results are not those of these PUBs.
        """
        results, entries = list(_pub_results(results)), self._entries
        if len(results) != len(entries):
            raise ValueError(f"there are {len(entries)} PUBs, and {len(results)} results")
        found: dict[tuple[float, int], list[tuple[float, float, float]]] = {}
        for (time, run, cut, _), result in zip(entries, results, strict=True):
            means = np.asarray(getattr(result.data, "evs", np.nan), float)
            if means.shape != (len(cut.observables),):
                raise ValueError(
                    "the results are not an estimator's for these PUBs, in their order"
                )
            errors = np.broadcast_to(getattr(result.data, "stds", 0.0), means.shape)
            for number, mean, error in zip(cut.observables, means, errors, strict=True):
                found.setdefault((time, number), []).append((run.weight, mean, error))
        constants = [each.constant for each in self._question.observables]
        values = np.tile(np.array(constants, float), (len(self.times), 1))
        stderr = np.zeros(values.shape)
        for (time, number), rows in found.items():
            weights, means, errors = np.transpose(rows)
            spread = np.linalg.norm(weights * errors)
            if self._moments[time].is_drawn and len(rows) > 1:
                # The scatter of the draws has that of their shots in it already.
                spread = max(spread, means.std(ddof=1) / math.sqrt(len(rows)))
            values[self.times == time, number] += weights @ means
            stderr[self.times == time, number] = spread
        return DynamicsResult(self.times, self.names, values, stderr, self.error)

    def run(self, estimator: Any, precision: float | None = None) -> DynamicsResult:
        """Send :meth:`jobs` to an ``EstimatorV2``, and :meth:`read` what comes back."""
        return self.read([estimator.run(job) for job in self.jobs(precision)])

    def summary(self) -> list[dict[str, Any]]:
        """Return the figures of each time by name. Gates are those of its longest circuit."""
        rows = []
        for time in self.times.tolist():
            pairs, moment = zip(self._entries, self._resources, strict=True), self._moments[time]
            own = [resources for entry, resources in pairs if entry.time == time]
            gates = {name: round(count) for name, count in self._longest(own).by_name().items()}
            row = {"time": time, "steps": moment.steps, "circuits": len(own), **gates}
            rows.append(
                row | {"shot_factor": moment.norm**2, "error": moment.error, "basis": moment.basis}
            )
        return rows

    def _table(self) -> Table:
        rows = self.summary()
        names = [name for name in rows[0] if "rz" not in name or getattr(self._options.cost, name)]
        header = [name.replace("two_", "two-").replace("_", " ") for name in names]
        return Table(header, [[row[name] for name in names] for row in rows])

    def __repr__(self) -> str:
        return f"{self.method}\n{self._table()}"

    def _repr_html_(self) -> str:
        return f"<p>{self.method}</p>{self._table().html()}"


def _pub_results(results: Any) -> Iterator[PubResult]:
    if hasattr(results, "data"):
        yield results
    elif hasattr(results, "result"):
        yield from _pub_results(results.result())
    elif isinstance(results, str) or not hasattr(results, "__iter__"):
        raise TypeError(f"expected an estimator's result, not {type(results).__name__}")
    else:
        for each in results:
            yield from _pub_results(each)
