"""``Experiment``: the one way from a question's PUBs to its answer, and to a file."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2

from qiskit_avgdrift.experiments.primitives.outcomes import Outcome, by_circuit, joined, outcomes_of
from qiskit_avgdrift.experiments.primitives.pubs import (
    TAG,
    Pub,
    default_precision,
    estimator_jobs,
    sampler_jobs,
    tagged,
    takes_no_shots,
    with_circuit,
)
from qiskit_avgdrift.experiments.primitives.seeds import is_on_fake_backend, reseeded
from qiskit_avgdrift.experiments.saving import archive
from qiskit_avgdrift.support.checks import positive_number
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.progress import progress, shows_progress

Answer = TypeVar("Answer")


class Experiment(ABC, Generic[Answer]):
    """The base class of planned circuits that can be run, saved, and read into an answer.

    :meth:`run` does everything in one call. To submit the work yourself, send :meth:`pubs` or
    :meth:`jobs` to a Qiskit primitive, and give the results to :meth:`read`. :class:`Plan`,
    :class:`DynamicsExperiment`, :class:`CorrelatorExperiment`, :class:`SampleExperiment` and
    :class:`EnergyExperiment` are experiments, and each lists the options that these methods take.

    A new kind of experiment is a dataclass that sets ``kind`` and defines ``_pubs``, ``_num_pubs``,
    ``_answer`` and ``summary``. Its fields are what is saved, and ``interfaces/saved.py`` lists it.
    """

    #: What a saved file calls this class.
    kind: ClassVar[str]
    #: The named tuples and dataclasses among its fields, besides those of ``saving/records.py``.
    _records: ClassVar[tuple[type, ...]] = ()
    # The digest in the file that it came from, which its jobs under way are tagged with.
    _saved_digest: ClassVar[str | None] = None

    @abstractmethod
    def _pubs(self, *arguments: Any, **options: Any) -> Iterable[Pub]:
        """Yield ``SamplerPub`` or ``EstimatorPub`` objects. Its keywords are the user's options."""

    @property
    @abstractmethod
    def _num_pubs(self) -> int | None:
        """How many PUBs there are; None if an option says, and any number gives an answer."""

    @abstractmethod
    def _answer(self, outcomes: Sequence[Outcome]) -> Answer:
        """Return the answer, from one outcome for each PUB in order."""

    @abstractmethod
    def summary(self) -> Any:
        """Return the figures by name, as data that JSON can hold."""

    def _num_outcomes(self, outcomes: Sequence[Outcome]) -> int | None:
        """Return how many PUBs there are for the kind of primitive that gave some outcomes."""
        return self._num_pubs

    def _saved_fields(self) -> dict[str, Any]:
        """Return what is saved, which :meth:`_restored` takes as keywords."""
        record: Any = self
        return {
            each.name: getattr(self, each.name) for each in dataclasses.fields(record) if each.init
        }

    @classmethod
    def _restored(cls, *arguments: Any, **fields: Any) -> Experiment[Answer]:
        return cls(*arguments, **fields)

    @cached_property
    def _digest(self) -> str:
        """What tells this experiment's PUBs from those of others."""
        return self._saved_digest or archive.digest_of(self._saved_fields(), self._records)[:16]

    def _tag(self, place: int) -> str:
        return f"{self._digest}-{place}"

    @shows_progress("Making the PUBs")
    def pubs(self, precision: float | None = None, **options: Any) -> list[Any]:
        """Return the PUBs for a ``SamplerV2`` or an ``EstimatorV2``, with the state prepared.

        With a backend they are in its gates and on its qubits. Each circuit's metadata has a tag.

        Args:
            precision: For an estimator, the most standard error that shots may give a value of the
                answer. If not given, each PUB gets the estimator's own.
            **options: Those that the experiment's class lists.

        Raises:
            TypeError: If the experiment has no such option.
        """
        return list(self._tagged_pubs(precision, options))

    @shows_progress("Making the jobs")
    def jobs(self, precision: float | None = None, **options: Any) -> list[list[Any]]:
        """Return :meth:`pubs` in lists that each fit a job on IBM Runtime.

        A PUB with too many shots for one job is repeated, with its shots divided.

        Raises:
            ValueError: If one PUB would take more than 10,000 jobs.
        """
        is_sampled, pubs = _with_kind(self._tagged_pubs(precision, options))
        return list(sampler_jobs(pubs) if is_sampled else estimator_jobs(pubs))

    @shows_progress("Running the experiment")
    def run(self, primitive: Any, precision: float | None = None, **options: Any) -> Answer:
        """Send :meth:`jobs` to a sampler or an estimator, and :meth:`read` what comes back.

        The further arguments are those of :meth:`pubs`. A sampler's PUBs are made and run one job
        at a time. If the primitive has a seed, each circuit gets its own from that.

        Raises:
            TypeError: If the primitive is not of the kind that takes these PUBs.
        """
        is_sampled, pubs = _with_kind(self._tagged_pubs(precision, options))
        if is_sampled is None:
            return self._checked_answer([])
        _require_primitive(primitive, is_sampled, "observables" in self._option_names())
        outcomes = list[Outcome]()
        with progress("Running the circuits", self._num_pubs or 1) as advance:
            for found in (_sampled if is_sampled else _estimated)(primitive, pubs):
                outcomes += found
                advance(sum(1 / each.repeats for each in found))
        return self._checked_answer(outcomes)

    @shows_progress("Reading the results")
    def read(self, results: Any) -> Answer:
        """Return the answer from the result of :meth:`pubs`, or a list of those of :meth:`jobs`.

        Job objects are accepted too. A result without its tag is identified by its position.

        Raises:
            ValueError: If the results are not those of these PUBs, in their order.
        """
        return self._checked_answer(outcomes_of(results))

    @shows_progress("Saving the experiment")
    def save(self, path: PathLike) -> None:
        """Write plain data for :func:`load_experiment` to exactly this path, atomically."""
        archive.write(path, self.kind, self._digest, self._saved_fields(), self._records)

    def _option_names(self) -> list[str]:
        return list(inspect.signature(self._pubs).parameters)

    def _tagged_pubs(self, precision: float | None, options: dict[str, Any]) -> Iterator[Pub]:
        known = self._option_names()
        if "observables" in known and not isinstance(precision, numbers.Real | None):
            raise TypeError(
                f"precision must be a number, not {type(precision).__name__}: "
                "observables are given by keyword, as observables=..."
            )
        if precision is not None:
            options = options | {"precision": positive_number("precision", precision)}
        if unknown := sorted(set(options).difference(known)):
            raise TypeError(f"unknown option {unknown[0]!r}; known: {', '.join(known) or 'none'}")
        for place, pub in enumerate(self._pubs(**options)):
            yield with_circuit(pub, tagged(pub.circuit, {TAG: self._tag(place)}))

    def _checked_answer(self, outcomes: Sequence[Outcome]) -> Answer:
        if any(TAG in o.tags and not o.tags[TAG].startswith(self._digest) for o in outcomes):
            raise ValueError("the results are those of another experiment's PUBs")
        groups = by_circuit(outcomes)
        expected = self._num_outcomes(outcomes)
        missing = 0 if expected is None else expected - len(groups)
        if missing or any(len(group) < group[0].repeats for group in groups):
            sent = sum(group[0].repeats for group in groups) + missing
            raise ValueError(f"there are {sent} PUBs, and {len(outcomes)} results")
        for place, group in enumerate(groups):
            if group[0].tags.get(TAG, self._tag(place)) != self._tag(place):
                raise ValueError("the results are not those of these PUBs, in their order")
        return self._answer([joined(group) for group in groups])


