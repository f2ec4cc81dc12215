"""The quenches of a correlator as one experiment."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.errors.noise import ErrorParts
from qiskit_avgdrift.experiments.correlators.result import CorrelatorResult
from qiskit_avgdrift.experiments.correlators.spectrum import Series
from qiskit_avgdrift.experiments.dynamics.advice import Outlook, advice_on
from qiskit_avgdrift.experiments.dynamics.checking import warning_of
from qiskit_avgdrift.experiments.dynamics.experiment import DynamicsExperiment, Measured
from qiskit_avgdrift.experiments.dynamics.moments import BASES, Entry
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter
from qiskit_avgdrift.experiments.dynamics.primitives import ReadsObservables, are_sampled
from qiskit_avgdrift.experiments.dynamics.printing import PrintedTimes
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome
from qiskit_avgdrift.experiments.primitives.pubs import Pub
from qiskit_avgdrift.experiments.saving import archive
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.planning.advice import Advice
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.shared_layers import distinct_layers


class Summand(NamedTuple):
    """One quench of a correlator.

    Attributes:
        experiment: Its experiment. Its times are the correlator's, and perhaps then zero.
        slots: Where each value goes: 2k for the real part of observable k, 2k + 1 for the other.
        share: Its share of the error and of the shots.
    """

    experiment: DynamicsExperiment
    slots: np.ndarray
    share: float


@dataclass(eq=False, repr=False)
class CorrelatorExperiment(ReadsObservables[CorrelatorResult], PrintedTimes):
    """The circuits that :func:`plan_correlator` chose, for an ``EstimatorV2`` or a ``SamplerV2``.

    It takes the options of :class:`DynamicsExperiment`. An error, a precision or a standard error
    is that of the real part of a value, and of its imaginary part.

    Attributes:
        times: The times, as they were given.
        names: The name of each observable.
        positions: Each observable's position relative to the source, as the difference of their
            middle qubits' indices.
        is_retarded: Whether the values are those of the retarded function.
        error: The target for the method's error, or the error reached with a budget or ``"auto"``.
    """

    times: np.ndarray
    names: tuple[str, ...]
    positions: np.ndarray
    is_retarded: bool
    error: float
    _is_real: bool
    _summands: Sequence[Summand]

    kind = "correlator"
    _records = (Summand, *DynamicsExperiment._records)
    _needs_projectors = False

    def _saved_fields(self) -> dict[str, Any]:
        fields = super()._saved_fields()
        own = [each._replace(experiment=each.experiment._saved_fields()) for each in self._summands]  # type: ignore[arg-type]
        return fields | {"_summands": own}

    @classmethod
    def _restored(cls, _summands: Sequence[Any], **fields: Any) -> CorrelatorExperiment:
        own = [
            s._replace(experiment=DynamicsExperiment._restored(**s.experiment)) for s in _summands
        ]
        return cls(**fields, _summands=own)

    @cached_property
    def _digest(self) -> str:
        own = [[each.experiment._digest, each.slots] for each in self._summands]
        return self._saved_digest or archive.digest_of({"summands": own}, ())[:16]

    @property
    def _parts(self) -> list[DynamicsExperiment]:
        return [each.experiment for each in self._summands]

    def _by_time(self, rows: Any) -> np.ndarray:
        """Add up a figure of each quench, at the times that were asked for."""
        return np.sum(list(rows), axis=0)[: len(self.times)]

    @property
    def method(self) -> str:
        """The name of the method, or of each if the quenches differ."""
        return "; ".join(dict.fromkeys(each.method for each in self._parts))

    @property
    def metric(self) -> str:
        """Whether errors are the largest, ``"max"``, or the root mean square, ``"rms"``."""
        return self._parts[0].metric

    @property
    def steps(self) -> np.ndarray:
        """For each time, the steps of its longest circuit."""
        return np.max([each.steps for each in self._parts], axis=0)[: len(self.times)]

    @property
    def errors(self) -> np.ndarray:
        """For each time, the method's error that is expected. Those of the quenches are added."""
        return self._by_time(each.errors for each in self._parts)

    @property
    def total_errors(self) -> np.ndarray:
        """For each time, the estimated total of ``errors``, noise and any ``shots``."""
        return self._by_time(each.total_errors for each in self._parts)

    @property
    def evidence(self) -> tuple[Evidence, ...]:
        """For each time, the weakest :class:`Evidence` among its error estimates."""
        by_time = zip(*(each.evidence for each in self._parts), strict=True)
        return tuple(max(own, key=list(Evidence).index) for own in by_time)[: len(self.times)]

    @property
    def bases(self) -> tuple[str, ...]:
        """The evidence in printed words, as in :class:`DynamicsExperiment`."""
        return tuple(BASES[each] for each in self.evidence)

    @property
    def dropped(self) -> tuple[Dropout, ...]:
        """The methods that did not apply, each with its ``method`` and ``reason``."""
        return tuple({each: None for part in self._parts for each in part.dropped})

    @property
    def shot_factor(self) -> float:
        """The most by which a multi-product formula multiplies the shots of a value."""
        return max(each.shot_factor for each in self._parts)

    @property
    def resources(self) -> Resources:
        """The resources of the longest circuit."""
        return self._parts[0]._longest([each.resources for each in self._parts])

    @cached_property
    @shows_progress("Counting the layers")
    def num_layers(self) -> int:
        """The distinct layers of two-qubit gates in all circuits, for noise learning."""
        return distinct_layers(made.circuit for each in self._parts for made in each._circuits)

    @cached_property
    @shows_progress("Preparing the advice")
    def advice(self) -> Advice:
        """What to expect at each time, when the signal is lost, and the shots and machine time."""
        first, outlooks = self._parts[0], {}
        for time in self.times.tolist():
            own = [each._outlooks[time] for each in self._parts]
            errors = ErrorParts(*np.sum([each.errors for each in own], axis=0).tolist())
            outlooks[time] = Outlook(errors, all(each.is_lost for each in own))
        settings = first._emitter.settings
        # Each quench has its own planned shots, and is run at its share of a precision's square.
        circuits = [
            (entry._replace(shots=entry.shots * _more(part, first, share)), emitted)
            for part, _, share in self._summands
            for entry, emitted in part._with_circuits()
        ]
        asked = replace(first._question, times=self.times)
        return advice_on(asked, outlooks, circuits, Calibration(first._target), settings)

    def _pubs(self, precision: float | None = None, shots: int | None = None) -> Iterator[Pub]:
        shots = None if shots is None else positive_integer("shots", shots)
        for part, _, share in self._summands:
            yield from part._pubs(
                precision and precision * share**0.5, shots and math.ceil(shots * share)
            )

    @property
    def _num_pubs(self) -> int:
        return sum(each._num_pubs for each in self._parts)

    @property
    def _num_sampler_pubs(self) -> int:
        return sum(each._num_sampler_pubs for each in self._parts)

    def _shots_for(self, precision: float | None) -> float | None:
        own = (
            (part._shots_for(precision and precision * share**0.5) or 0) / share
            for part, _, share in self._summands
        )
        return max(own) or None

    def _answer(self, outcomes: Sequence[Outcome]) -> CorrelatorResult:
        first, start = self._parts[0], 0
        total = np.zeros((len(Measured._fields), len(first.times), 2 * len(self.names)))
        for part, slots, _ in self._summands:
            count = part._num_sampler_pubs if are_sampled(outcomes) else part._num_pubs
            total[..., slots] += part._measured(outcomes[start : start + count])
            start += count
        (values, variances, errors, error_variances), asked = total, slice(len(self.times))
        planned = np.sum([each.errors for each in self._parts], axis=0)
        sizes, stderr, warning = np.repeat(planned[asked, None], len(self.names), 1), None, None
        if is_checked := first._emitter.settings.check:
            spreads = np.sqrt(error_variances[asked])
            sizes, stderr = _larger_part(np.abs(errors[asked])), _larger_part(spreads)
            shown = (errors[asked], spreads, self.error, self.metric)
            if warning := warning_of(self.times, self.evidence, *shown):
                warn_user(warning)
        if self.metric == "rms":
            # One value can have the whole of a mean square.
            planned = planned * math.sqrt(max(len(each.slots) for each in self._summands))
        measured = errors.view(complex) if is_checked else None
        series = Series(first.times, values.view(complex), variances, planned, measured)
        return CorrelatorResult(
            times=self.times.copy(),
            names=self.names,
            values=series.values[asked],
            stderr=_larger_part(np.sqrt(variances[asked])),
            error=self.error,
            trotter_errors=sizes,
            trotter_stderr=stderr,
            evidence=self.evidence,
            warning=warning,
            positions=self.positions,
            is_retarded=self.is_retarded,
            _is_real=self._is_real,
            _series=series,
        )

    @shows_progress("Counting the gates")
    def summary(self) -> list[dict[str, Any]]:
        """Return the figures of each time by name. Gates are those of its longest circuit."""
        rows, by_part = [], zip(*(each.summary() for each in self._parts), strict=True)
        for own, error, basis in zip(by_part, self.errors.tolist(), self.bases, strict=False):
            row = {name: max(each[name] for each in own) for name in own[0]}
            circuits = sum(each["circuits"] for each in own)
            rows.append(row | {"circuits": circuits, "error": error, "basis": basis})
        return rows

    @property
    def _printed_circuits(self) -> tuple[Emitter, list[Entry]]:
        return self._parts[0]._emitter, [entry for each in self._parts for entry in each._entries]

    def _at(self, places: np.ndarray) -> CorrelatorExperiment:
        own = [each._replace(experiment=each.experiment._at(places)) for each in self._summands]
        return replace(self, times=self.times[places], _summands=own)

    def _first_notes(self) -> list[str]:
        ancillas = any(each._question.ancilla is not None for each in self._parts)
        return [f"The source takes {'one' if ancillas else 'no'} ancilla."]

    def _layers_in_words(self) -> str:
        return f"Distinct layers of two-qubit gates: {self.num_layers:,}."


def _more(part: DynamicsExperiment, first: DynamicsExperiment, share: float) -> float:
    """Return the factor on ``Entry.shots`` with which the first quench's settings count a part."""
    own, usual = (each._emitter.settings.shots for each in (part, first))
    return usual / own if own and usual else 1 / share


def _larger_part(figures: np.ndarray) -> np.ndarray:
    return np.maximum(figures[:, ::2], figures[:, 1::2])
