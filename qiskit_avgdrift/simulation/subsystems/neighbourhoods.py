"""The one rule by which the qubits of a subsystem are chosen: those that act most on its middle.

Patches of a lattice and active spaces of a molecule, for states, observables and fits, all grow
this way. Their users differ only in where they start, and in what they count as a coupling.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

#: The most qubits that a subsystem may have.
WIDEST_SUBSYSTEM = 22


def couplings_of(touched: csr_array, weights: np.ndarray) -> csr_array:
    """Return how strongly each two qubits are coupled, from the qubits of some weighted terms."""
    found = (touched.T @ (touched * weights[:, None])).tolil()
    found.setdiag(0)
    return csr_array(found)


def ranked_around(couplings: csr_array, seeds: np.ndarray) -> np.ndarray:
    r"""Return some qubits, then those that can act on them, by the weight of the paths there.

    The weight is the entry of :math:`e^C` for the couplings C, with the strongest scaled to one.
    As in a Lieb-Robinson bound, a path of n couplings counts by their product over n factorial.
    """
    couplings = couplings / (couplings.max() or 1.0)
    paths, total = np.zeros((2, couplings.shape[0]))
    paths[seeds], total[seeds] = 1.0, np.inf
    for length in range(1, WIDEST_SUBSYSTEM + 2):
        paths = couplings @ paths / length
        total += paths
    reached = np.flatnonzero(total)
    return reached[np.argsort(-total[reached], kind="stable")]
