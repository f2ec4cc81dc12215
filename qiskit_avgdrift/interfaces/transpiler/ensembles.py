"""Random versions of a circuit, ready for a backend, and the average of their results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_avgdrift.experiments.primitives.outcomes import (
    Outcome,
    by_circuit,
    joined,
    outcomes_of,
    require_scatter,
)
from qiskit_avgdrift.experiments.primitives.pubs import (
    estimator_jobs,
    observables_array,
    sampler_jobs,
)
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.transpiler.rewriting import Rewriter
from qiskit_avgdrift.interfaces.transpiler.streams import Streams
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
from qiskit_avgdrift.support.checks import Seed, generator, positive_integer
from qiskit_avgdrift.support.former_names import former_keyword
from qiskit_avgdrift.support.progress import progress, shows_progress
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler


@dataclass(frozen=True)
class Ensemble:
    """The result of :func:`ensemble`: independent random circuits, transpiled for a backend."""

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

        A PUB with too many shots for one job is repeated, and :func:`average` joins the parts.
        """
        pubs = self.sampler_pubs(positive_integer("shots", shots), parameter_values)
        return [
            [(pub.circuit, parameter_values, pub.shots) for pub in job]
            for job in sampler_jobs(map(SamplerPub.coerce, pubs))
        ]

    def estimator_jobs(
        self, observables: Any, parameter_values: Any = None, precision: float | None = None
    ) -> list[list[tuple]]:
        """Return :meth:`estimator_pubs` in lists that each fit one job on IBM Runtime.

        A PUB with too many shots for one job is repeated, and :func:`average` joins the parts.
        """
        pubs = self.estimator_pubs(observables, parameter_values, precision)
        return [
            [(pub.circuit, pub.observables, parameter_values, pub.precision) for pub in job]
            for job in estimator_jobs(map(EstimatorPub.coerce, pubs))
        ]


@former_keyword("count", "circuits")
@shows_progress("Making the ensemble")
def ensemble(
    circuit: QuantumCircuit,
    backend: Any,
    circuits: int,
    *,
    synthesis: AvgDrift | None = None,
    seed: Seed = None,
    optimization_level: int = 2,
    num_processes: int | None = None,
    max_gates: int | None = None,
    **options: Any,
) -> Ensemble:
    """Make independent random versions of a circuit with evolutions, transpiled for a backend.

    All samples are made before any work is spread over processes, so they are independent, and the
    same for any number of processes.

    Args:
        circuit: A circuit with ``PauliEvolutionGate`` objects.
        backend: A backend, or None to describe one in ``options``.
        circuits: The number of circuits. ``count`` is an alias.
        synthesis: The :class:`AvgDrift` for every evolution. By default, only gates that carry
            their own are sampled.
        seed: Fixes the samples and the transpiler's choices, whatever the syntheses' own seeds.
        optimization_level: Qiskit's optimization level.
        num_processes: The most processes to transpile in.
        max_gates: The limit on the sampled gates of all circuits together; by default the
            syntheses' own.
        **options: For ``generate_preset_pass_manager``, such as ``basis_gates``.

    Raises:
        ValueError: If the circuit has no evolution to synthesize, or the samples are over the
            limit.

    Examples:
        >>> from qiskit.circuit.library import PauliEvolutionGate
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), 0.2), [0])
        >>> sampled = ensemble(circuit, None, 8, synthesis=AvgDrift(infidelity=1e-4), seed=1)
        >>> result = StatevectorEstimator().run(sampled.estimator_pubs({"Z": 2.0})).result()
        >>> f"{average(result).mean:.1f}"
        '1.8'
    """
    count, seed = positive_integer("circuits (count)", circuits), Options.of({"seed": seed}).seed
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
    with progress("Building the circuits", count) as advance:
        for place in rewriter.repeats(range(count)):
            drawn.append(rewriter.draw(circuit, Streams(place)))
            advance(1)
    return Ensemble(transpiler.run(drawn, num_processes))


@dataclass(frozen=True)
class Average:
    """A mean over an ensemble, with its standard error from samples and shots together.

    For an estimator, each is a number or an array. For a sampler, each maps bitstrings to numbers.
    """

    mean: Any
    stderr: Any

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        return {
            name: dict(each) if isinstance(each, dict) else np.asarray(each).tolist()
            for name, each in (("mean", self.mean), ("stderr", self.stderr))
        }


def average(result: Any) -> Average:
    """Average the result of running an ensemble's PUBs on a sampler or an estimator.

    It takes one job's result, or a list of them. A sampler's classical registers are joined, the
    first rightmost, as in Qiskit's counts.

    Raises:
        ValueError: If there are fewer than two PUBs, or a sampler's have several parameter sets.
    """
    outcomes = [joined(each) for each in by_circuit(outcomes_of(result))]
    require_scatter(len(outcomes))
    return average_of(outcomes)


def average_of(outcomes: Sequence[Outcome]) -> Average:
    """Average the outcomes of independent circuits. One alone has only the error of its shots."""
    first, is_alone = outcomes[0], len(outcomes) == 1
    if not isinstance(first.data, BitArray):
        mean, error = _mean_and_error(np.array([each.means for each in outcomes]))
        return Average(mean, first.errors.copy()[()] if is_alone else error)
    if first.bits.shape:
        raise ValueError("cannot average a sampler's result over several sets of parameter values")
    counts = [each.bits.get_counts() for each in outcomes]
    strings = sorted(set().union(*counts))
    table = np.array([[each.get(string, 0) for string in strings] for each in counts])
    means, errors = _mean_and_error(table / table.sum(axis=1, keepdims=True))
    # Shots and circuits can agree by luck, so there is the floor of `Signal.from_means`.
    total = table.sum()
    errors = np.maximum(errors, np.sqrt((means * (1 - means) + 0.25 / total) / total))
    return Average(*(dict(zip(strings, part.tolist(), strict=True)) for part in (means, errors)))


def _mean_and_error(values: np.ndarray) -> tuple[Any, Any]:
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(max(1, len(values) - 1))
