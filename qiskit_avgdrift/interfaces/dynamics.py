"""``plan_dynamics``: the cheapest circuits for some observables at some times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.dynamics.experiment import DynamicsExperiment
from qiskit_avgdrift.experiments.dynamics.modes import with_short_hops
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.dynamics_arguments import read_system, spin_order_in
from qiskit_avgdrift.interfaces.dynamics_request import OPTIONS, USUAL_ERROR, Request
from qiskit_avgdrift.interfaces.operator_arguments import (
    as_observables,
    as_times,
    listed,
    read_observables,
)
from qiskit_avgdrift.interfaces.options import lists_options
from qiskit_avgdrift.operators.states.given import GivenState, StateLike
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.costs import CostLike


@lists_options(OPTIONS)
@shows_progress("Planning the dynamics")
def plan_dynamics(
    hamiltonian: Any,
    times: Any,
    observables: Any,
    state: StateLike | None = None,
    error: float | str = USUAL_ERROR,
    backend: Any = None,
    *,
    cost: CostLike = "two_qubit",
    max_shot_factor: float = 10.0,
    circuits: int = 32,
    args: Mapping[str, Any] | None = None,
    budget: float | None = None,
    shots: int | None = None,
    metric: str = "max",
    max_layers: int | None = None,
    fractional_gates: bool = True,
    check: bool = False,
    **options: Any,
) -> DynamicsExperiment:
    """Plan the cheapest circuits that give expectation values over time, each to within an error.

    Use it for a quench or a driven system. The error is that of your observables and not of the
    whole state, and gates outside their light cones are removed. With a ``budget``, or with
    ``error="auto"``, the planner minimizes the error instead of the cost.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts. For a driven system ``H0 + f(t) H1 + ...``, give ``[H0, (H1, f), ...]``, where
            ``f`` takes a time and returns a number. Only the sum must be Hermitian.
        times: One time or a list of them, in any order.
        observables: One operator or Pauli label, a list of them, or a mapping from names to them.
            Those of other packages are put on the Hamiltonian's qubits. A projector is a
            ``SparseObservable``, a label such as ``"0101"``, or the circuit or ``Statevector`` of
            the state to project on.
        state: The state at time zero: a bitstring or label with qubit 0 rightmost, a
            ``Statevector``, a circuit or ``"hartree_fock"``. The default is all zeros. A circuit
            may entangle any number of qubits.
        error: The target for each value's absolute error, without shot noise and device noise. With
            ``"auto"``, the total of all three is minimized, which needs a backend with error rates.
        backend: A ``BackendV2`` or ``Target`` to build, count and transpile the circuits for.
        cost: The resource to minimize in the longest circuit, such as ``"two_qubit"`` or
            ``"two_qubit_depth"``; :func:`group_hamiltonian` lists all.
        max_shot_factor: The largest factor by which a multi-product formula may raise the shots
            needed for a given standard error. With 1, none is used.
        circuits: The number of random circuits for each time, if a randomized method is chosen.
        args: The parameters of drives written as ``f(t, w)``, ``f(t, **kwargs)`` or ``f(t, args)``,
            as in QuTiP.
        budget: The most that a circuit may cost after routing, in the units of ``cost``. It
            replaces a numeric ``error``.
        shots: The shots for each value, shared among its circuits. Their noise then counts in
            ``"auto"`` and in ``total_errors``, and the PUBs ask for them.
        metric: ``"max"`` applies ``error`` to each value, and ``"rms"`` to the root mean square
            over all times and observables.
        max_layers: The most distinct layers of two-qubit gates in all circuits together, to limit
            the cost of noise learning. Circuits are padded with gates that cancel, and use no
            fractional gates.
        fractional_gates: Whether to use the backend's fractional RZZ gates. Turn this off for error
            mitigation that does not support them.
        check: Also run circuits with 1.6 times the steps, from which the result measures its
            Trotter error. A budget applies to those circuits too.
        electrons: The number of electrons, in total or as (alpha, beta), as ``"hartree_fock"``
            needs. See :func:`group_hamiltonian` for ``spin_order`` and ``effort``.
        fit: For a lattice model, also try gates that are fitted variationally to this state,
            separately for each time.
        seed: Selects the random circuits and the routing. The plan is the same on every run.
        max_gates: The limit on the gates of all circuits together.

    Returns:
        A :class:`DynamicsExperiment`. Print it to see the plan, and call ``run(estimator)`` for the
        values.

    Raises:
        TypeError: If an option is unknown, or an operator or drive is of another type.
        ValueError: If the widths differ, an operator is not Hermitian, there are no times or
            observables, a time is not real, a time or a drive is not finite, the time is too long,
            or there are over 10,000 times or 4,096 qubits; if a budget comes with a target or fits
            no circuit, ``"auto"`` has no error rates, or ``max_layers`` cannot be met.

    Examples:
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit_avgdrift.hamiltonians import heisenberg
        >>> experiment = plan_dynamics(heisenberg(2), [0.0, 0.4], ["IZ"], state="01")
        >>> experiment.run(StatevectorEstimator()).values.round(2).tolist()
        [[-1.0], [0.03]]
    """
    times = as_times(times)
    request = Request.of(
        error,
        backend,
        fractional_gates,
        budget=budget,
        shots=shots,
        metric=metric,
        max_layers=max_layers,
        max_shot_factor=max_shot_factor,
        circuits=circuits,
        check=check,
    )
    given = {"cost": cost, "backend": request.backend, **options}
    observables = read_observables(observables, spin_order_in(given))
    driven, start, register, record = read_system(
        hamiltonian, listed(observables), times, state, given, OPTIONS, args
    )
    names, sums, projected = as_observables(observables, register)
    is_vector = isinstance(start, GivenState) and not start.is_product
    circuit = state.copy() if isinstance(state, QuantumCircuit) and is_vector else None
    quench = Quench(driven, start, times, sums, request.error_for(sums), circuit, metric, projected)
    if (better := with_short_hops(quench, is_routed=record.device.is_routed)) is not quench:
        quench, record = better, record.replace(state=better.state, electrons=None)
    return request.planned(quench, names, record)
