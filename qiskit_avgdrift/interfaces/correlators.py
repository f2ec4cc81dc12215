"""``plan_correlator``: the cheapest circuits for a correlation function of two times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.quantum_info import SparseObservable

from qiskit_avgdrift.experiments.correlators.branches import (
    Branch,
    Complex,
    are_real,
    branches_of,
    flips_parity,
)
from qiskit_avgdrift.experiments.correlators.experiment import CorrelatorExperiment, Summand
from qiskit_avgdrift.experiments.dynamics.modes import with_short_hops
from qiskit_avgdrift.hamiltonians.quench import Quench, require_width, stacked
from qiskit_avgdrift.interfaces.dynamics_arguments import read_system, spin_order_in
from qiskit_avgdrift.interfaces.dynamics_request import OPTIONS, USUAL_ERROR, Request
from qiskit_avgdrift.interfaces.operator_arguments import (
    as_times,
    listed,
    names_of,
    read_observables,
)
from qiskit_avgdrift.interfaces.options import Options, lists_options
from qiskit_avgdrift.interfaces.state_arguments import gates_of, modelled
from qiskit_avgdrift.operators.pauli import unpack_bits
from qiskit_avgdrift.operators.pauli.convert import hermitian_parts
from qiskit_avgdrift.operators.pauli.register import Register
from qiskit_avgdrift.operators.projectors import Projected
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.given import GivenState, StateLike
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.costs import CostLike

# Patches say little of a correlator, so matrix product states get so many times their usual work.
_EFFORT = 1.5


@lists_options(OPTIONS)
@shows_progress("Planning the correlator")
def plan_correlator(
    hamiltonian: Any,
    times: Any,
    observables: Any,
    source: Any,
    state: StateLike | None = None,
    error: float | str = USUAL_ERROR,
    backend: Any = None,
    *,
    retarded: bool = False,
    fermionic: bool | None = None,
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
) -> CorrelatorExperiment:
    """Plan the cheapest circuits for two-time correlation functions ``<state| A(t) B |state>``.

    Use it for Green's functions, structure factors and spectra. There may be many operators A, and
    there is one source B. ``A(t)`` is ``U^dagger A U`` for the evolution U. Each Pauli term of the
    source is applied as a rotation, or under the control of one ancilla; the evolution itself is
    never controlled. Arguments that are not listed here are those of :func:`plan_dynamics`.

    Args:
        observables: The operators A: one, a list, or a mapping from names. They need not be
            Hermitian, so fermionic creation and annihilation operators are allowed.
        source: The operator B, which need not be Hermitian either. Each of its Pauli terms needs
            separate circuits.
        state: The state in which the correlation is taken: a label with qubit 0 rightmost, a
            ``Statevector``, a circuit or ``"hartree_fock"``. The default is all zeros.
        error: The target for the error of each value's real part, and of its imaginary part.
        retarded: Give the retarded function ``-i <[A(t), B]>`` instead, for times from zero on. It
            needs no ancilla, and with a symmetry half the shots.
        fermionic: Whether the retarded function uses the anticommutator, as a fermionic Green's
            function does. By default it does if the source is a fermionic operator of another
            package, with an odd number of creation and annihilation operators in each term.

    Returns:
        A :class:`CorrelatorExperiment`. Its ``run(estimator)`` gives the values in time, and their
        ``spectrum`` method gives the Fourier transform.

    Raises:
        TypeError: As :func:`plan_dynamics` does, or if there are several sources.
        ValueError: As it does; if the source has over 1,000 terms, the device has no qubit left for
            the ancilla, a retarded function has a negative time, or an operator holds a projector
            on a state or on over eight qubits.

    Examples:
        >>> from qiskit.primitives import StatevectorEstimator
        >>> from qiskit.quantum_info import Pauli
        >>> experiment = plan_correlator(Pauli("Z"), [0.4], "X", "X", state="0")
        >>> experiment.run(StatevectorEstimator()).values.round(2).tolist()
        [[(0.7+0.72j)]]
    """
    times = as_times(times)
    if retarded and times.min() < 0:
        raise ValueError("a retarded function is zero before time zero: give no negative times")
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
    observables = read_observables(observables, order := spin_order_in(given))
    source = _one_source(source, order)
    operators = [*listed(observables), source]
    driven, start, register, record = read_system(
        hamiltonian, operators, times, state, given, OPTIONS, args
    )
    parts = _complex(operators, register)
    # Only a Hermitian Pauli string is named by its label.
    names = names_of(
        observables, [b.take(np.empty(0, int)) if len(b) else a for a, b in parts[:-1]]
    )
    positions = np.array([_middle(each) for each in parts[:-1]]) - _middle(parts[-1])
    if fermionic is None:
        fermionic = bool(
            getattr(source, "is_fermionic", False) and flips_parity(stacked(parts[-1])).all()
        )
    # A spectrum's integral starts at time zero.
    lacks_zero = len(np.unique(times)) > 2 and bool(times.all())
    whole = Quench(driven, start, np.append(times, [0.0] * lacks_zero), sum(parts, ()), np.inf)
    whole = with_short_hops(whole, is_routed=record.device.is_routed)
    *read, own = zip(whole.observables[::2], whole.observables[1::2], strict=True)
    bracket = bool(retarded) * (1 if fermionic else -1)
    branches = branches_of(whole.hamiltonian, gates_of(whole.state), read, own, bracket)
    # That time has no error, and must not count in a mean square.
    scale = (len(times) / len(whole.times)) ** 0.5 if request.metric == "rms" else 1.0
    stricter = replace(request, error=scale * request.error)
    summands = _summands(branches or [_nothing(whole)], whole.times, stricter, record)
    experiment = CorrelatorExperiment(
        times, names, positions, bool(retarded), request.error, are_real(driven, parts), summands
    )
    if not request.has_target:
        experiment.error = replace(whole, metric=request.metric).overall(experiment.errors)
    if request.max_layers is not None and experiment.num_layers > request.max_layers:
        raise ValueError(
            f"max_layers={request.max_layers} cannot be met: the circuits of this source's "
            f"{len(summands)} parts need {experiment.num_layers} layers together"
        )
    return experiment


def _one_source(source: Any, spin_order: str) -> Any:
    try:
        found = listed(read_observables(source, spin_order))
    except TypeError as error:
        raise TypeError(str(error).replace("observable 0", "the source")) from None
    if len(found) > 1:
        raise TypeError(f"the source must be one operator, not {len(found)}: add them up")
    return found[0]


def _complex(operators: Sequence[Any], register: Register) -> list[Complex]:
    """Return the Hermitian parts of the observables, and then of the source."""
    found = []
    for place, each in enumerate(operators):
        name = "the source" if place == len(operators) - 1 else f"observable {place}"
        if isinstance(each, CircuitState) or (
            isinstance(each, SparseObservable) and Projected.of(each)
        ):
            raise ValueError(
                f"{name} is a projector on a state or on over 8 qubits: only plan_dynamics takes it"
            )
        found.append(hermitian_parts([each], register))
        require_width(name, found[-1][0], register.width)
    return found


def _middle(operator: Complex) -> float:
    """Return the mean of the qubits that an operator flips or, if there are none, acts on."""
    terms = stacked(operator)
    flipped = unpack_bits(terms.x, terms.num_qubits).any(axis=0)
    qubits = np.flatnonzero(flipped if flipped.any() else terms.support())
    return float(qubits.mean()) if len(qubits) else 0.0


def _nothing(quench: Quench) -> Branch:
    """Return a branch without circuits, for a correlator that is zero."""
    zero = quench.observables[0].take(np.empty(0, int))
    return Branch(quench.hamiltonian, gates_of(quench.state), (zero,), np.zeros(1, int), 1.0)


def _summands(
    branches: Sequence[Branch], times: np.ndarray, request: Request, record: Options
) -> list[Summand]:
    """Plan each branch, with a share of the error that is in proportion to its weight."""
    total, found = sum(each.weight for each in branches), []
    for branch in branches:
        if branch.ancilla is not None:
            try:
                record.device.require_room(branch.ancilla + 1)
            except ValueError as error:
                raise ValueError(f"{error}, with the ancilla: retarded=True needs none") from None
        share, state = branch.weight / total, branch.state
        own = request.share(share)
        quench = Quench(
            branch.hamiltonian,
            state if len(state.pairs) else GivenState(state.factors),
            times,
            branch.observables,
            own.error_for(branch.observables),
            metric=request.metric,
            ancilla=branch.ancilla,
        )
        # The source may take the state out of its sector.
        changes = modelled(state, branch.hamiltonian.terms) | {"electrons": None}
        options = record.replace(**changes, max_gates=max(1, record.max_gates // len(branches)))
        names = list(map(str, branch.slots))
        found.append(
            Summand(
                own.planned(
                    quench,
                    names,
                    options,
                    centre=branch.centre,
                    effort=_EFFORT,
                    share=1 / len(branches),
                ),
                branch.slots,
                share,
            )
        )
    return found