def _require_primitive(primitive: Any, is_sampled: bool, takes_observables: bool) -> None:
    """Raise ``TypeError`` unless something can be a sampler, or else an estimator."""
    other = BaseEstimatorV2 if is_sampled else BaseSamplerV2
    if isinstance(primitive, other | BackendV2) or not callable(getattr(primitive, "run", None)):
        wanted = "a SamplerV2" if is_sampled else "an EstimatorV2"
        message = f"these PUBs need {wanted}, not {type(primitive).__name__}"
        if takes_observables and isinstance(primitive, other):
            message += f": {'give' if is_sampled else 'leave out'} observables= to use that"
        raise TypeError(message)


def _with_kind(pubs: Iterator[Pub]) -> tuple[bool | None, Iterator[Any]]:
    """Say whether some PUBs are a sampler's, or None if there are none, and return them all."""
    if (first := next(pubs, None)) is None:
        return None, pubs
    return isinstance(first, SamplerPub), itertools.chain([first], pubs)


def _sampled(sampler: Any, pubs: Iterable[SamplerPub]) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each job, which ends before the circuits of the next are built."""
    sampler = reseeded(sampler)
    for job in sampler_jobs(pubs):
        sent = [(p.circuit, p.parameter_values) if p.circuit.parameters else p.circuit for p in job]
        yield outcomes_of(sampler.run(sent, shots=job[0].shots), job)


def _estimated(estimator: Any, pubs: Iterable[Any]) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each job. All are sent first, so that they queue together."""
    default = default_precision(estimator)
    jobs = [list(pubs)] if takes_no_shots(estimator) else estimator_jobs(pubs, default)
    is_fake, estimator, sent = is_on_fake_backend(estimator), reseeded(estimator), list[Any]()
    for job in jobs:
        sent.append(estimator.run(job))
        if is_fake and len(sent) == 1:
            # Its first job builds the noise model, and any job beside that runs without noise.
            sent[0].result()
    yield from map(outcomes_of, sent, jobs)
