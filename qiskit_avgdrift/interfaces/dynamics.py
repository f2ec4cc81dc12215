"""``plan_dynamics``: the cheapest circuits for some observables at some times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.dynamics.experiment import DynamicsExperiment
from qiskit_avgdrift.experiments.dynamics.families import Scope
from qiskit_avgdrift.experiments.dynamics.modes import with_short_hops
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter, RunSettings
from qiskit_avgdrift.experiments.dynamics.planning import planned_for
from qiskit_avgdrift.experiments.primitives.backends import target_of
from qiskit_avgdrift.hamiltonians.quench import METRICS, Quench
from qiskit_avgdrift.interfaces.dynamics_arguments import read_system
from qiskit_avgdrift.interfaces.operator_arguments import as_times
from qiskit_avgdrift.interfaces.options import BUDGET_AND_TARGET, lists_options
from qiskit_avgdrift.operators.states.given import StateLike
from qiskit_avgdrift.support.checks import finite_number, one_of, positive_integer, positive_number
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.costs import CostLike
from qiskit_avgdrift.synthesis.fractional import without_fractional_gates

_OPTIONS = ("electrons", "spin_order", "effort", "seed", "max_gates", "fit")


class _NotGiven(float):
    """A default, which differs from the same number given by a user."""


_USUAL_ERROR = _NotGiven(0.01)


@lists_options(_OPTIONS)
def plan_dynamics(
    hamiltonian: Any,
    times: Any,
    observables: Any,
    state: StateLike | None = None,
    error: float | str = _USUAL_ERROR,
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
    **options: Any,
) -> DynamicsExperiment:
    """Plan the cheapest circuits that give some observables at some times, each to within an error.

    With a ``budget``, or with ``error="auto"``, plan the circuits of the least error instead.

    Args:
        hamiltonian: As in :func:`group_hamiltonian`; or ``[H0, (H1, f), ...]`` for
            ``H0 + f(t) H1 + ...``, where ``f`` takes a time and returns a number. Only the sum
            must be Hermitian.
        times: One time or a list, in any order. The state is that of time zero.
        observables: One operator or Pauli label, a list of them, or a mapping from names to them.
            Those of other packages are put on the Hamiltonian's qubits.
        state: A label with qubit 0 rightmost, a ``Statevector``, a circuit or ``"hartree_fock"``.
            All zeros if not given.
        error: The most by which any one value may be off, before shots and the device's noise. Or
            ``"auto"``, for the least total of all three on a backend that states its error rates.
        backend: A ``BackendV2`` or ``Target`` to build, count and transpile the circuits for.
        cost: What the longest circuit should have least of, as in :func:`group_hamiltonian`.
        max_shot_factor: The most by which a multi-product formula may multiply the shots that a
            standard error takes. With 1, none is used.
        circuits: Where qDRIFT wins, the circuits of each time that they are spread over.
        args: For drives written as ``f(t, w)``, ``f(t, **kwargs)`` or ``f(t, args)``, as in QuTiP.
        budget: In place of a number as ``error``, the most that any circuit may cost after routing,
            in the units of ``cost``.
        shots: The shots of each value, which its circuits share. Their noise then counts in
            ``"auto"`` and in ``total_errors``, and the PUBs ask for them.
        metric: ``"max"`` holds each value to the error, and ``"rms"`` the root mean square over all
            times and observables.
        max_layers: The most distinct layers of two-qubit gates in all circuits together, for noise
            learning. Circuits are filled up with gates that cancel, and use no fractional gates.
        fractional_gates: Whether to use a backend's RZZ gates, which error mitigation cannot treat.
        electrons: As in :func:`group_hamiltonian`, like ``spin_order`` and ``effort``.
        fit: Also try gates that are fitted to this state, anew for each time, as in :func:`plan`.
        seed: Fixes other random circuits and another routing. The plan is the same on every run.
        max_gates: The limit on the gates of all circuits together.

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
    error = _USUAL_ERROR if error is None and budget is not None else error
    times, is_auto = as_times(times), isinstance(error, str)
    if is_auto:
        if error != "auto":
            raise ValueError(f"error must be a number above zero or 'auto', not {error!r}")
        _require_rates(backend)
    elif budget is not None and error is not _USUAL_ERROR:
        raise ValueError(BUDGET_AND_TARGET)
    budget = None if budget is None else positive_number("budget", budget)
    shots = None if shots is None else positive_integer("shots", shots)
    max_layers = None if max_layers is None else positive_integer("max_layers", max_layers)
    metric = one_of("metric", metric, METRICS)
    error = positive_number("error", _USUAL_ERROR if is_auto else error)
    if not fractional_gates or max_layers is not None:
        backend = without_fractional_gates(backend)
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
    if is_auto or budget is not None:
        # Simulations are first sized for the usual error, in the observables' unit.
        error *= max(each.l1_norm for each in sums) or 1.0
    quench = Quench(driven, inputs.state, times, sums, error, circuit, metric)
    if (better := with_short_hops(quench, is_routed=record.device.is_routed)) is not quench:
        quench, record = better, record.replace(state=better.state, electrons=None)
    if max_layers is not None and record.device.is_routed:
        # The pairs that Qiskit's router would couple are not known while methods are compared.
        record = record.replace(routing="own")
    settings = RunSettings(
        record.cost, record.max_gates, record.seed, budget, is_auto, shots, max_layers
    )
    emitter, (method, moments, dropped) = planned_for(
        Emitter(quench, target_of(backend), settings),
        record.system(quench.hamiltonian.terms),
        record.strategy,
        Scope(
            float(max_shot_factor),
            positive_integer("circuits", circuits),
            record.seed or 0,
            record.fit,
        ),
    )
    return DynamicsExperiment(emitter.quench, names, method, moments, settings, backend, dropped)


def _require_rates(backend: Any) -> None:
    if not Calibration(target_of(backend)).usual_error:
        lack = "no backend is given" if backend is None else "this backend states none"
        raise ValueError(
            f"error='auto' needs the error rates of a backend's gates, and {lack}: give one that "
            "has them, or else a budget or a number as the error"
        )
