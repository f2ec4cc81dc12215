"""Check FCIDUMP files written by other programs against their FCI energies.

They are public data under their own licences, kept outside the project. Give their folder.
"""

import sys
from pathlib import Path

import numpy as np

from qiskit_avgdrift.hamiltonians import from_fcidump

ELECTRONS_AND_ENERGY = {
    "molpro_rhf": (3, -3.278775346),
    "molpro_uhf": (3, -3.278775346),
    "openmolcas_h2": (2, -1.136970418),
    "psi4_h2o": (10, -75.012980183),
    "nature_oh_uhf": (9, -74.386834317),
    "qdk_n2_6e6o": (6, -108.735643095),
}

failed = False
for name, (electrons, expected) in ELECTRONS_AND_ENERGY.items():
    matrix = from_fcidump(Path(sys.argv[1]) / f"{name}.fcidump").to_matrix(sparse=True)
    sector = np.flatnonzero(np.bitwise_count(np.arange(matrix.shape[0])) == electrons)
    energy = np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[0]
    failed |= abs(energy - expected) > 1e-8
    print(f"{name:14} {energy:.9f}, expected {expected:.9f}")
sys.exit(int(failed))
