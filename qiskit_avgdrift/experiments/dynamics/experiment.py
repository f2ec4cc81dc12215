"""The planned circuits as an estimator takes them, and the way back from its results."""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparseObservable

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.errors.observables.on_patches import Values
from qiskit_avgdrift.experiments.dynamics.advice import Outlook, advice_on, outlooks
from qiskit_avgdrift.experiments.dynamics.checking import warning_of
from qiskit_avgdrift.experiments.dynamics.moments import BASES, Entry, Moment
from qiskit_avgdrift.experiments.dynamics.on_device import Emitted, Emitter, Part, RunSettings
from qiskit_avgdrift.experiments.dynamics.primitives import (
    PROJECTORS_AS_PAULIS,
    ReadsObservables,
    are_sampled,
)
from qiskit_avgdrift.experiments.dynamics.printing import PrintedTimes
from qiskit_avgdrift.experiments.dynamics.result import DynamicsResult
from qiskit_avgdrift.experiments.dynamics.sampled import Setting, settings_of
from qiskit_avgdrift.experiments.primitives.backends import target_of
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome
from qiskit_avgdrift.experiments.primitives.pubs import Pub, observables_array
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.projectors import Projected
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.planning.advice import Advice
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.progress import progress, shows_progress
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.cut_circuits import Cut, cuts_of
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.shared_layers import distinct_layers

# A PUB's observables share one unit, and so one standard error. One that is more than so many times
# smaller than the largest gets its own, since an estimator may drop small terms.
_WIDEST_RATIO = 100.0
# Stored pickles refer to it by this name.
_Entry = Entry


class Measured(NamedTuple):
    """What results show, each with a row for each time and a column for each observable.

    Attributes:
        values: The values.
        variances: Their variances.
        errors: Their Trotter errors with their signs, by a check; zero without one.
        error_variances: The variances of those.
    """

    values: np.ndarray
    variances: np.ndarray
    errors: np.ndarray
    error_variances: np.ndarray


