"""Independent draws of a circuit, ready for a backend, and the average of their results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_avgdrift.experiments.primitives import jobs
from qiskit_avgdrift.experiments.primitives.pubs import (
    REPEATS,
    TAG,
    estimator_jobs,
    observables_array,
    repeated,
    repeats_for,
    tags_of,
)
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.transpiler.rewriting import Rewriter
from qiskit_avgdrift.interfaces.transpiler.streams import Streams
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
from qiskit_avgdrift.support.checks import Seed, generator, positive_integer
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler


@dataclass(frozen=True)
class Ensemble:
    """Circuits in a backend's own gates and on its qubits, each with its own draws."""

    circuits: list[QuantumCircuit]

    def sampler_pubs(self, shots: int | None = None, parameter_values: Any = None) -> list[tuple]:
        """Return a PUB of each circuit for a ``SamplerV2``; the circuits must measure."""
        return [(circuit, parameter_values, shots) for circuit in self.circuits]

    def estimator_pubs(
        self, observables: Any, parameter_values: Any = None, precision: float | None = None
    ) -> list[tuple]:
        """Return a PUB of each circuit for an ``EstimatorV2``.

        The observables are whatever an estimator takes, and keep their shape. They act on the
        original circuit's qubits, and are moved to where each circuit's layout puts those.
        """
        array = observables_array(observables)
        return [
            (circuit, array.apply_layout(circuit.layout), parameter_values, precision)
            for circuit in self.circuits
        ]

    def sampler_jobs(self, shots: int, parameter_values: Any = None) -> list[list[tuple]]:
        """Return :meth:`sampler_pubs` in lists that each fit one job on IBM Runtime.

        A PUB whose shots no job holds comes several times, and :func:`average` joins them.
        """
        sets = max(1, SamplerPub.coerce((self.circuits[0], parameter_values)).size)
        count = repeats_for(positive_integer("shots", shots), jobs.MAX_EXECUTIONS // sets)
        circuits, shots = self.circuits, -(-shots // count)
        if count > 1:
            marked = (repeated(each, place, count) for place, each in enumerate(circuits))
            circuits = [each for each in marked for _ in range(count)]
        split = jobs.split_into_jobs(circuits, sets * shots)
        return [Ensemble(job).sampler_pubs(shots, parameter_values) for job in split]

    def estimator_jobs(
        self, observables: Any, parameter_values: Any = None, precision: float | None = None
    ) -> list[list[tuple]]:
        """Return :meth:`estimator_pubs` in lists that each fit one job on IBM Runtime.

        A PUB whose shots no job holds comes several times, and :func:`average` joins them.
        """
        pubs = self.estimator_pubs(observables, parameter_values, precision)
        return [
            [(pub.circuit, pub.observables, parameter_values, pub.precision) for pub in job]
            for job in estimator_jobs(map(EstimatorPub.coerce, pubs))
        ]


def ensemble(
    circuit: QuantumCircuit,
    backend: Any,
    count: int,
    *,
    synthesis: AvgDrift | None = None,
    seed: Seed = None,
    optimization_level: int = 2,
    num_processes: int | None = None,
    max_gates: int | None = None,
    **options: Any,
) -> Ensemble:
    """Draw a circuit's evolutions ``count`` times, and transpile each draw for a backend.

    All draws are made before any work is spread over processes, so they are independent, and the
    same for any number of processes.

    Args:
        circuit: A circuit with ``PauliEvolutionGate`` objects.
        backend: A backend, or None to describe one in ``options``.
        count: The number of circuits.
        synthesis: As in :class:`SynthesizeEvolutions`.
        seed: Fixes the draws and the transpiler's choices, whatever the syntheses' own seeds.
        optimization_level: Qiskit's.
        num_processes: The most processes to transpile in.
        max_gates: The limit on the drawn gates of all circuits together; by default the
            syntheses' own.
        **options: For ``generate_preset_pass_manager``, such as ``basis_gates``.

    Raises:
        ValueError: If the circuit has no evolution to draw, or the draws are over the limit.

    Examples:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.2), [0])
        >>> drawn = ensemble(circuit, None, 8, synthesis=AvgDrift(infidelity=1e-4), seed=1)
        >>> result = StatevectorEstimator().run(drawn.estimator_pubs({"Z": 2.0})).result()
        >>> f"{average(result).mean:.1f}"
        '1.8'
    """
    count, seed = positive_integer("count", count), Options.of({"seed": seed}).seed
    limit = None if max_gates is None else positive_integer("max_gates", max_gates)
    if seed is not None:
        options.setdefault("seed_transpiler", int(generator(seed).integers(2**31)))
    transpiler = DeviceTranspiler(optimization_level, backend, **options)
    rewriter = Rewriter(synthesis, transpiler.hardware, seed, limit)
    if not rewriter.applies_to(circuit):
        raise ValueError(
            "no evolution carries an AvgDrift: give the gates one, or pass synthesis"
            if synthesis is None
            else "the circuit has no evolution; a power of a wrapped gate is a plain matrix, "
            "unless it is taken with annotated=True or of a circuit"
        )
    drawn = []
    with progress("Drawing circuits", count) as advance:
        for place in rewriter.repeats(range(count)):
            drawn.append(rewriter.draw(circuit, Streams(place)))
            advance(1)
    return Ensemble(transpiler.run(drawn, num_processes))


@dataclass(frozen=True)
class Average:
    """A mean over an ensemble, with its standard error from draws and shots together.

    For an estimator, each is a number or an array. For a sampler, each maps bitstrings to numbers.
    """

    mean: Any
    stderr: Any


def average(result: Any) -> Average:
    """Average the result of running an ensemble's PUBs on a sampler or an estimator.

    It takes one job's result, or a list of them. A sampler's classical registers are joined, the
    first rightmost, as in Qiskit's counts.

    Raises:
        ValueError: If there are fewer than two PUBs, or a sampler's have several parameter sets.
    """
    result = [
        pub for each in result for pub in (each if isinstance(each, PrimitiveResult) else [each])
    ]
    draws = _by_circuit(result)
    if len(draws) < 2:
        raise ValueError("an error bar needs the results of at least two circuits")
    if not any(isinstance(field, BitArray) for field in result[0].data.values()):
        values = np.array([np.mean([pub.data.evs for pub in own], axis=0) for own in draws])
        return Average(*_mean_and_error(values))
    if result[0].data.shape:
        raise ValueError("cannot average a sampler's result over several sets of parameter values")
    counts = [
        BitArray.concatenate_shots([pub.join_data() for pub in own]).get_counts() for own in draws
    ]
    outcomes = sorted(set().union(*counts))
    table = np.array([[each.get(outcome, 0) for outcome in outcomes] for each in counts])
    means, errors = _mean_and_error(table / table.sum(axis=1, keepdims=True))
    return Average(*(dict(zip(outcomes, part.tolist(), strict=True)) for part in (means, errors)))


def _by_circuit(results: list[Any]) -> list[list[Any]]:
    """Return the results of each circuit. Repeats of one are no further draws."""
    groups, latest = list[list[Any]](), dict[Any, list[Any]]()
    for result in results:
        tags = tags_of(result)
        own = latest.get(key := (tags.get(TAG), tags.get(REPEATS)), [])
        if not 0 < len(own) < tags.get(REPEATS, 1):
            groups.append(own := [])
            latest[key] = own
        own.append(result)
    return groups


def _mean_and_error(values: np.ndarray) -> tuple[Any, Any]:
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
