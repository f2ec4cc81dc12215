"""Complex, fourfold and spin-orbital integrals, through every way in."""

import itertools
from functools import cache, reduce

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_avgdrift.hamiltonians import from_fcidump, from_integrals, from_qiskit_nature, load
from qiskit_avgdrift.hamiltonians.sources import read_source
from qiskit_avgdrift.operators.fermions import majorana_arrays
from tests.helpers import assert_same_operator, lowest_energy, random_integrals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def hermitian(size, seed, imaginary=1j):
    rng = np.random.default_rng(seed)
    one, two = (
        rng.normal(size=[size] * rank) + imaginary * rng.normal(size=[size] * rank)
        for rank in (2, 4)
    )
    two = two + two.transpose(2, 3, 0, 1)
    return one + one.conj().T, two + two.conj().transpose(1, 0, 3, 2)


def dense(one, two):
    """The Hamiltonian over spin orbitals, from Kronecker products."""
    size, lower, z = len(one), np.array([[0, 1], [0, 0]]), np.diag([1, -1])
    a = np.array(
        [reduce(np.kron, [np.eye(2 ** (size - 1 - p)), lower] + [z] * p) for p in range(size)]
    )
    hops = np.einsum("pji,qjk->pqik", a, a)
    kinetic = np.tensordot(one - np.einsum("prrq->pq", two) / 2, hops)
    return kinetic + (hops @ np.tensordot(two, hops)).sum(axis=(0, 1)) / 2


def with_spin(one, two, order="interleaved"):
    spin = np.eye(2), np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2))
    pairs = zip((one, two), spin, strict=True)
    return [np.kron(a, s) if order == "interleaved" else np.kron(s, a) for a, s in pairs]


def dump(path, one, two, flags="", keep=lambda p, q, r, s: True, form="{0.real:.17e}"):
    lines = [f"&FCI NORB={len(one)},NELEC=2,MS2=0,{flags}\n&END"]
    for array in (two, one):
        for place in zip(*np.nonzero(abs(array) > 1e-13), strict=True):
            if array is one or keep(*place):
                indices = [*(p + 1 for p in place), 0, 0][:4]
                lines.append(f"{form.format(array[place])} {' '.join(map(str, indices))}")
    path.write_text("\n".join([*lines, f"{form.format(0j)} 0 0 0 0"]))
    return path


def fourfold_unique(p, q, r, s):
    return (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p))


def eightfold_unique(p, q, r, s):
    return p >= q and r >= s and (p, q) >= (r, s)


def momentum_ring(size=3):
    p, q, r, s = np.ogrid[:size, :size, :size, :size]
    return np.diag(-2 * np.cos(2 * np.pi * np.arange(size) / size)), 2.0 * (
        (p - q + r - s) % size == 0
    )


@cache
def hydrogens(method, atom="H 0 0 0; H 0 0 0.9; H 0 1.1 0.3"):
    """Integrals of H3 over spatial orbitals (ROHF) or interleaved spin orbitals."""
    field = getattr(scf, method)(gto.M(atom=atom, spin=1, verbose=0)).run()
    hcore, eri = scf.hf.get_hcore(field.mol), ao2mo.restore(1, field.mol.intor("int2e"), 3)
    if method == "ROHF":
        return rotated(hcore, eri, field.mo_coeff)
    orbitals = sum(np.kron(c, np.diag(s)) for c, s in zip(field.mo_coeff, np.eye(2), strict=True))
    return rotated(*with_spin(hcore, eri), orbitals)


def rotated(one, two, c):
    two = np.einsum("pqrs,pa,qb,rc,sd->abcd", two, c.conj(), c, c.conj(), c, optimize=True)
    return c.conj().T @ one @ c, two


def unitary(size, seed):
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_hermitian_integrals_match_dense_matrices(imaginary):
    one, two = hermitian(3, 1, imaginary)
    np.testing.assert_allclose(
        from_integrals(one, two).to_matrix(), dense(*with_spin(one, two)), atol=1e-10
    )
    one, two = hermitian(5, 2, imaginary)
    np.testing.assert_allclose(
        from_integrals(one, two, spin_orbitals=True).to_matrix(), dense(one, two), atol=1e-10
    )


