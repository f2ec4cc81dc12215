import shutil
import zipfile

import h5py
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
