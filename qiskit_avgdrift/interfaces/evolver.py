"""A ``RealTimeEvolver`` for qiskit-algorithms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.experiments.dynamics.families import Scope
from qiskit_avgdrift.experiments.dynamics.planning import planned_moments
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.drive_expressions import with_drives
from qiskit_avgdrift.interfaces.dynamics import plan_dynamics
from qiskit_avgdrift.interfaces.dynamics_arguments import read_system, spin_order_in
from qiskit_avgdrift.interfaces.operator_arguments import (
    as_observables,
    as_times,
    listed,
    read_observables,
)
from qiskit_avgdrift.interfaces.plan import plan
from qiskit_avgdrift.support.checks import positive_integer, positive_number
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.building import build_circuit

_algorithms: Any = require("qiskit_algorithms", "algorithms")
# Outside this range of their largest coefficient, observables are in a unit such as hertz.
_PLAIN_SIZES = (1e-6, 1e6)


class AvgDriftQRTE(_algorithms.RealTimeEvolver):
    """A replacement for ``TrotterQRTE`` that takes an error target instead of a formula.

    The values come from :func:`plan_dynamics`. Its circuits are cut to light cones, so the evolved
    state is a separate circuit: that of :func:`plan` at an infidelity of ``error``, or for a
    driven system a formula that has X, Y and Z of each qubit right to within ``error``. For
    operators in a unit such as hertz, the state's error is relative to their largest coefficient.

    Args:
        estimator: An ``EstimatorV2``, which only ``aux_operators`` need.
        num_timesteps: The even intervals at whose ends the operators are read. It does not affect
            the accuracy.
        error: The most by which a value may be off.
        **options: For :func:`plan_dynamics`, such as ``backend``.
    """

    def __init__(
        self, estimator: Any = None, num_timesteps: int = 1, *, error: float = 0.01, **options: Any
    ) -> None:
        self.estimator, self.options = estimator, options
        self.num_timesteps = positive_integer("num_timesteps", num_timesteps)
        self.error = positive_number("error", error)

    @classmethod
    def supports_aux_operators(cls) -> bool:
        """Return True."""
        return True

    @shows_progress("Evolving")
    def evolve(self, evolution_problem: Any) -> Any:
        """Return a problem's ``TimeEvolutionResult``. A value's metadata has its ``stderr``.

        Raises:
            ValueError: If there is no initial state, no estimator for the operators, or a parameter
                other than the time has no value; or as :func:`plan_dynamics` does.
        """
        problem, values = evolution_problem, evolution_problem.param_value_map or {}
        if problem.initial_state is None:
            raise ValueError("the problem needs an initial_state")
        if problem.aux_operators is not None and self.estimator is None:
            raise ValueError("aux_operators need an estimator")
        start = problem.initial_state.assign_parameters(values, strict=False)
        hamiltonian = with_drives(problem.hamiltonian, problem.t_param, values)
        times = np.linspace(0, as_times(problem.time)[0], self.num_timesteps + 1)
        rows: list[Any] | None = None
        if (operators := problem.aux_operators) is not None:
            rows = [[] for _ in times]
            if len(operators):
                found = plan_dynamics(
                    hamiltonian, times, operators, start, self.error, **self.options
                ).run(self.estimator)
                rows = [
                    [(mean, {"stderr": stderr}) for mean, stderr in zip(*row, strict=True)]
                    for row in zip(found.values.tolist(), found.stderr.tolist(), strict=True)
                ]
            if isinstance(operators, Mapping):
                rows = [dict(zip(operators, row, strict=True)) for row in rows]
        state = start.compose(self._evolution(hamiltonian, operators, times[-1:], start))
        return _algorithms.TimeEvolutionResult(state, rows and rows[-1], rows, times)

    def _evolution(
        self, hamiltonian: Any, operators: Any, time: np.ndarray, start: QuantumCircuit
    ) -> QuantumCircuit:
        width = start.num_qubits
        letters = [(letter, [qubit], 1) for qubit in range(width) for letter in "XYZ"]
        singles = list(SparsePauliOp.from_sparse_list(letters, width))
        given = {"cost": "two_qubit"}
        given |= {key: self.options[key] for key in ("cost", "spin_order") if key in self.options}
        observed = operators if operators is not None and len(operators) else singles
        observed = read_observables(observed, spin_order_in(given))
        driven, state, register, options = read_system(
            hamiltonian, listed(observed), time, start, given, given, self.options.get("args")
        )
        sums = as_observables(observed, register).sums
        size = max(np.abs(each.coeffs).max(initial=0.0) for each in sums) or 1.0
        is_plain = _PLAIN_SIZES[0] <= size <= _PLAIN_SIZES[1] and self.error < 1
        error = self.error if is_plain or self.error >= size else self.error / size
        if not driven.drives:
            best = plan(driven.terms, time[0], error, options.cost, state=start).best
            sampling, seed = best.synthesis.sampling, self.options.get("seed", 0)
            return best.decomposition.circuit(time[0], best.num_steps, seed, sampling=sampling)
        quench = Quench(driven, state, time, as_observables(singles).sums, error)
        planned = planned_moments(quench, options.system(driven.terms), options.strategy, Scope())
        ((run,),) = (each.runs for each in planned[1].values())
        return build_circuit(run.steps, run.schedule, 1.0, {})
