"""PUBs: observables that keep their small terms, tags, and jobs that fit."""

from __future__ import annotations

import itertools
import math
import numbers
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import PauliList, SparseObservable, SparsePauliOp

from qiskit_avgdrift.experiments.primitives import jobs
from qiskit_avgdrift.experiments.primitives.seeds import loaded_class
from qiskit_avgdrift.experiments.user_warnings import warn_user

Pub: TypeAlias = SamplerPub | EstimatorPub

#: Keys of a circuit's metadata, which comes back with its result: what the circuit is, and how
#: many PUBs in a row share its shots, if several do.
TAG, REPEATS = "avgdrift_tag", "avgdrift_repeats"
#: What IBM's primitives take where no shots or precision are given.
DEFAULT_SHOTS = 4096
# IBM's estimator rounds shots up to whole twirls, which adds fewer than this.
_TWIRL_SHOTS = 64
# The jobs of one circuit. So many would keep a device busy for about a year.
_MAX_REPEATS = 10_000
# A term or an imaginary part of this share of the largest term is rounding.
_ROUNDING = 1e-14
# Qiskit groups so many terms in about a second.
_GROUPED_TERMS = 2000


def observables_array(observables: Any) -> ObservablesArray:
    """Return what an estimator takes as an array, with the terms under 1e-8 that Qiskit's drops.

    Raises:
        ValueError: If an observable is zero or not Hermitian, or their widths differ.
    """
    if isinstance(observables, ObservablesArray):
        return observables
    array = ObservablesArray(_checked(observables), validate=False)
    array.validate()
    return array


def _checked(given: Any) -> Any:
    if isinstance(given, np.ndarray):
        return _checked(given.tolist())
    if isinstance(given, Sequence | Iterator | PauliList | ObservablesArray) and not isinstance(
        given, str
    ):
        return [_checked(each) for each in given]
    if isinstance(given, SparsePauliOp):
        given = SparseObservable.from_sparse_pauli_op(given)
    elif isinstance(given, Mapping) and given:
        parts = [ObservablesArray.coerce_observable(key) * value for key, value in given.items()]
        terms = [term for part in parts for term in part]
        given = SparseObservable.from_terms(terms, parts[0].num_qubits)
    if not isinstance(given, SparseObservable):
        return ObservablesArray.coerce_observable(given)
    rounding = _ROUNDING * np.abs(given.coeffs[:]).max(initial=0)
    given = given.simplify(rounding)
    if not (rounding and given.num_terms):
        raise ValueError("an observable is zero, which no estimator takes")
    if np.abs(given.coeffs[:].imag).max() > rounding:
        raise ValueError("an observable is not Hermitian")
    given.coeffs[:] = given.coeffs[:].real.astype(complex)
    return given


def tagged(circuit: QuantumCircuit, entries: Mapping[str, Any]) -> QuantumCircuit:
    """Return a copy of a circuit with further metadata."""
    circuit = circuit.copy()
    circuit.metadata = {**circuit.metadata, **entries}
    return circuit


def with_circuit(pub: Pub, circuit: QuantumCircuit) -> Pub:
    """Return a PUB with another circuit of the same qubits and parameters."""
    if isinstance(pub, SamplerPub):
        return SamplerPub(circuit, pub.parameter_values, pub.shots)
    return EstimatorPub(circuit, pub.observables, pub.parameter_values, pub.precision)


def repeated(circuit: QuantumCircuit, place: int, count: int) -> QuantumCircuit:
    """Return a circuit marked as sent in several PUBs. Its place tags it, if nothing else does."""
    return tagged(circuit, {TAG: circuit.metadata.get(TAG, str(place)), REPEATS: count})


def tags_of(result: Any) -> Mapping[str, Any]:
    """Return the metadata of the circuit that a PUB's result is for, if the primitive kept it."""
    return (getattr(result, "metadata", None) or {}).get("circuit_metadata") or {}


def default_precision(estimator: Any) -> float | None:
    """Return the precision that an estimator takes where a PUB has none, if it tells."""
    options = getattr(estimator, "options", estimator)
    if isinstance(shots := getattr(options, "default_shots", None), numbers.Integral):
        return int(shots) ** -0.5
    precision = getattr(options, "default_precision", None)
    return float(precision) if isinstance(precision, numbers.Real) else None


def takes_no_shots(estimator: Any) -> bool:
    """Say whether an estimator only adds noise to exact values, so that no limit applies."""
    aer = loaded_class("qiskit_aer.primitives", "EstimatorV2")
    return type(estimator) in (StatevectorEstimator, aer)


def repeats_for(shots: float, most: int) -> int:
    """Return among how many PUBs some shots must be shared, if each can have ``most``.

    Raises:
        ValueError: If that is over 10,000.
    """
    if shots > most * _MAX_REPEATS:
        raise ValueError(
            f"{shots:.3g} shots of one circuit need more than {_MAX_REPEATS:,} jobs of "
            f"{jobs.MAX_EXECUTIONS:,} executions: ask for less precision, or fewer values at once"
        )
    return math.ceil(shots / most)


