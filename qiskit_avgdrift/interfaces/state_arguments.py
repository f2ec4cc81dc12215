"""A user's state of any width, read as a product and gates wherever it is a circuit."""

from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.circuit_states import (
    MAX_STATE_GATES,
    CircuitState,
    NotGatesAlone,
    state_of_circuit,
)
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.operators.states.given import (
    GivenState,
    StateLike,
    as_state,
    holds_formula,
    smallest_form,
)
from qiskit_avgdrift.operators.states.preparation import is_sparse, preparation, sparse_preparation
from qiskit_avgdrift.simulation.statevectors.pair_gates import vector_of

#: Up to so many qubits an entangled state is also held as its vector, for the analytic model.
VECTOR_QUBITS = 26
# On a wider lattice, patches estimate errors better than that model does.
_VECTOR_SITES = 20
# A narrow circuit of more gates is read as its vector alone, which is quicker.
_SHORT = 20_000
# Preparing a vector takes about one two-qubit gate for each amplitude, and 2 ms to plan with it.
_MOST_AMPLITUDES = 2**16
# So many determinants take some 150,000 two-qubit gates.
_MOST_DETERMINANTS = 2048


def require_state_width(state: CircuitState, terms: PauliSum) -> None:
    """Raise ``ValueError`` unless a state has the qubits of a Hamiltonian."""
    if state.num_qubits != terms.num_qubits:
        raise ValueError(
            f"the state has {state.num_qubits} qubits, and the Hamiltonian {terms.num_qubits}"
        )


def modelled(state: CircuitState, terms: PauliSum) -> dict[str, Any]:
    """Return the options that describe a state to the analytic model, which takes no gates.

    Random inputs stand in for an entangled state that is too wide for a vector.
    """
    require_state_width(state, terms)
    if not len(state.pairs):
        return {"state": GivenState(state.factors)}
    if state.num_qubits <= (_VECTOR_SITES if is_local(terms) else VECTOR_QUBITS):
        return {"state": smallest_form(vector_of(state))}
    return {"state": "haar", "electrons": None}


def as_start(state: StateLike | Determinants) -> str | GivenState | CircuitState:
    """Do what ``as_state`` does, but keep the gates of a circuit that entangles."""
    if isinstance(state, Determinants):
        return _start_of(state)
    if not isinstance(state, QuantumCircuit):
        return as_state(state)
    is_narrow, evolves = state.num_qubits <= VECTOR_QUBITS, holds_formula(state)
    if is_narrow and evolves:
        return as_state(state)
    try:
        made = state_of_circuit(state, _SHORT if is_narrow else MAX_STATE_GATES)
    except NotGatesAlone:
        if is_narrow:
            return as_state(state)
        raise
    if evolves:
        warn_user(
            "the state's circuit holds a PauliEvolutionGate, and is too wide for its exact "
            "evolution. The state is that of the gate's own synthesis, by default one Trotter step"
        )
    return made if len(made.pairs) else GivenState(made.factors)


def _start_of(state: Determinants) -> GivenState | CircuitState:
    if len(state) == 1 or state.num_qubits <= _VECTOR_SITES:
        return state.as_given()
    if len(state) > _MOST_DETERMINANTS:
        raise ValueError(
            f"the state has {len(state):,} determinants, and at most {_MOST_DETERMINANTS:,} are "
            f"prepared on over {_VECTOR_SITES} qubits: give the heaviest ones, as large_ci does"
        )
    return state_of_circuit(sparse_preparation(state.bits, state.amplitudes), MAX_STATE_GATES)


def gates_of(state: Any) -> CircuitState:
    """Return a circuit, or a state that was read, as a product and gates.

    Raises:
        ValueError: If it is a vector whose preparation would be too long.
    """
    if isinstance(state, GivenState):
        if state.is_product:
            return CircuitState(state.amplitudes)
        if len(state.amplitudes) > _MOST_AMPLITUDES and not is_sparse(state):
            raise ValueError(
                f"preparing this vector takes about {len(state.amplitudes):,} two-qubit gates, and "
                f"the limit is {_MOST_AMPLITUDES:,}: give a shallow circuit for the state"
            )
        state = preparation(state)
    return state if isinstance(state, CircuitState) else state_of_circuit(state, MAX_STATE_GATES)
