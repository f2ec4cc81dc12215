"""``plan_dynamics``: the cheapest circuits for some observables at some times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.dynamics.experiment import DynamicsExperiment
from qiskit_avgdrift.experiments.dynamics.families import Scope
from qiskit_avgdrift.experiments.dynamics.modes import with_short_hops
from qiskit_avgdrift.experiments.dynamics.on_device import RunSettings
from qiskit_avgdrift.experiments.dynamics.planning import planned_moments
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.dynamics_arguments import read_system
from qiskit_avgdrift.interfaces.operator_arguments import as_times
from qiskit_avgdrift.interfaces.options import lists_options
from qiskit_avgdrift.operators.states.given import StateLike
from qiskit_avgdrift.support.checks import finite_number, positive_integer, positive_number
from qiskit_avgdrift.synthesis.costs import CostLike

_OPTIONS = ("electrons", "spin_order", "effort", "seed", "max_gates", "fit")


@lists_options(_OPTIONS)
def plan_dynamics(
    hamiltonian: Any,
    times: Any,
    observables: Any,
    state: StateLike | None = None,
    error: float = 0.01,
    backend: Any = None,
    *,
    cost: CostLike = "two_qubit",
    max_shot_factor: float = 10.0,
    circuits: int = 32,
    args: Mapping[str, Any] | None = None,
    **options: Any,
) -> DynamicsExperiment:
    """Plan the cheapest circuits that give some observables at some times, each to within an error.

    Args:
        hamiltonian: As in :func:`group_hamiltonian`; or ``[H0, (H1, f), ...]`` for
            ``H0 + f(t) H1 + ...``, where ``f`` takes a time and returns a number. Only the sum
            must be Hermitian.
        times: One time or a list, in any order. The state is that of time zero.
        observables: One operator or Pauli label, a list of them, or a mapping from names to them.
            Those of other packages are put on the Hamiltonian's qubits.
        state: A label with qubit 0 rightmost, a ``Statevector``, a circuit or ``"hartree_fock"``.
            All zeros if not given.
        error: The most by which any one value may be off, before shots and the device's noise.
        backend: A ``BackendV2`` or ``Target`` to build, count and transpile the circuits for.
        cost: What the longest circuit should have least of, as in :func:`group_hamiltonian`.
        max_shot_factor: The most by which a multi-product formula may multiply the shots that a
            standard error takes. With 1, none is used.
        circuits: Where qDRIFT wins, the circuits of each time that they are spread over.
        args: For drives written as ``f(t, w)``, ``f(t, **kwargs)`` or ``f(t, args)``, as in QuTiP.
        electrons: As in :func:`group_hamiltonian`, like ``spin_order`` and ``effort``.
        fit: Also try gates that are fitted to this state, anew for each time, as in :func:`plan`.
        seed: Fixes other random circuits and another routing. The plan is the same on every run.
        max_gates: The limit on the gates of all circuits together.

    Raises:
        TypeError: If an option is unknown, or an operator or drive is of another type.
        ValueError: If the widths differ, an operator is not Hermitian, there are no times or
            observables, a time is not real, a time or a drive is not finite, the time is too long,
            or there are over 10,000 times or 4,096 qubits.

    Examples:
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit_avgdrift.hamiltonians import heisenberg
        >>> experiment = plan_dynamics(heisenberg(2), [0.0, 0.4], ["IZ"], state="01")
        >>> experiment.run(StatevectorEstimator()).values.round(2).tolist()
        [[-1.0], [0.03]]
    """
    times, error = as_times(times), positive_number("error", error)
    if finite_number("max_shot_factor", max_shot_factor) < 1:
        raise ValueError(f"max_shot_factor must be at least 1, not {max_shot_factor!r}")
    given = {"cost": cost, "backend": backend, **options}
    driven, names, sums, record = read_system(
        hamiltonian, observables, times, state, given, _OPTIONS, args
    )
    inputs = record.inputs(driven.parts[0].num_qubits)
    if inputs.state is None:
        raise ValueError("observables need one state: give a label, a Statevector or a circuit")
    circuit = state.copy() if isinstance(state, QuantumCircuit) else None
    quench = Quench(driven, inputs.state, times, sums, error, circuit)
    if (better := with_short_hops(quench, is_routed=record.device.is_routed)) is not quench:
        quench, record = better, record.replace(state=better.state, electrons=None)
    settings = RunSettings(record.cost, record.max_gates, record.seed)
    method, moments, dropped = planned_moments(
        quench,
        record.system(quench.hamiltonian.terms),
        record.strategy,
        Scope(
            float(max_shot_factor),
            positive_integer("circuits", circuits),
            record.seed or 0,
            record.fit,
        ),
    )
    return DynamicsExperiment(quench, names, method, moments, settings, backend, dropped)
