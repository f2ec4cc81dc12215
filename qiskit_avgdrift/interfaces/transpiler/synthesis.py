"""The synthesis object."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis
from qiskit.transpiler.passes import RemoveBarriers

from qiskit_avgdrift.errors.problem import Question
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.interfaces.options import (
    Options,
    lists_options,
    option_names,
)
from qiskit_avgdrift.interfaces.transpiler.callers import Caller, find_caller
from qiskit_avgdrift.interfaces.transpiler.gate_method import method_for
from qiskit_avgdrift.interfaces.transpiler.gate_parts import GateParts, system_of
from qiskit_avgdrift.interfaces.transpiler.nesting import warn_of_repeats
from qiskit_avgdrift.interfaces.transpiler.streams import Streams, streams_of
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.support.checks import Seed, generator
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.support.nested_gates import Selector, holds_evolution, operations_of
from qiskit_avgdrift.support.progress import shows_progress, span_calls
from qiskit_avgdrift.synthesis.arguments import resolved_time
from qiskit_avgdrift.synthesis.budgets import drawn_within
from qiskit_avgdrift.synthesis.coupling import (
    line,
    pairs_among,
    spanning_tree,
)
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.protection import DROPPED_BELOW
from qiskit_avgdrift.synthesis.routing.in_place import joining


class AvgDrift(EvolutionSynthesis):
    """A synthesis for ``PauliEvolutionGate`` that takes an error target instead of a step count.

    Use it where you would use Qiskit's ``QDrift`` or ``SuzukiTrotter``: ``PauliEvolutionGate(H,
    time, synthesis=AvgDrift(infidelity=1e-3))``. By default it is qDRIFT over groups of commuting
    terms. To have the method chosen for you, use ``plan(...).synthesis``.

    Give at most one of ``num_steps``, ``infidelity``, ``signal_error`` and ``budget``. With none,
    the target is an infidelity of 0.01. A target applies to each gate, on average over random
    circuits and, unless you give ``state``, over Haar-random inputs. With the default options it is
    a proved bound; :meth:`Decomposition.predict` says when it is only an estimate. For a controlled
    gate, the infidelity includes the error of the global phase. Each option can be read and set as
    an attribute.

    Args:
        num_steps: The number of qDRIFT samples, or of Trotter steps if the method has a product
            formula.
        infidelity: The target for the state's infidelity.
        signal_error: The target for the error of ``<exp(-iHt)>``, which a Hadamard test measures.
        budget: The most that a gate's circuit may cost, in the units of ``cost``. The circuit gets
            as many steps as fit, unless ``num_steps`` is given too.
        grouping: How terms are grouped: ``"sorted"``, ``"overlap"``, ``"packets"``, ``"single"`` or
            ``"factorized"``. :func:`group_hamiltonian` explains these, and the options ``weights``,
            ``effort``, ``backend``, ``coupling_map``, ``layout``, ``routing``, ``shift``,
            ``orbitals``, ``factorization`` and ``fold``.
        cost: The resource to minimize, such as ``"rz_depth"`` or ``"two_qubit"``.
        state: The gate's input state, on which the error is estimated: a label, a ``Statevector``,
            a circuit or ``"hartree_fock"``. Like ``electrons`` and ``spin_order``, it describes the
            gate's qubits without any controls. A second or repeated evolution has a different
            input.
        sampling: ``"iid"`` or ``"systematic"`` qDRIFT; ``"trotter1"``, ``"trotter2"`` or
            ``"trotter4"``; or a partially randomized formula, as ``"hybrid"`` or a :class:`Hybrid`.
            See :meth:`Decomposition.circuit`, also for ``max_gates`` and ``protect``.
        fit: For a lattice model, fit the gates variationally to each evolution. The other options
            apply if no fit is cheaper. **With** ``state``, **the circuit is valid for that state
            only.**
        planned_for: Set by :func:`plan`, so that the steps are recomputed for a different gate.
            Setting the steps or a target clears it.
        budget_cost: The resource that the budget limits, if that is not ``cost``. Set by
            :func:`plan`, if groups optimized for another cost do best.
        seed: Fixes the output of each ``transpile`` call, within which every gate and every
            circuit gets its own samples. Repeated calls of :meth:`synthesize` also sample anew.

    Raises:
        TypeError: If an option is unknown.
        ValueError: If an option is invalid, or more than one sets the number of steps.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> gate = PauliEvolutionGate(SparsePauliOp(["XX", "ZI"], [1, 0.5]), time=0.3)
        >>> sorted(AvgDrift(infidelity=1e-3, seed=1).synthesize(gate).count_ops())
        ['cx', 'h', 'rz']
    """

    #: Read by Qiskit's default plugin.
    preserve_order = True

    @lists_options(option_names())
    def __init__(self, num_steps: int | None = None, **options: Any) -> None:
        self.options = Options.of({"num_steps": num_steps, **options})
        #: The samples made outside of any call of Qiskit's.
        self.stream_counts: Counter[int] = Counter()

    @classmethod
    def from_options(cls, options: Options) -> AvgDrift:
        """Return the synthesis for a record of options."""
        synthesis = cls()
        synthesis.options = options
        return synthesis

    def __getattr__(self, name: str) -> Any:
        if name not in (*option_names(), "target"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        value = getattr(self.options, name)
        return value.tolist() if name == "coupling_map" and value is not None else value

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "target":
            changes = {} if value is None else value.keywords
        elif name in option_names():
            # Clearing one way to set the length must leave another that was just set.
            changes = {} if value is None and getattr(self, name) is None else {name: value}
        else:
            super().__setattr__(name, value)
            return
        self.options = self.options.replace(**changes)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *option_names(), "target"]

    __setstate__ = former_member()

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make an equal object, as plain data."""
        return self.options.settings

    def __repr__(self) -> str:
        settings, defaults = self.settings | {"planned_for": None}, AvgDrift(1).settings
        defaults["num_steps"], settings["backend"] = None, self.backend
        changed = (f"{k}={v!r}" for k, v in settings.items() if v != defaults.get(k))
        family = self.planned_for and self.planned_for.family
        return f"AvgDrift({', '.join(changed)})" + (f" of the family {family!r}" if family else "")

    def replace(self, **changes: Any) -> AvgDrift:
        """Return a copy with other options, which shares this one's random stream."""
        changed = copy.copy(self)
        changed.options = self.options.replace(**changes)
        return changed

    def on_device(
        self, coupling_map: Any, num_qubits: int, qubits: Sequence[int] | None = None
    ) -> AvgDrift:
        """Return this synthesis for a gate on a device, sharing its random stream.

        Args:
            coupling_map: The device, as the option ``backend`` takes it, or its pairs; or None.
            num_qubits: The number of qubits of the gate.
            qubits: The device's qubits that the gate is on, once a layout is chosen. If they are
                connected, its gates keep to their couplers.
        """
        if coupling_map is None or not self.options.device.saves_gates:
            return self
        device = self.backend or Hardware.of(coupling_map)
        changes: dict[str, Any] = {"backend": device}
        if qubits is not None and device.pairs and self.options.coupling_map is None:
            changes |= {"coupling_map": joining(device, qubits), "layout": "given"}
        return self.replace(**changes)

    def synthesize(self, evolution: PauliEvolutionGate, *, seed: Seed = None) -> QuantumCircuit:
        """Return a circuit for the gate, sampled with ``seed`` or else with the object's seed.

        Raises:
            TypeError: If ``evolution`` is no ``PauliEvolutionGate``.
            ValueError: If the operator is not Hermitian and finite, the time is a parameter while
                steps must be found from a target, or the circuit would be over ``max_gates`` or
                the budget.
        """
        caller = find_caller()
        if (streams := streams_of(caller)) is None:
            return self._circuit(evolution, seed, caller)
        if streams.is_last is None:
            is_ours = self._selector(evolution)
            later = (
                operations_of(each) for each in caller.batch[-1:] if each is not caller.circuit
            )
            streams.is_last = not any(holds_evolution(op, is_ours) for ops in later for op in ops)
        # Qiskit calls once for each gate, and frees its work when a circuit is done.
        with span_calls("Synthesizing the evolutions", caller.work if streams.is_last else None):
            return self._circuit(evolution, seed, caller)

    def _selector(self, evolution: PauliEvolutionGate) -> Selector:
        """Return the test for our gates: all of them, unless this one came by carrying us."""
        return selector(getattr(evolution, "synthesis", None) is not self)

    @shows_progress("Synthesizing an evolution")
    def _circuit(self, evolution: PauliEvolutionGate, seed: Seed, caller: Caller) -> QuantumCircuit:
        system = system_of(evolution)
        options = suited(self.options, system, evolution.is_parameterized())
        time, controls = resolved_time(evolution.time), exposing_controls(system, caller)
        method, num_steps, problem = method_for(system.terms, options, time, controls)
        if seed is None:
            streams = streams_of(caller) or Streams(counts=self.stream_counts)
            streams.claim_input(options)
            if isinstance(caller.circuit, QuantumCircuit) and not streams.is_checked:
                streams.is_checked = True
                warn_of_repeats(caller.circuit, self._selector(evolution), caller.is_export)
            seed = streams.next(options.seed)
        protect = options.protect and not caller.adds_controls
        rng = generator(seed)

        def draw() -> QuantumCircuit:
            if not isinstance(method, Formula):
                return method.circuit(float(time), num_steps, rng, system.controls)
            return Decomposition.of(method.fragments).circuits(
                time,
                num_steps,
                1,
                rng,
                sampling=method.sampling,
                controls=system.controls,
                max_gates=options.max_gates,
                protect=protect,
                request=problem,
            )[0]

        if options.budget is None:
            circuit = draw()
        else:
            place = method.fragments.steps.placement
            circuit = drawn_within(draw, options.unit, options.budget, place, method.is_random)
            circuit = circuit if protect else RemoveBarriers()(circuit)
        if problem is not None and options.protect and caller.adds_controls:
            _warn_of_tiny_rotations(circuit, problem.question)
        return system.on_gate(circuit)