def test_complex_unrestricted_integrals_match_qiskit_nature():
    (ha, aa), (hb, bb), (_, ba) = (hermitian(2, seed) for seed in range(3))
    ba = ba * np.array([[1, 2], [2, 3]])
    arrays = [a if a.ndim == 2 else np.einsum("pqrs->prsq", a) for a in (ha, aa, hb, bb, ba)]
    energy = ElectronicEnergy.from_raw_integrals(*arrays, validate=False, auto_index_order=False)
    expected = JordanWignerMapper().map(energy.second_q_op())
    assert_same_operator(from_qiskit_nature(energy), expected)
    restricted = ElectronicEnergy.from_raw_integrals(*arrays[:2], auto_index_order=False)
    expected = JordanWignerMapper().map(restricted.second_q_op())
    assert_same_operator(from_qiskit_nature(restricted), expected)


def test_complex_unrestricted_integrals_match_dense_matrices():
    (ha, aa), (hb, bb), (_, ab) = (hermitian(2, seed) for seed in range(3))
    ab = ab * np.array([[1, 2], [2, 3]])
    one, two, a, b = np.zeros((4, 4), complex), np.zeros([4] * 4, complex), slice(2), slice(2, 4)
    one[a, a], one[b, b], two[a, a, a, a], two[b, b, b, b] = ha, hb, aa, bb
    two[a, a, b, b], two[b, b, a, a] = ab, ab.transpose(2, 3, 0, 1)
    ours = from_integrals([ha, hb], [aa, ab, bb], spin_order="blocked")
    np.testing.assert_allclose(ours.to_matrix(), dense(one, two), atol=1e-10)


def test_threads_and_the_kernel_change_nothing(monkeypatch):
    one, two = random_integrals(33, seed=0)
    two *= abs(two) > 9
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    expected = from_integrals(one, two, packed=True)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    monkeypatch.setattr(majorana_arrays, "_MIN_COMPILED_TERMS", 0)
    assert len(expected) > 2000
    assert from_integrals(one, two, packed=True).fingerprint() == expected.fingerprint()


@pytest.mark.parametrize(
    ("flags", "keep"),
    [("ITGENERAL=1", None), ("IGENERAL=1", None), ("", None), ("ITGENERAL=1", fourfold_unique)],
)
def test_momentum_orbitals(tmp_path, flags, keep):
    path = dump(tmp_path / "dump", *momentum_ring(), flags, keep or (lambda *_: True))
    assert lowest_energy(load(path), 2) == pytest.approx(-2.898979, abs=1e-6)


def test_momentum_orbitals_as_arrays(tmp_path):
    one, two = momentum_ring()
    np.savez(tmp_path / "ring.npz", h1=one, eri=two)
    for operator in (from_integrals(one, two), load(tmp_path / "ring.npz")):
        assert lowest_energy(operator, 2) == pytest.approx(-2.898979, abs=1e-6)


@pytest.mark.parametrize("integrals", [momentum_ring(), momentum_ring(4), hermitian(3, 4, 0)])
def test_an_open_symmetry_names_its_option(tmp_path, integrals):
    path = dump(tmp_path / "dump", *integrals, keep=fourfold_unique)
    with pytest.raises(ValueError, match="symmetry=4"):
        load(path)
    assert_same_operator(load(path, symmetry=4), from_integrals(*integrals))


@pytest.mark.parametrize("flags", ["", "ITGENERAL=1"])
def test_packed_real_orbitals_stay_eightfold(tmp_path, flags):
    path = dump(tmp_path / "dump", *hydrogens("ROHF"), flags, eightfold_unique)
    assert_same_operator(load(path), from_integrals(*hydrogens("ROHF")))


def test_renumbered_real_orbitals_stay_eightfold(tmp_path):
    rank = np.array([1, 2, 0])
    path = dump(
        tmp_path / "dump", *hydrogens("ROHF"), keep=lambda *at: eightfold_unique(*rank[list(at)])
    )
    assert_same_operator(load(path), from_integrals(*hydrogens("ROHF")))


