"""Choosing groups and probabilities for a cost."""

from __future__ import annotations

import threading
from typing import Any

from qiskit_avgdrift.decomposition.candidates import candidate_steps, step_costs
from qiskit_avgdrift.decomposition.core import Decomposition
from qiskit_avgdrift.decomposition.probabilities import Weights, probabilities_for
from qiskit_avgdrift.options import Options, lists_options, option_names
from qiskit_avgdrift.pauli import OperatorLike, PauliSum, as_pauli_sum
from qiskit_avgdrift.sampling import is_formula

_MEASURED_STEPS = 1000
_CACHED_DECOMPOSITIONS = 32
_CACHED_TERMS = 5_000_000


@lists_options(option_names("shapes"))
def group_hamiltonian(
    hamiltonian: OperatorLike, grouping: str = "sorted", weights: Weights = "hs", **options: Any
) -> Decomposition:
    """Cut a Hamiltonian into groups of commuting terms, and give each a probability.

    Args:
        hamiltonian: A ``SparsePauliOp``, ``Pauli``, ``SparseObservable``, :class:`PauliSum`, or a
            list of them to add up.
        grouping: ``"sorted"`` joins terms of similar size; ``"overlap"`` improves on that by
            letting groups share terms; ``"packets"`` is the paper's; ``"single"`` is plain qDRIFT.
        weights: ``"hs"`` for the probabilities that are best for the cost, which for Rz depth
            follow the Hilbert-Schmidt norms; ``"op"`` for operator norms; or a number for each
            group.
        cost: What to spend least of at a given bound: ``"rz_depth"``, ``"rz_count"``,
            ``"two_qubit"``, ``"t_count"``, or a mapping from those names to weights. With any
            cost but Rz depth alone, a group may take several Rz layers.
        effort: Scales how far the grouping searches, and about its time.
        coupling_map: The pairs of the Hamiltonian's qubits that may interact. It is followed only
            where the cost counts two-qubit gates.

    Raises:
        TypeError: If the Hamiltonian is of another type.
        ValueError: If it is not Hermitian and finite, an option is invalid, or the coupling map
            does not connect the qubits.
    """
    given = {"grouping": grouping, "weights": weights, **options}
    return decompose(as_pauli_sum(hamiltonian), Options.of(given, option_names("shapes")))


def decompose(terms: PauliSum, options: Options) -> Decomposition:
    """Do what :func:`group_hamiltonian` does, for a packed sum and a record of options."""
    if not terms.coeffs.all():
        terms = PauliSum.from_terms(
            terms.num_qubits, terms.x, terms.z, terms.coeffs, terms.constant
        )
    # The sampling shapes the groups only where a formula can share two-qubit gates among them.
    is_swept = is_formula(options.sampling) and options.cost.counts_two_qubit_gates
    options = options.replace(sampling="trotter2" if is_swept else "iid")
    key = (terms.fingerprint(), options.key(option_names("shapes")))
    return _cache.get(key) or _cache.put(key, _cheapest(terms, options))


def clear_cache() -> None:
    """Forget the recent decompositions, which are kept so that a Hamiltonian is grouped once."""
    _cache.entries = {}


class _Cache:
    """The newest decomposition, and as many before it as fit the limits."""

    def __init__(self) -> None:
        self.entries: dict[tuple, Decomposition] = {}
        self._lock = threading.Lock()

    def get(self, key: tuple) -> Decomposition | None:
        return self.entries.get(key)

    def put(self, key: tuple, decomposition: Decomposition) -> Decomposition:
        with self._lock:
            older = list(self.entries.items())[1 - _CACHED_DECOMPOSITIONS :]
            while sum(entry.num_terms for _, entry in older) > _CACHED_TERMS:
                del older[0]
            self.entries = dict([*older, (key, decomposition)])
        return decomposition


_cache = _Cache()


def _cheapest(terms: PauliSum, options: Options) -> Decomposition:
    """Return the candidate of least variance times cost of a step."""
    weights, cost, inputs = options.weights, options.cost, options.inputs(terms.num_qubits)
    # An array of weights would fit only one of the candidates, so it takes no part in choosing.
    rule = weights if isinstance(weights, str) else "hs"
    found = [
        Decomposition(steps, probabilities_for(steps.blocks, rule, costs), options.grouping, inputs)
        for steps in candidate_steps(terms, options)
        for costs in step_costs(steps, cost, options.grouping)
    ]

    def price(option: Decomposition) -> float:
        if any(cost._replace(rz_depth=0.0)):
            return option.variance * cost.of(option.resources(_MEASURED_STEPS))
        return option.variance

    best = found[0] if len(found) == 1 else min(reversed(found), key=price)
    if isinstance(weights, str):
        return best
    probabilities = probabilities_for(best.steps.blocks, weights)
    return Decomposition(best.steps, probabilities, best.grouping, inputs)
