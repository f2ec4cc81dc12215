"""The Hamiltonian, the observables and the state of one question, read onto the same qubits."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.objects import object_integrals
from qiskit_avgdrift.interfaces.ci_states import may_be_ci_state, read_ci_state, require_order_of
from qiskit_avgdrift.interfaces.grouping import read_arguments
from qiskit_avgdrift.interfaces.operator_arguments import as_driven, has_drives, parts_with_drives
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.state_arguments import as_start, modelled
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.pauli.convert import hermitian_sum, summands_of
from qiskit_avgdrift.operators.pauli.register import Register, shared_register
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.given import GivenState, StateLike


class Arguments(NamedTuple):
    """A user's Hamiltonian and state, the qubits that all operators share, and a record."""

    hamiltonian: Driven
    state: GivenState | CircuitState
    register: Register
    options: Options


def spin_order_in(given: Mapping[str, Any]) -> str:
    """Return the order of spins that some options name, or raise ``ValueError``."""
    return Options(spin_order=given.get("spin_order", "interleaved")).spin_order


def read_system(
    hamiltonian: Any,
    observables: Sequence[Any],
    times: np.ndarray,
    state: StateLike | None,
    given: Mapping[str, Any],
    allowed: Collection[str],
    args: Mapping[str, Any] | None = None,
) -> Arguments:
    """Read the arguments of ``plan_dynamics``, where ``given`` holds options that are allowed.

    The ``observables`` are those that ``read_observables`` has recognized.
    """
    order, given = spin_order_in(given), dict(given)
    start = None if state is None or may_be_ci_state(state) else as_start(state)
    electrons = given.get("electrons")
    is_driven, pairs = has_drives(hamiltonian), []
    for part, drive in parts_with_drives(hamiltonian) if is_driven else [(hamiltonian, 1.0)]:
        if integrals := object_integrals(part):
            part = jordan_wigner(integrals, order)
            electrons = integrals.electrons if electrons is None else electrons
        pairs.append((summands_of(part, order), drive))
    if start == "hartree_fock":
        given["electrons"] = electrons
    elif start is None and state is not None:
        least = shared_register([summands for summands, _ in pairs], observables, None).width
        start = as_start(state := read_ci_state(state, least, electrons, order))
    width = getattr(start, "num_qubits", None)
    register = shared_register([summands for summands, _ in pairs], observables, width)
    if is_driven:
        driven = as_driven(pairs, times, order, register, args)
    else:
        driven = Driven([hermitian_sum(pairs[0][0], register)])
    require_order_of(state, driven.terms, order)
    if isinstance(start, CircuitState):
        given |= modelled(start, driven.terms)
    else:
        given["state"] = "0" * register.width if start is None else start
    names = dict.fromkeys((*allowed, "cost", "backend", "state", "electrons"))
    options = read_arguments(driven.terms, given, names)[1]
    options.device.require_room(register.width)
    known = options.inputs(driven.parts[0].num_qubits).state
    if (own := start if isinstance(start, CircuitState) else known) is None:
        raise ValueError("observables need one state: give a label, a Statevector or a circuit")
    return Arguments(driven, own, register, options)