def exposing_controls(system: GateParts, caller: Caller) -> Mapping[int, int]:
    """Return a gate's controls, or the one that Qiskit is about to add."""
    return system.controls or ({system.terms.num_qubits: 1} if caller.adds_controls else {})


def _warn_of_tiny_rotations(circuit: QuantumCircuit, question: Question) -> None:
    """Warn if the rotations that no barrier may guard could add a tenth to the target."""
    # A control halves each angle.
    halves = np.abs([each.params[0] for each in circuit.data if each.name == "rz"]) / 2
    if (
        question.widened(question.value, halves[halves < DROPPED_BELOW].sum())
        > 1.1 * question.value
    ):
        warn_user(
            "Qiskit controls this evolution gate by gate, and its optimization levels 2 and 3 may "
            "then drop rotations that the target needs: control the PauliEvolutionGate itself, or "
            "use SynthesizeEvolutions"
        )


def suited(options: Options, system: GateParts, has_parameter: bool = False) -> Options:
    """Adapt options to a gate's controls, and to a parameter as its time."""
    if options.fold is None and (system.controls or has_parameter):
        options = options.replace(fold=False)
    if not system.controls:
        return options
    pairs, backend, width = options.coupling_map, options.backend, len(system.wires)
    if (
        pairs is None
        and backend is not None
        and backend.pairs == tuple(map(tuple, line(width).tolist()))
    ):
        pairs = line(width)
    if pairs is None or pairs.max(initial=0) < len(system.qubits):
        return options
    if pairs.max() < width if options.layout is None else options.layout == "given":
        # This map is the whole gate's. The system must be connected without its controls.
        among = spanning_tree(pairs_among(pairs, system.qubits), len(system.qubits))
        pairs = line(width) if among is None else pairs_among(pairs, system.wires)
        options = options.replace(coupling_map=pairs, layout="given")
    return options


def selector(takes_all: bool) -> Selector:
    """Return the test for every evolution, or for those that carry an :class:`AvgDrift`."""
    return lambda gate: takes_all or isinstance(gate.synthesis, AvgDrift)
