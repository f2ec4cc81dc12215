"""The Hamiltonian, the observables and the state of one question, read onto the same qubits."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.objects import object_integrals
from qiskit_avgdrift.interfaces.grouping import read_arguments
from qiskit_avgdrift.interfaces.operator_arguments import (
    as_driven,
    as_observables,
    has_drives,
    parts_with_drives,
    read_observables,
)
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.convert import hermitian_sum, summands_of
from qiskit_avgdrift.operators.pauli.register import shared_register
from qiskit_avgdrift.operators.states.given import StateLike, as_state


class Arguments(NamedTuple):
    """A user's arguments as packed operators, with the observables' names, and a record."""

    hamiltonian: Driven
    names: tuple[str, ...]
    observables: tuple[PauliSum, ...]
    options: Options


def read_system(
    hamiltonian: Any,
    observables: Any,
    times: np.ndarray,
    state: StateLike | None,
    given: Mapping[str, Any],
    allowed: Collection[str],
    args: Mapping[str, Any] | None = None,
) -> Arguments:
    """Read the arguments of ``plan_dynamics``, where ``given`` holds options that are allowed."""
    order = Options(spin_order=given.get("spin_order", "interleaved")).spin_order
    given, observables = dict(given), read_observables(observables, order)
    start = None if state is None else as_state(state)
    is_driven, pairs = has_drives(hamiltonian), []
    for part, drive in parts_with_drives(hamiltonian) if is_driven else [(hamiltonian, 1.0)]:
        if integrals := object_integrals(part):
            part = jordan_wigner(integrals, order)
            if start == "hartree_fock" and given.get("electrons") is None:
                given["electrons"] = integrals.electrons
        pairs.append((summands_of(part, order), drive))
    register = shared_register(
        [summands for summands, _ in pairs],
        list(observables.values() if isinstance(observables, dict) else observables),
        getattr(start, "num_qubits", None),
    )
    names, sums = as_observables(observables, register)
    if is_driven:
        driven = as_driven(pairs, times, order, register, args)
    else:
        driven = Driven([hermitian_sum(pairs[0][0], register)])
    given["state"] = "0" * register.width if start is None else start
    options = read_arguments(driven.terms, given, (*allowed, "cost", "backend", "state"))[1]
    options.device.require_room(register.width)
    return Arguments(driven, names, sums, options)