def sampler_jobs(pubs: Iterable[SamplerPub]) -> Iterator[list[SamplerPub]]:
    """Yield PUBs in order, in lists that each fit a job on IBM Runtime and have equal shots.

    PUBs are taken as they are needed. One that no job holds is repeated with a share of its shots.
    """
    parts = (part for place, pub in enumerate(pubs) for part in _with_shared_shots(pub, place))
    for (shots, sets), alike in itertools.groupby(parts, lambda pub: (pub.shots, pub.size)):
        yield from _in_jobs(alike, max(1, sets) * (shots or DEFAULT_SHOTS))


def _with_shared_shots(pub: SamplerPub, place: int) -> list[SamplerPub]:
    shots = pub.shots or DEFAULT_SHOTS
    if (count := repeats_for(shots, jobs.MAX_EXECUTIONS // max(1, pub.size))) == 1:
        return [pub]
    circuit = repeated(pub.circuit, place, count)
    return [SamplerPub(circuit, pub.parameter_values, -(-shots // count))] * count


def _in_jobs(pubs: Iterable[Any], executions: int, reserved: int = 0) -> Iterator[list[Any]]:
    """Do for PUBs what ``split_into_jobs`` does for their circuits."""
    waiting = deque[Any]()

    def circuits() -> Iterator[QuantumCircuit]:
        for pub in pubs:
            waiting.append(pub)
            yield pub.circuit

    for job in jobs.split_into_jobs(circuits(), executions, reserved=reserved):
        yield [waiting.popleft() for _ in job]


def estimator_jobs(
    pubs: Iterable[EstimatorPub], default: float | None = None
) -> list[list[EstimatorPub]]:
    """Return PUBs in order, in lists that each fit a job on IBM Runtime and have one precision.

    A PUB takes ``1 / precision^2`` shots for each basis and set of parameters, and a job as many
    again to calibrate the readout. A PUB that no job holds is repeated with a share of its shots.

    Args:
        pubs: The PUBs.
        default: The estimator's precision for PUBs that have none; IBM's if not given.
    """
    default = DEFAULT_SHOTS**-0.5 if default is None else default
    found = list[list[EstimatorPub]]()
    parts = (part for at, pub in enumerate(pubs) for part in _within_a_job(pub, at, default))
    for precision, group in itertools.groupby(parts, lambda part: part[0].precision):
        alike, sizes = zip(*group, strict=True)
        shots = math.ceil(_shots(default if precision is None else precision))
        shots = shots and shots + _TWIRL_SHOTS
        found += _in_jobs(alike, max(1, shots * max(sizes)), shots)
    return found


def _shots(precision: float) -> float:
    """A precision of zero asks for exact values."""
    return precision and max(1.0, 1 / precision / precision)


def _within_a_job(pub: EstimatorPub, place: int, default: float) -> list[tuple[EstimatorPub, int]]:
    """Return a PUB or its repeats, each with the most circuits that it comes to."""
    precision = default if pub.precision is None else pub.precision
    observables = pub.observables.sparse_observables_array().ravel().tolist()
    terms = max((each.num_terms for each in observables), default=0)
    size = min(pub.parameter_values.size * _most_bases(observables), pub.size * terms)

    def repeats() -> int:
        # One shot is spared for the rounding of the precision.
        most = max(0, jobs.MAX_EXECUTIONS // (size + 1) - _TWIRL_SHOTS - 1)
        return repeats_for(_shots(precision), most) if precision else 1

    if pub.precision is None and repeats() > 1:
        # A precision would add noise on an exact estimator, so a slow count is worth its time.
        strings = [SparsePauliOp.from_sparse_observable(each) for each in observables]
        groups = SparsePauliOp.sum(strings).paulis.unique().group_qubit_wise_commuting()
        size = min(size, pub.parameter_values.size * len(groups))
    if (count := repeats()) == 1:
        return [(pub, size)]
    if pub.precision is None:
        message = f"a PUB is too large for one job, so {count} share the precision {precision:.3g}"
        warn_user(message)
    circuit, own = repeated(pub.circuit, place, count), precision * math.sqrt(count)
    return [(EstimatorPub(circuit, pub.observables, pub.parameter_values, own), size)] * count


def count_bases(observable: SparsePauliOp) -> int:
    """Return the bases that an estimator measures some terms in; for very many, a ceiling."""
    strings = observable.paulis.unique()
    if len(strings) > _GROUPED_TERMS:
        return _most_bases([SparseObservable.from_sparse_pauli_op(SparsePauliOp(strings))])
    return len(strings.group_qubit_wise_commuting())


def _most_bases(observables: Sequence[SparseObservable]) -> int:
    """Return a ceiling on the bases that a greedy grouping measures in, in linear time.

    A term opens a new basis only if it clashes on some qubit with a term of each earlier one. So
    there is at most one more basis than the most clashes of a term.
    """
    if not observables:
        return 0
    qubits = np.concatenate([each.indices[:] for each in observables]).astype(int)
    # The two lowest bits of a letter name its basis.
    axes = np.concatenate([each.bit_terms[:] for each in observables]).astype(int) & 3
    weights = np.concatenate([np.diff(each.boundaries[:]) for each in observables]).astype(int)
    places = 4 * qubits + axes
    others = np.bincount(qubits)[qubits] - np.bincount(places)[places]
    clashes = np.bincount(np.repeat(np.arange(len(weights)), weights), others)
    return min(len(weights), 1 + int(clashes.max(initial=0)))