@pytest.mark.parametrize("form", ["{0.real:.17e} {0.imag:.17e}", "( {0.real:.17e},{0.imag:.17e})"])
def test_complex_records(tmp_path, form):
    for integrals, keep in (
        (hermitian(3, 5), fourfold_unique),
        (hydrogens("ROHF"), eightfold_unique),
    ):
        path = dump(tmp_path / "dump", *integrals, keep=keep, form=form)
        assert_same_operator(from_fcidump(path), from_integrals(*integrals))


@pytest.mark.parametrize("order", ["physicists", "openfermion"])
@pytest.mark.parametrize("kind", ["real", "complex", "Lz"])
def test_other_index_orders_are_noticed(order, kind):
    one, two = hydrogens("ROHF")
    if kind == "complex":
        one, two = rotated(one, two, unitary(3, 0))
    if kind == "Lz":
        one, two = np.eye(3), ao2mo.restore(1, gto.M(atom="Ne").intor("int2e"), 5)[2:, 2:, 2:, 2:]
        one, two = rotated(one, two, np.array([[1, 1, 0], [1j, -1j, 0], [0, 0, 2**0.5]]) / 2**0.5)
    given = np.einsum({"physicists": "prqs->pqrs", "openfermion": "psqr->pqrs"}[order], two)
    with pytest.raises(ValueError, match="index_order"):
        from_integrals(one, given)
    assert_same_operator(from_integrals(one, given, index_order=order), from_integrals(one, two))


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("flags", ["", "IGENERAL=1", "UHF=.TRUE.", "TREL=.TRUE."])
@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
def test_spin_orbitals_are_found(tmp_path, order, flags, spin_order):
    path = dump(tmp_path / "dump", *with_spin(*hydrogens("ROHF"), order), flags)
    terms, electrons = read_source(path, spin_order=spin_order)
    expected = from_integrals(*hydrogens("ROHF"), spin_order=spin_order)
    assert_same_operator(terms.to_sparse_pauli_op(), expected)
    assert electrons == (1, 1)


@pytest.mark.parametrize("kind", ["unrestricted", "tilted", "mixed", "shuffled"])
def test_spin_orbitals_without_equal_partners(tmp_path, kind):
    one, two = hydrogens("UHF") if kind == "unrestricted" else with_spin(*hydrogens("ROHF"))
    turns = {
        "tilted": sum(np.kron(np.diag(row), unitary(2, p)) for p, row in enumerate(np.eye(3))),
        "mixed": unitary(6, 1),
        "shuffled": np.eye(6)[:, [0, 2, 3, 4, 5, 1]],
    }
    one, two = rotated(one, two, turns.get(kind, np.eye(6)))
    path = dump(tmp_path / "dump", one, two, form="{0.real:.17e} {0.imag:.17e}")
    for operator in (load(path), from_integrals(one, two)):
        np.testing.assert_allclose(operator.to_matrix(), dense(one, two), atol=1e-9)
    assert load(path, spin_orbitals=False).num_qubits == 12


def lattice(size, on_site, neighbour, exchange=0.0):
    hops, two = np.eye(size, k=1) + np.eye(size, k=-1), np.zeros([size] * 4)
    for p, q in itertools.product(range(size), repeat=2):
        two[p, q, p, q] = two[p, q, q, p] = exchange * hops[p, q]
        two[p, p, q, q] = on_site if p == q else neighbour * hops[p, q]
    return -hops, two


@pytest.mark.parametrize(
    "integrals",
    [
        lattice(2, 4, 0),
        lattice(4, 4, 4),
        lattice(2, 4, 4),
        lattice(4, 0, 1),
        lattice(4, 0, 0),
        lattice(2, 4, 3.9, 0.05),
        (np.eye(2), lattice(2, 4, 3.8, 0.1)[1]),
        momentum_ring(4),
    ],
)
def test_models_raise_no_false_alarm(tmp_path, integrals):
    assert load(dump(tmp_path / "dump", *integrals)).num_qubits == 2 * len(integrals[0])


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("self_repulsion", [0, 1])
def test_a_model_over_spin_orbitals_names_its_option(tmp_path, order, self_repulsion):
    one, two = with_spin(*lattice(3, 4, 0), order)
    np.einsum("pppp->p", two)[:] *= self_repulsion
    path = dump(tmp_path / "dump", one, two)
    with pytest.raises(ValueError, match=r"spin orbitals.*set spin_orbitals"):
        load(path)
    assert_same_operator(load(path, spin_orbitals=order), load("hubbard:3:interaction=4"))