class DynamicsExperiment(ReadsObservables[DynamicsResult], PrintedTimes):
    """The circuits that :func:`plan_dynamics` chose, for an ``EstimatorV2`` or a ``SamplerV2``.

    Print it to see the plan. :meth:`run` runs the circuits and returns a :class:`DynamicsResult`.
    To submit them yourself, use :meth:`pubs` or :meth:`jobs`, and then :meth:`read`.

    These methods take one of two options. ``precision`` is the standard error wanted of each value,
    in the observables' unit; the shots are divided among the circuits by their weights. Without it,
    the circuits share any shots that were planned. ``shots`` is the number of shots for each value,
    and makes the PUBs a sampler's.

    Without a backend, each circuit has only the qubits of its light cone, in their order. In the
    PUBs, observables are scaled to an l1 norm of at most one, which :meth:`read` undoes.

    Attributes:
        times: The times, as they were given.
        names: The name of each observable.
        error: The target for the method's error, or the error reached with a budget or ``"auto"``.
        method: The name of the method at the last time. An earlier time may use a simpler formula
            on the same blocks, or with ``error="auto"`` any other method on them.
        steps: For each time, the steps of its longest circuit.
        errors: For each time, the estimated error of the method, in the chosen ``metric``.
        bases: For each time, the evidence for that error. It is ``"exact"``; ``"simulated"``, on
            the whole system; ``"light cone"``, simulated on patches (small subsystems) that contain
            the observables' light cones; ``"extrapolated"`` from smaller patches, with a margin; or
            ``"whole state"``, the worst case for an estimated infidelity.
        shot_factor: The largest factor by which a multi-product formula raises the shots of a
            value.
        dropped: The methods that did not apply, each with its ``method`` and ``reason``.
    """

    kind = "dynamics"
    _records = (CircuitState, Moment, Projected, RunSettings, Values)
    dropped: tuple[Dropout, ...] = ()
    # A pickle without this field may have jobs under way whose observables were sent unscaled.
    _is_scaled = False
    # A part of an experiment gets its share of the work for noise, and so about the same figures.
    _noise_effort = 1.0

    def __init__(
        self,
        question: Quench,
        names: Sequence[str],
        method: str,
        moments: Mapping[float, Moment],
        options: RunSettings,
        backend: Any,
        dropped: tuple[Dropout, ...] = (),
    ) -> None:
        self._question, self._moments, self._options = question, moments, options
        self._target = target_of(backend)
        self.dropped, self._is_scaled = dropped, True
        self.times, self.names, self.error = question.times, tuple(names), question.error
        own = [moments[time] for time in self.times.tolist()]
        self.method, self.steps = method, np.array([each.steps for each in own])
        self.errors, self.bases = np.array([e.error for e in own]), tuple(e.basis for e in own)
        if not self._emitter.settings.has_target:
            self.error = question.overall(self.errors)
        self.shot_factor = max(each.norm for each in own) ** 2

    @property
    def metric(self) -> str:
        """Whether errors are the largest, ``"max"``, or the root mean square, ``"rms"``."""
        return self._question.metric

    @property
    def evidence(self) -> tuple[Evidence, ...]:
        """For each time, the :class:`Evidence` for its error. ``bases`` has the printed labels."""
        by_basis = {basis: evidence for evidence, basis in BASES.items()}
        return tuple(by_basis[basis] for basis in self.bases)

    def _saved_fields(self) -> dict[str, Any]:
        return {
            "question": self._question,
            "names": self.names,
            "method": self.method,
            "moments": dict(self._moments),
            "options": self._emitter.settings,
            "backend": self._target,
            "dropped": self.dropped,
            "is_scaled": self._is_scaled,
        }

    @classmethod
    def _restored(cls, is_scaled: bool, **fields: Any) -> DynamicsExperiment:
        experiment = cls(**fields)
        experiment._is_scaled = is_scaled
        return experiment

    @cached_property
    @shows_progress("Cutting the circuits to their light cones")
    def _entries(self) -> list[Entry]:
        entries, gates, limit = [], 0.0, self._options.max_gates
        for time in sorted(self._moments):
            moment = self._moments[time]
            for place, run in enumerate(moment.all_runs):
                is_check = place >= len(moment.runs)
                norm = math.fsum(abs(r.weight) for r in (moment.check if is_check else moment.runs))
                for cut in cuts_of(self._question, run, self._options.cost):
                    entries.append(Entry(time, run, cut, abs(run.weight) * norm, is_check))
                    # An operation comes with one or two changes of basis.
                    if (gates := gates + 2.5 * len(cut.program.ops)) > limit:
                        raise ValueError(
                            f"the circuits need more than {limit:,} gates: raise max_gates, or ask "
                            "for fewer times, fewer circuits or a larger error"
                        )
        # A job on IBM Runtime has one precision, so circuits of equal shots stand together.
        return sorted(entries, key=lambda entry: entry.shots * self._units(entry.cut).max() ** 2)

    @cached_property
    def _emitter(self) -> Emitter:
        # An older pickle has a record of all options here.
        known = {
            n: getattr(self._options, n) for n in RunSettings._fields if hasattr(self._options, n)
        }
        return Emitter(self._question, self._target, RunSettings(**known))

    @property
    def _parts(self) -> list[Part]:
        return [(entry.run, entry.cut) for entry in self._entries]

    @cached_property
    @shows_progress("Counting the gates")
    def _resources(self) -> list[Resources]:
        """Each circuit's resources. On a device, its two-qubit gates are counted as they are."""
        circuits = self._circuits if self._emitter.changes_counts else None
        return self._emitter.counted(self._parts, circuits)

    @property
    def resources(self) -> Resources:
        """The resources of the longest circuit. Those of an entangled vector need a backend."""
        return self._longest(self._resources)

    def _longest(self, found: Sequence[Resources]) -> Resources:
        return max(found, key=self._options.cost.of, default=Resources(0, 0, 0))

    @cached_property
    def _circuits(self) -> list[Emitted]:
        with progress("Building the circuits", len(self._entries)) as advance:
            return self._emitter.circuits(self._parts, advance)

    @cached_property
    @shows_progress("Counting the layers")
    def num_layers(self) -> int:
        """The distinct layers of two-qubit gates in all circuits, for noise learning."""
        return distinct_layers(circuit for circuit, *_ in self._circuits)

    @cached_property
    @shows_progress("Estimating the noise")
    def _outlooks(self) -> dict[float, Outlook]:
        calibration = Calibration(self._target)
        circuits = self._with_circuits() if calibration.usual_error else []
        shots = self._emitter.settings.shots
        return outlooks(
            self._question, self._moments, circuits, calibration, shots, self._noise_effort
        )

    def _with_circuits(self) -> list[tuple[Entry, Emitted]]:
        return [(e, Emitted(*own)) for e, own in zip(self._entries, self._circuits, strict=True)]

    @property
    def total_errors(self) -> np.ndarray:
        """For each time, the estimated total of ``errors``, the device's noise and any ``shots``.

        The noise is that of gates, idle qubits and readout, as far as the backend states them.
        """
        return np.array([self._outlooks[time].errors.total for time in self.times.tolist()])

    @cached_property
    @shows_progress("Preparing the advice")
    def advice(self) -> Advice:
        """What to expect at each time, when the signal is lost, and the shots and machine time."""
        about = (self._with_circuits(), Calibration(self._target), self._emitter.settings)
        return advice_on(self._question, self._outlooks, *about)

    @cached_property
    def _digest(self) -> str:
        """What tells this experiment from others. It rests on what a pickle holds, not on gates."""
        if self._saved_digest:
            return self._saved_digest
        question, blocks = self._question, {entry.run.steps.blocks for entry in self._entries}
        own = {b: _hash(b.terms.fingerprint(), b.members, b.offsets, b.coeffs) for b in blocks}
        runs = (
            _hash(time, run.weight, *run.schedule, own[run.steps.blocks], cut.observables)
            for time, run, cut, *_ in self._entries
        )
        observables = (each.fingerprint() for each in question.observables)
        asked = _hash(self.method, self._is_scaled, *question.state.arrays(), *observables)
        for each in (question.projected or {}).values():
            arrays = (each.letters, each.coeffs, *(each.state.arrays() if each.state else ()))
            asked = _hash(asked, each.paulis.fingerprint(), *arrays)
        return _hash(asked, *runs).hex()[:16]

    def _norms(self, cut: Cut) -> np.ndarray:
        """Return the l1 norms of a circuit's observables, which bound the spread of one shot."""
        return np.array([self._question.observables[k].l1_norm for k in cut.observables])

    def _units(self, cut: Cut) -> np.ndarray:
        """Return what each observable of a circuit is divided by in its PUB."""
        norms = self._norms(cut)
        if not self._is_scaled:
            return np.ones(len(norms))
        return np.minimum(norms.max(), _WIDEST_RATIO * norms)

    def _observables(self, entry: Entry, emitted: Emitted, *, as_paulis: bool) -> list[Any]:
        """Return what is read from a circuit. Projectors come ``as_paulis`` where those are few."""
        found = list(emitted.observables)
        for place, number in enumerate(entry.cut.observables):
            if (projected := self._question.projection(number)) is not None:
                assert emitted.wires is not None
                found[place] = projected.to_observable(emitted.wires, emitted.circuit.num_qubits)
                if as_paulis and projected.width <= PROJECTORS_AS_PAULIS:
                    found[place] = found[place].as_paulis()
        return found

    @property
    def _needs_projectors(self) -> bool:
        return any(
            p.width > PROJECTORS_AS_PAULIS for p in (self._question.projected or {}).values()
        )

    @cached_property
    def _settings(self) -> list[list[Setting]]:
        """The bases in which a sampler measures each circuit."""
        read = (self._observables(*each, as_paulis=False) for each in self._with_circuits())
        return [list(settings_of(list(map(SparseObservable, each)))) for each in read]

    @property
    def _num_sampler_pubs(self) -> int:
        return sum(map(len, self._settings))

    def _shots_for(self, precision: float | None) -> float | None:
        if precision is None:
            return self._emitter.settings.shots
        return self.shot_factor * (self._question.scale / precision) ** 2

    def _pubs(self, precision: float | None = None, shots: int | None = None) -> Iterator[Pub]:
        if shots is None:
            return self._estimator_pubs(precision)
        if precision is not None:
            raise ValueError("give either a precision or shots")
        return self._sampler_pubs(positive_integer("shots", shots))

    def _sampler_pubs(self, shots: int) -> Iterator[SamplerPub]:
        for (entry, (circuit, *_)), settings in zip(
            self._with_circuits(), self._settings, strict=True
        ):
            for setting in settings:
                measured = circuit.copy()
                measured.compose(
                    self._emitter.native(setting.turns(circuit.num_qubits)), inplace=True
                )
                measured.add_register(bits := ClassicalRegister(len(setting.wires), "read"))
                measured.measure(setting.wires.tolist(), bits)
                yield SamplerPub(measured, None, math.ceil(shots * entry.share - 1e-9))

    def _estimator_pubs(self, precision: float | None) -> Iterator[EstimatorPub]:
        for entry, emitted in self._with_circuits():
            circuit, observables = (
                emitted.circuit,
                self._observables(entry, emitted, as_paulis=True),
            )
            units = self._units(entry.cut).tolist()
            scaled = observables_array(map(operator.truediv, observables, units))
            # A shot spreads by at most the norm, and an estimator that adds noise by the unit.
            spread = float(max(*units, *self._norms(entry.cut)))
            own = precision and precision / math.sqrt(entry.shots) / spread
            if precision is None and (shots := self._emitter.settings.shots):
                own = (shots * entry.share) ** -0.5
            yield EstimatorPub(circuit, scaled, None, own)

    @property
    def _num_pubs(self) -> int:
        return len(self._entries)

    def _means(self, outcomes: Sequence[Outcome]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the means of each circuit's observables, and their standard errors."""
        if are_sampled(outcomes):
            left = iter(outcomes)
            for settings in self._settings:
                means, variances = np.sum([each.read(next(left).bits) for each in settings], axis=0)
                yield means, np.sqrt(variances)
            return
        for entry, outcome in zip(self._entries, outcomes, strict=True):
            if outcome.means.shape != (len(entry.cut.observables),):
                raise ValueError("the results are not those of these PUBs, in their order")
            units = self._units(entry.cut)
            yield units * outcome.means, units * outcome.errors

    def _measured(self, outcomes: Sequence[Outcome]) -> Measured:
        found: dict[tuple[bool, float, int], list[tuple[float, float, float]]] = {}
        for entry, shown in zip(self._entries, self._means(outcomes), strict=True):
            for number, mean, error in zip(entry.cut.observables, *shown, strict=True):
                key = (entry.is_check, entry.time, number)
                found.setdefault(key, []).append((entry.run.weight, mean, error))
        distinct, places = np.unique(self.times, return_inverse=True)
        row_of = {time: row for row, time in enumerate(distinct.tolist())}
        # The planned circuits' figures come first, and then those of the check.
        values, variances = np.zeros((2, 2, len(distinct), len(self.names)))
        for (is_check, time, number), rows in found.items():
            weights, means, errors = np.transpose(rows)
            spread = np.linalg.norm(weights * errors)
            if self._moments[time].is_drawn and len(rows) > 1:
                # The scatter of the random circuits has that of their shots in it already.
                spread = max(spread, means.std(ddof=1) / math.sqrt(len(rows)))
            at = (int(is_check), row_of[time], number)
            values[at], variances[at] = weights @ means, spread**2
        moments = [self._moments[time] for time in distinct.tolist()]
        gains = np.array([[bool(each.check) / each.shown] for each in moments])
        errors = gains * (values[0] - values[1]), gains**2 * variances.sum(axis=0)
        constants = [each.constant for each in self._question.observables]
        return Measured(*(each[places] for each in (values[0] + constants, variances[0], *errors)))

    def _answer(self, outcomes: Sequence[Outcome]) -> DynamicsResult:
        values, variances, errors, error_variances = self._measured(outcomes)
        sizes, stderr, warning = np.repeat(self.errors[:, None], len(self.names), 1), None, None
        if self._emitter.settings.check:
            sizes, stderr = np.abs(errors), np.sqrt(error_variances)
            warning = warning_of(self.times, self.evidence, errors, stderr, self.error, self.metric)
            if warning:
                warn_user(warning)
        own = (self.times.copy(), self.names, values, np.sqrt(variances), self.error)
        return DynamicsResult(*own, sizes, stderr, self.evidence, warning)

    def summary(self) -> list[dict[str, Any]]:
        """Return the figures of each time by name. Gates are those of its longest circuit."""
        circuits: dict[float, list[Resources]] = {time: [] for time in self._moments}
        for entry, resources in zip(self._entries, self._resources, strict=True):
            circuits[entry.time].append(resources)
        rows = []
        for time in self.times.tolist():
            own, moment = circuits[time], self._moments[time]
            gates = {name: round(count) for name, count in self._longest(own).by_name().items()}
            row = {"time": time, "steps": moment.steps, "circuits": len(own), **gates}
            rows.append(
                row | {"shot_factor": moment.norm**2, "error": moment.error, "basis": moment.basis}
            )
        return rows

    def _layers_in_words(self) -> str:
        text = f"Distinct layers of two-qubit gates: {self.num_layers:,}."
        if self._emitter.settings.max_layers is None:
            return text
        alone = [self._emitter.alone(*part) for part in self._parts]
        before = self._longest(self._emitter.counted(self._parts, alone)).two_qubit
        return (
            f"{text} Sharing them takes the longest circuit from {before:,.0f} to "
            f"{self.resources.two_qubit:,.0f} two-qubit gates."
        )

    @property
    def _printed_circuits(self) -> tuple[Emitter, list[Entry]]:
        return self._emitter, self._entries

    def _at(self, places: np.ndarray) -> DynamicsExperiment:
        question = replace(self._question, times=self.times[places])
        moments = {time: self._moments[time] for time in question.times.tolist()}
        about = (self.names, self.method, moments, self._emitter.settings, self._target)
        part = DynamicsExperiment(question, *about)
        part._emitter = self._emitter
        part._entries = [each for each in self._entries if each.time in moments]
        own, whole = (sum(len(e.cut.program.ops) for e in each._entries) for each in (part, self))
        part._noise_effort = own / (whole or 1)
        return part


def _hash(*arrays: Any) -> bytes:
    return hashlib.sha256(b"|".join(np.asarray(each).tobytes() for each in arrays)).digest()
