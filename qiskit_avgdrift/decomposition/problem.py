"""A Hamiltonian with what is known of its inputs, and the equivalent sums that this allows."""

from __future__ import annotations

from qiskit_avgdrift.decomposition.cache import Cache
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.prediction.moments import Evolving

_recent: Cache[Problem] = Cache(4)


class Problem(Evolving):
    """What is worked out once, whichever groupings are then tried."""

    @staticmethod
    def of(terms: PauliSum, fingerprint: bytes, options: Options) -> Problem:
        """Return the problem, from the recent ones if it is among them."""
        key = (fingerprint, options.key(("state", "electrons", "spin_order")))
        return _recent.get(
            key, len(terms), lambda: Problem(terms, options.inputs(terms.num_qubits))
        )

    @staticmethod
    def forget() -> None:
        """Forget the recent problems."""
        _recent.clear()
