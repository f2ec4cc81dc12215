"""The synthesis object."""

from __future__ import annotations

import copy
from collections import Counter
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis

from qiskit_avgdrift.circuits.costs import CostLike, as_cost
from qiskit_avgdrift.circuits.coupling import (
    CouplingLike,
    is_complete,
    line,
    pairs_among,
    pairs_of,
    spanning_tree,
)
from qiskit_avgdrift.decomposition import GROUPINGS, MAX_GATES, group_hamiltonian
from qiskit_avgdrift.decomposition.probabilities import Weights, as_weights
from qiskit_avgdrift.pauli import split_controls
from qiskit_avgdrift.prediction.prediction import as_target
from qiskit_avgdrift.sampling import SamplingLike, as_sampling, sampling_settings
from qiskit_avgdrift.support.checks import (
    Seed,
    generator,
    one_of,
    positive_integer,
    positive_number,
)
from qiskit_avgdrift.transpiler.streams import next_stream

#: The target when neither steps nor a target are given.
DEFAULT_INFIDELITY = 1e-2


class AvgDrift(EvolutionSynthesis):
    """Synthesizes a ``PauliEvolutionGate`` by sampling groups of commuting terms.

    Give at most one of ``num_steps``, ``infidelity`` and ``signal_error``. With none, the target
    is an infidelity of 0.01. A target holds for each gate, averaged over Haar-random inputs and
    over draws. It is a proved bound with ``sampling="iid"``, and an estimate otherwise.

    Args:
        num_steps: The number of draws, or of repetitions where a product formula takes part.
        infidelity: The target for the state's infidelity.
        signal_error: The target for the error of the mean signal of a Hadamard test.
        grouping: As in :func:`group_hamiltonian`, like ``weights``, ``cost``, ``effort`` and
            ``coupling_map``.
        sampling: As in :meth:`Decomposition.circuit`, like ``max_gates`` and ``protect``.
        seed: Fixes the output of each ``transpile`` call, within which every gate and every
            circuit gets its own draws. Repeated calls of :meth:`synthesize` also draw anew.

    Raises:
        ValueError: If an option is invalid, or more than one sets the number of steps.
    """

    #: Read by Qiskit's default plugin.
    preserve_order = True

    def __init__(
        self,
        num_steps: int | None = None,
        *,
        infidelity: float | None = None,
        signal_error: float | None = None,
        grouping: str = "sorted",
        weights: Weights = "hs",
        sampling: SamplingLike = "iid",
        seed: Seed = None,
        cost: CostLike = "rz_depth",
        effort: float = 1.0,
        coupling_map: CouplingLike | None = None,
        max_gates: int = MAX_GATES,
        protect: bool = True,
    ) -> None:
        given = sum(value is not None for value in (num_steps, infidelity, signal_error))
        if given > 1:
            raise ValueError("give only one of num_steps, infidelity and signal_error")
        self.num_steps = None if num_steps is None else positive_integer("num_steps", num_steps)
        self.target = None
        if num_steps is None:
            self.target = as_target(infidelity if given else DEFAULT_INFIDELITY, signal_error)
        self.grouping, self.weights = one_of("grouping", grouping, GROUPINGS), as_weights(weights)
        self.sampling, self.cost = as_sampling(sampling), as_cost(cost)
        self.effort = positive_number("effort", effort)
        self.coupling_map = None if coupling_map is None else pairs_of(coupling_map).tolist()
        self.max_gates = positive_integer("max_gates", max_gates)
        self.protect = bool(protect)
        rng = generator(seed)
        if isinstance(seed, np.random.Generator):
            seed = int(rng.integers(2**63))
        self.seed = None if seed is None else int(seed)
        self.stream_counts: Counter[int] = Counter()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make an equal object, as plain data."""
        return {
            **({"num_steps": self.num_steps} if self.target is None else self.target.keywords),
            "grouping": self.grouping,
            "weights": self.weights if isinstance(self.weights, str) else self.weights.tolist(),
            "sampling": sampling_settings(self.sampling),
            "seed": self.seed,
            "cost": {name: price for name, price in self.cost._asdict().items() if price},
            "effort": self.effort,
            **({} if self.coupling_map is None else {"coupling_map": self.coupling_map}),
            "max_gates": self.max_gates,
            "protect": self.protect,
        }

    def __repr__(self) -> str:
        defaults = AvgDrift(1).settings | {"num_steps": None}
        changed = (f"{k}={v!r}" for k, v in self.settings.items() if v != defaults.get(k))
        return f"AvgDrift({', '.join(changed)})"

    def on_device(
        self, coupling_map: CouplingLike | None, num_qubits: int, qubits: list[int] | None = None
    ) -> AvgDrift:
        """Return this synthesis for a gate on a device, sharing its draws.

        Before a layout is chosen, or where the gate's qubits are not connected among themselves,
        gates follow a line, which layout can then place on most devices without any swap.
        """
        if coupling_map is None or self.coupling_map is not None or not self.cost.two_qubit:
            return self
        pairs = pairs_of(coupling_map)
        if is_complete(pairs, pairs.max(initial=0) + 1):
            return self
        pairs = line(num_qubits) if qubits is None else pairs_among(pairs, qubits)
        placed = copy.copy(self)
        is_connected = spanning_tree(pairs, num_qubits) is not None
        placed.coupling_map = (pairs if is_connected else line(num_qubits)).tolist()
        return placed

    def synthesize(self, evolution: PauliEvolutionGate, *, seed: Seed = None) -> QuantumCircuit:
        """Draw a circuit for the gate, from ``seed`` if given and else from the object's own.

        Raises:
            ValueError: If the operator is not Hermitian and finite, the time is a parameter while
                steps must be found from a target, or the circuit would be over ``max_gates``.
        """
        terms, controls = split_controls(evolution.operator)
        decomposition = group_hamiltonian(
            terms,
            self.grouping,
            self.weights,
            cost=self.cost,
            effort=self.effort,
            coupling_map=None if controls else self.coupling_map,
        )
        num_steps = self.num_steps or decomposition.steps_for(
            evolution.time, sampling=self.sampling, **(self.target.keywords if self.target else {})
        )
        if seed is None and self.seed is not None:
            seed = next_stream(self.seed, self.stream_counts)
        return decomposition.circuit(
            evolution.time,
            num_steps,
            seed,
            sampling=self.sampling,
            controls=controls,
            max_gates=self.max_gates,
            protect=self.protect,
        )
