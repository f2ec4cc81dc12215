"""A Hamiltonian with what is known of its inputs, and the equivalent sums that this allows."""

from __future__ import annotations

from qiskit_avgdrift.decomposition.cache import Cache
from qiskit_avgdrift.fermions.conservation import conserves, require_conserved
from qiskit_avgdrift.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.fermions.sectors import Sector
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.prediction.moments import Evolving

_recent: Cache[Problem] = Cache(4)


class Problem(Evolving):
    """What is worked out once, whichever groupings are then tried."""

    def __init__(self, terms: PauliSum, options: Options) -> None:
        super().__init__(terms, options.inputs(terms.num_qubits))
        self._spin_order = options.spin_order
        if self.inputs.sector is not None:
            require_conserved(terms, self.inputs.sector)
            if options.state == "hartree_fock":
                _check_spin_order(terms, options.spin_order)

    @staticmethod
    def of(terms: PauliSum, fingerprint: bytes, options: Options) -> Problem:
        """Return the problem, from the recent ones if it is among them."""
        key = (fingerprint, options.key(("state", "electrons", "spin_order")))
        return _recent.get(key, len(terms), lambda: Problem(terms, options))

    @staticmethod
    def forget() -> None:
        """Forget the recent problems."""
        _recent.clear()


def _check_spin_order(terms: PauliSum, order: str) -> None:
    """Refuse an order under which the Hartree-Fock state would silently be another determinant."""
    (other,) = set(SPIN_ORDERS) - {order}

    def fits(name: str) -> bool:
        return conserves(terms, Sector(terms.num_qubits, (0, 0), name))

    if not fits(order) and fits(other):
        raise ValueError(
            f"the Hamiltonian conserves spin only if its qubits are {other}, and not {order}: "
            f"give spin_order={other!r} for its Hartree-Fock state"
        )
