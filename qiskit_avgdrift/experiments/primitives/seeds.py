"""Independent shots from a seeded sampler or estimator.

A simulator starts from its seed again for each job, or even each circuit. Circuits then share
their random numbers, and their mean scatters more than its error bar says.
"""

from __future__ import annotations

import copy
import numbers
import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import (
    BackendEstimatorV2,
    BackendSamplerV2,
    PrimitiveResult,
    StatevectorEstimator,
    StatevectorSampler,
)

from qiskit_avgdrift.experiments.user_warnings import warn_user

# The most shots of empty circuits in one job, which Aer holds in about 300 MB.
_MAX_IDLE_SHOTS = 30_000_000
_OPTION = "seed_simulator"


def loaded_class(module: str, name: str) -> Any:
    """Return a class of an optional package, or ``()`` if nothing has imported the package."""
    return getattr(sys.modules.get(module), name, ())


def is_on_fake_backend(primitive: Any) -> bool:
    """Say whether a primitive of Qiskit's or of IBM's runs on one of IBM's fake backends."""
    backend = getattr(primitive, "backend", None)
    fake = loaded_class("qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2")
    return isinstance(backend() if callable(backend) else backend, fake)


def reseeded(primitive: Any) -> Any:
    """Return a sampler or estimator whose circuits share no random numbers, in any of its jobs.

    Its seeds all follow from that of ``primitive``, so a seeded run repeats, and ``primitive`` is
    left as it was. Call this once for all jobs whose results are combined. What came from here,
    or needs nothing, is returned as it is.
    """
    if isinstance(primitive, loaded_class("qiskit_aer.primitives", "SamplerV2")):
        holder = primitive.options.run_options
        if primitive.seed is None and _seed_in(holder) is not None:
            return _Reseeding(primitive, holder, int(_seed_in(holder)), None)
        return _Skipping(primitive)
    if isinstance(getattr(primitive, "seed", None), numbers.Integral):
        return _with_generator(primitive)
    options: Any = getattr(primitive, "options", None)
    backend: Any = getattr(primitive, "backend", None)
    if isinstance(primitive, BackendSamplerV2 | BackendEstimatorV2):
        holders = [options, backend.options]
        at_once = backend.max_circuits if isinstance(primitive, BackendSamplerV2) else 1
    elif hasattr(options, "run_options") and hasattr(options, "backend_options"):  # Aer's
        holders, at_once = [options.run_options, options.backend_options], 1
    elif hasattr(options, "simulator") and callable(backend):  # IBM's
        if isinstance(backend(), loaded_class("qiskit_ibm_runtime", "IBMBackend")):
            return primitive
        holders, at_once = [options.simulator, getattr(backend(), "options", None)], 1
    else:
        return primitive
    seeds = [seed for seed in map(_seed_in, holders) if isinstance(seed, numbers.Integral)]
    return _Reseeding(primitive, holders[0], int(seeds[0]), at_once) if seeds else primitive


def _with_generator(primitive: Any) -> Any:
    """Return a copy whose seed is a generator, which goes on where an integer starts again."""
    if not isinstance(primitive, StatevectorSampler | StatevectorEstimator):
        warn_user(
            f"{type(primitive).__name__} has a seed that cannot be varied. If its jobs or circuits "
            "each start from it, error bars are too small: give it no seed"
        )
        return primitive
    # The copy keeps what a subclass adds.
    twin, rng = copy.copy(primitive), np.random.default_rng(primitive.seed)
    if isinstance(primitive, StatevectorSampler):
        StatevectorSampler.__init__(twin, default_shots=primitive.default_shots, seed=rng)
    else:
        StatevectorEstimator.__init__(twin, default_precision=primitive.default_precision, seed=rng)
    return twin


def _seed_in(holder: Any) -> Any:
    return holder.get(_OPTION) if isinstance(holder, dict) else getattr(holder, _OPTION, None)


def _set_seed(holder: Any, seed: Any) -> None:
    if not isinstance(holder, dict):
        setattr(holder, _OPTION, seed)
    elif seed is None:
        holder.pop(_OPTION, None)
    else:
        holder[_OPTION] = seed


class _Finished(NamedTuple):
    """A job that has run."""

    found: PrimitiveResult

    def result(self) -> PrimitiveResult:
        return self.found


class _Reseeding:
    """Sets a new seed in a primitive's options for every ``at_once`` PUBs, or else every job."""

    def __init__(self, primitive: Any, holder: Any, seed: int, at_once: int | None) -> None:
        self._primitive, self._holder, self._at_once = primitive, holder, at_once
        self._rng = np.random.default_rng(seed % 2**64)

    def run(self, pubs: Sequence[Any], **options: Any) -> _Finished:
        results, size, own = [], self._at_once or max(1, len(pubs)), _seed_in(self._holder)
        try:
            for start in range(0, len(pubs), size):
                _set_seed(self._holder, int(self._rng.integers(1, 2**31)))
                # Options are read while a job runs, so it must end before the seed changes.
                results.append(self._primitive.run(pubs[start : start + size], **options).result())
        finally:
            _set_seed(self._holder, own)
        metadata = getattr(results[0], "metadata", None) if results else None
        return _Finished(PrimitiveResult([each for own in results for each in own], metadata))


class _Skipping:
    """Runs Aer's ``SamplerV2``, which takes no other seed than its first and hides its backend.

    Aer seeds a circuit by its place in the job, so empty circuits fill the places already used.
    """

    def __init__(self, sampler: Any) -> None:
        self._sampler, self._used = sampler, 0

    @cached_property
    def _is_seeded(self) -> bool:
        if self._sampler.seed is not None:
            return True
        # A seed of the backend shows only in that a job repeats.
        coin = QuantumCircuit(1, 1)
        coin.sx(0)
        coin.measure(0, 0)
        first, second = (self._sampler.run([coin], shots=64).result()[0] for _ in range(2))
        return first.join_data() == second.join_data()

    def run(self, pubs: Sequence[Any], *, shots: int | None = None) -> _Finished:
        skipped = self._used if self._used and self._is_seeded else 0
        if skipped * (shots or self._sampler.default_shots) > _MAX_IDLE_SHOTS:
            warn_user(
                "over so many shots, Aer's seeded sampler repeats its random numbers, and error "
                "bars may be too small: seed a BackendSamplerV2 on an AerSimulator instead"
            )
            skipped = 0
        self._used = skipped + len(pubs)
        results = self._sampler.run([*[QuantumCircuit(1, 1)] * skipped, *pubs], shots=shots)
        return _Finished(PrimitiveResult(list(results.result())[skipped:]))
