import shutil
import zipfile

import h5py
import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.hamiltonians import from_integral_file, from_pauli_text, load
from qiskit_avgdrift.hamiltonians.electronic import femoco_path
from qiskit_avgdrift.hamiltonians.sources import read_source
from tests.helpers import assert_same_operator, lowest_energy

DATA = femoco_path().parents[2] / "testing" / "data"


@pytest.mark.parametrize(
    ("name", "pairs"), [("H2_sto-3g_singlet_0.7414", 1), ("H1-Li1_sto-3g_singlet_1.45", 2)]
)
def test_openfermions_molecules(name, pairs):
    path = DATA / f"{name}.hdf5"
    with h5py.File(path) as file:
        expected = file["fci_energy"][()]
    assert lowest_energy(from_integral_file(path), 2 * pairs) == pytest.approx(expected, abs=1e-7)
    assert read_source(path).electrons == (pairs, pairs)


def test_a_molecule_saved_before_its_scf(tmp_path):
    path = shutil.copyfile(DATA / "H2_sto-3g_singlet_0.7414.hdf5", tmp_path / "h2.hdf5")
    with h5py.File(path, "r+") as file:
        del file["two_body_integrals"]
        file["two_body_integrals"] = False
    with pytest.raises(ValueError, match="saved without two_body_integrals"):
        load(path)


def test_hamlib(tmp_path):
    path = tmp_path / "library.hdf5"
    with h5py.File(path, "w") as file:
        file.attrs["version"] = "1"
        file["tfim/n-3"] = "(0.5+0j) [X0] +\n-1.0 [Z0 Z1]"
        file["tfim/n-3"].attrs["nqubits"] = 3
        file["other"] = b"2.0 [Y0]"
    with pytest.raises(ValueError, match="set key to one of other, tfim/n-3"):
        load(path)
    with pytest.raises(ValueError, match="no operator 'tfim': set key to one of tfim/n-3"):
        load(path, key="tfim")
    with zipfile.ZipFile(tmp_path / "library.zip", "w") as archive:
        archive.write(path, path.name)
    expected = SparsePauliOp(["IIX", "IZZ"], [0.5, -1])
    assert_same_operator(from_pauli_text(path, key="/tfim/n-3"), expected)
    assert_same_operator(load(tmp_path / "library.zip", key="tfim/n-3"), expected)


@pytest.mark.parametrize(
    ("shapes", "layout"),
    [
        ({"FOCK_INDEX": (2, 2), "TWO_EL_INT_INDEX": (6, 4), "TWO_EL_INT_VALUES": 6}, "OpenMolcas"),
        (
            {
                "mo_1e_int/mo_1e_int_core_hamiltonian": (2, 2),
                "mo_2e_int/mo_2e_int_eri_indices": 24,
                "mo_2e_int/mo_2e_int_eri_values": 6,
            },
            "TREXIO",
        ),
        ({"Hamiltonian/hcore": (2, 2), "Hamiltonian/DenseFactorized/L": (4, 3)}, "QMCPACK"),
        ({"hcore": 4, "chol": 12, "energy_core": ()}, "Cholesky"),
        ({"hcore": (2, 2), "LXmn": (3, 2, 2)}, "Cholesky"),
        ({"h1": (2, 2), "eri_indices": (5, 4), "eri_values": 5}, "lists of indices"),
        ({"h1": (2, 2), "eri": (5, 2, 2)}, "only whole arrays"),
        ({"h1": (2, 2), "factors": (4, 5)}, "only whole arrays"),
        ({"a": 4, "b": 20}, "only whole arrays"),
    ],
)
def test_integrals_that_cannot_be_read_point_to_fcidump(tmp_path, shapes, layout):
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file.update({name: np.ones(shape) for name, shape in shapes.items()})
    for read in (load, from_integral_file):
        with pytest.raises(ValueError, match=f"{layout}.*FCIDUMP") as caught:
            read(tmp_path / "file.h5")
        assert "set " not in str(caught.value)


def test_whole_integrals_beside_their_factors_are_read(tmp_path):
    path = tmp_path / "file.npz"
    np.savez(path, h1=[[-1.0]], eri_from_chol=[[[[4.0]]]], chol=[2.0], ecore=0.0)
    with pytest.raises(ValueError, match="set two_body to one of"):
        load(path)
    expected = SparsePauliOp(["IZ", "ZI", "ZZ"], [-0.5, -0.5, 1])
    assert_same_operator(load(path, two_body="eri_from_chol"), expected)
