"""The synthesis object."""

from __future__ import annotations

import copy
from collections import Counter
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis

from qiskit_avgdrift.circuits.coupling import (
    CouplingLike,
    is_complete,
    line,
    pairs_among,
    pairs_of,
    spanning_tree,
)
from qiskit_avgdrift.decomposition import decompose
from qiskit_avgdrift.options import Options, lists_options, option_names
from qiskit_avgdrift.pauli import split_controls
from qiskit_avgdrift.support.checks import (
    Seed,
)
from qiskit_avgdrift.transpiler.streams import next_stream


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

    @lists_options(option_names())
    def __init__(self, num_steps: int | None = None, **options: Any) -> None:
        self.options = Options.of({"num_steps": num_steps, **options})
        self.stream_counts: Counter[int] = Counter()

    @classmethod
    def from_options(cls, options: Options) -> AvgDrift:
        """Return the synthesis for a record of options."""
        return cls(**{name: getattr(options, name) for name in option_names()})

    def __getattr__(self, name: str) -> Any:
        if name not in (*option_names(), "target"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = getattr(self.options, name)
        return value.tolist() if name == "coupling_map" and value is not None else value

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "target":
            changes = {} if value is None else value.keywords
        elif name in option_names():
            changes = {name: value}
        else:
            super().__setattr__(name, value)
            return
        self.options = self.options.replace(**changes)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make an equal object, as plain data."""
        return self.options.settings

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
        placed.options = self.options.replace(
            coupling_map=pairs if is_connected else line(num_qubits)
        )
        return placed

    def synthesize(self, evolution: PauliEvolutionGate, *, seed: Seed = None) -> QuantumCircuit:
        """Draw a circuit for the gate, from ``seed`` if given and else from the object's own.

        Raises:
            ValueError: If the operator is not Hermitian and finite, the time is a parameter while
                steps must be found from a target, or the circuit would be over ``max_gates``.
        """
        terms, controls = split_controls(evolution.operator)
        options = self.options.replace(coupling_map=None) if controls else self.options
        decomposition = decompose(terms, options)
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
