import h5py
import numpy as np
import pytest
from pyscf import ao2mo
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_avgdrift import group_hamiltonian
from qiskit_avgdrift.hamiltonians import (
    from_integral_file,
    from_integrals,
    from_qiskit_nature,
    load,
)
from tests.helpers import assert_same_operator, random_integrals, terms_of

ONE, TWO = random_integrals(3, seed=1)


def test_jordan_wigner_matches_qiskit_nature_term_by_term():
    arrays = (ONE[0], TWO[0], ONE[1], TWO[2], TWO[1].transpose(2, 3, 0, 1))
    physicists = [a if a.ndim == 2 else np.einsum("pqrs->prsq", a) for a in arrays]
    energy = ElectronicEnergy.from_raw_integrals(*physicists, auto_index_order=False)
    expected = JordanWignerMapper().map(energy.second_q_op())
    assert terms_of(from_integrals(ONE, TWO, spin_order="blocked")) == pytest.approx(
        terms_of(expected)
    )
    assert_same_operator(from_qiskit_nature(energy), expected)
    interleaved = from_qiskit_nature(energy.second_q_op(), spin_order="interleaved")
    assert_same_operator(interleaved, from_integrals(ONE, TWO))


@pytest.mark.parametrize("method", [MethodType.ROHF, MethodType.UHF])
def test_qiskit_nature_problems(method):
    problem = PySCFDriver("H 0 0 0; H 0 0 0.8; H 0 0.2 1.9", spin=1, method=method).run()
    expected = JordanWignerMapper().map(problem.hamiltonian.second_q_op())
    expected += SparsePauliOp("I" * 6, problem.nuclear_repulsion_energy)
    assert_same_operator(from_qiskit_nature(problem), expected, atol=1e-7)
    with pytest.raises(TypeError, match="from_qiskit_nature"):
        group_hamiltonian(problem)


def test_general_fermionic_operators():
    half = FermionicOp({"+_0 -_2": 1 + 2j, "+_1 +_0": 0.5, "-_1 +_2 -_0": 0.2j, "": 2}, 3)
    operator = half + half.adjoint()
    assert_same_operator(from_qiskit_nature(operator), JordanWignerMapper().map(operator))
    with pytest.raises(ValueError, match="not Hermitian"):
        from_qiskit_nature(half)


@pytest.mark.parametrize(
    "mapper", [JordanWignerMapper(), ParityMapper((1, 1)), BravyiKitaevMapper()]
)
@pytest.mark.parametrize("grouping", ["sorted", "packets"])
def test_every_mappers_output_is_grouped(mapper, grouping):
    operator = mapper.map(ElectronicEnergy.from_raw_integrals(ONE[0], TWO[0]).second_q_op())
    decomposition = group_hamiltonian(operator, grouping)
    constant = SparsePauliOp("I" * operator.num_qubits, decomposition.hamiltonian.constant)
    assert_same_operator(sum(decomposition.groups, constant), operator)
    assert decomposition.improvement_factor > 1.5


@pytest.mark.parametrize("symmetry", [4, 8])
def test_packed_integrals(symmetry):
    packed = ao2mo.restore(symmetry, TWO[0], 3)
    assert_same_operator(from_integrals(ONE[0], packed), from_integrals(ONE[0], TWO[0]))


@pytest.mark.parametrize(
    ("one", "two", "cause"),
    [
        (ONE[0], TWO[0].transpose(0, 2, 1, 3), "physicists' order: pass"),
        (ONE[0], TWO[0].transpose(0, 2, 3, 1), "order: pass"),
        (np.triu(ONE[0]), TWO[0], "not symmetric"),
        (ONE[0] * 1j, TWO[0], "complex"),
        (ONE[0] * np.nan, TWO[0], "NaN"),
        (ONE[0], TWO[0][:2], "shape"),
    ],
)
def test_bad_integrals_are_refused(one, two, cause):
    with pytest.raises(ValueError, match=cause):
        from_integrals(one, two)


def write(path, **arrays):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    else:
        with h5py.File(path, "w") as file:
            file.update(arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_array_files(tmp_path, suffix):
    path, expected = tmp_path / f"integrals{suffix}", from_integrals(ONE[0], TWO[0], 1.5)
    assert_same_operator(load(write(path, h0=ONE[0], eri=TWO[0], ecore=1.5)), expected)
    assert_same_operator(load(write(path, h0=1.5, H1=ONE[0], h2=TWO[0])), expected)
    write(path, h1=ONE[0], v=TWO[0], shift=1.5)
    with pytest.raises(ValueError, match="has no two_body"):
        load(path)
    with pytest.warns(UserWarning, match="no constant"):
        from_integral_file(path, two_body="v")
    assert_same_operator(from_integral_file(path, two_body="v", constant="shift"), expected)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(ValueError, match="not a whole"):
        load(path)


def test_absurd_datasets_and_pickles_are_not_read(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("h1", (5000,) * 2, float, chunks=True)
        file.create_dataset("eri", (5000,) * 4, float, chunks=True)
    with pytest.raises(ValueError, match="number of orbitals"):
        load(tmp_path / "huge.h5")
    with pytest.raises(ValueError, match="allow_pickle"):
        load(write(tmp_path / "objects.npz", h1=np.array([{}]), eri=TWO[0]))