def test_partners_are_laid_out_when_spins_mix():
    one, two = hermitian(4, 7)
    swap = np.eye(4)[[0, 2, 1, 3]]
    blocked = from_integrals(one, two, spin_orbitals="interleaved", spin_order="blocked")
    assert_same_operator(blocked, SparsePauliOp.from_operator(dense(*rotated(one, two, swap))))
    with pytest.raises(ValueError, match="partners"):
        from_integrals(one, two, spin_orbitals=True, spin_order="blocked")


COMPLEX = "{0.real:.17e} {0.imag:.17e}"


def test_adjoint_records_may_differ_by_rounding(tmp_path):
    one, two = hermitian(3, seed=4)
    expected = from_integrals(one, two, index_order="chemists")

    def read(gap, **options):
        # An anti-Hermitian change, which the mean of the copies takes out again.
        noisy = (array + 0.5j * gap for array in (one, two))
        return from_fcidump(dump(tmp_path / "dump", *noisy, form=COMPLEX), **options)

    assert_same_operator(read(6e-7), expected)
    with pytest.warns(UserWarning, match=r"line \d+: .*e-06, which is taken for rounding"):
        assert_same_operator(read(8e-6), expected)
    with pytest.raises(ValueError, match=r"line \d+: .* 0.00[12]; .*set tolerance="):
        read(2e-3)
    with pytest.raises(ValueError, match="set tolerance="):
        read(6e-7, tolerance=1e-8)
    assert_same_operator(read(2e-3, tolerance=3e-3), expected)
    with pytest.raises(ValueError, match="tolerance must"):
        read(0, tolerance=-1)


def test_imaginary_round_off_does_not_hide_an_eightfold_listing(tmp_path):
    (one, _), (two, *_) = random_integrals(3, seed=1)
    for keep in (eightfold_unique, fourfold_unique):
        path = dump(tmp_path / "dump", one, two + 1e-9j, keep=keep, form=COMPLEX)
        assert_same_operator(from_fcidump(path), from_integrals(one, two), atol=1e-8)


def test_symlz_settles_the_symmetry(tmp_path):
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", symmetry=True, verbose=0)).run()
    turn = np.eye(4, dtype=complex)
    turn[2:, 2:] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    orbitals, flags = field.mo_coeff[:, 1:5], "SYML=4*-20,SYMLZ=2*0,\n 1,-1,ISYM=1"
    one = orbitals.T @ field.get_hcore() @ orbitals
    two = ao2mo.restore(1, ao2mo.full(field.mol, orbitals), 4)
    with pytest.raises(ValueError, match="does not conserve the Lz"):
        from_fcidump(dump(tmp_path / "dump", one, two, flags, eightfold_unique))
    assert_same_operator(from_fcidump(tmp_path / "dump", symmetry=8), from_integrals(one, two))
    two = np.einsum("pqrs,pa,qb,rc,sd->abcd", two, *(turn.conj(), turn) * 2).real
    momenta = (0, 0, 1, -1)

    def shortest(p, q, r, s):
        return (eightfold_unique if momenta[p] == momenta[q] else fourfold_unique)(p, q, r, s)

    for keep in (fourfold_unique, shortest):
        found = from_fcidump(dump(tmp_path / "dump", one, two, flags, keep))
        assert_same_operator(found, from_integrals(one, two, index_order="chemists"))
    with pytest.raises(ValueError, match="SYMLZ has 2 values"):
        from_fcidump(dump(tmp_path / "dump", one, two, "SYMLZ=1,-1"))
