import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from qiskit.quantum_info import Statevector

from qiskit_avgdrift import hartree_fock_state
from qiskit_avgdrift.hamiltonians import load, molecule
from tests.helpers import assert_same_operator, cached_molecule, lowest_energy

LIH = "Li 0 0 0; H 0 0 1.45"


def hartree_fock(atom, **options):
    return scf.RHF(gto.M(atom=atom, verbose=0, **options)).run(conv_tol=1e-12)


@pytest.mark.parametrize(
    ("name", "qubits", "terms", "l1_norm"),
    [  # From Morisaki and Fujii.
        ("H2", 4, 14, 1.89449),
        ("LiH", 12, 630, 12.36917),
        ("BeH2", 14, 665, 21.51514),
        ("H2O", 14, 1085, 71.99818),
    ],
)
def test_the_papers_molecules(name, qubits, terms, l1_norm):
    packed = cached_molecule(name, packed=True)
    assert (packed.num_qubits, len(packed)) == (qubits, terms)
    assert packed.l1_norm == pytest.approx(l1_norm, abs=1e-5)


@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
def test_energies_match_pyscf(spin_order):
    field, operator = hartree_fock(LIH), molecule(LIH, spin_order=spin_order)
    assert lowest_energy(operator, 4) == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)
    state = Statevector(hartree_fock_state(12, 4, spin_order=spin_order))
    assert state.expectation_value(operator).real == pytest.approx(field.e_tot, abs=1e-8)


def test_charge_and_spin():
    chain = "H 0 0 0; H 0 0 0.9; H 0 0 1.9; H 0 0 3"
    expected = fci.FCI(hartree_fock(chain, charge=1, spin=1)).kernel()[0]
    assert lowest_energy(molecule(chain, charge=1, spin=1), 3) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "size"), [({"frozen_core": True}, 5), ({"active_space": (2, 2)}, 2)]
)
def test_active_spaces_match_casci(options, size):
    operator, expected = (
        molecule(LIH, **options),
        mcscf.CASCI(hartree_fock(LIH), size, 2).kernel()[0],
    )
    assert operator.num_qubits == 2 * size
    assert lowest_energy(operator, 2) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("align", [False, True])
def test_degenerate_orbitals_do_not_follow_rounding(align):
    here = molecule("N 0 0 0; N 0 0 1.1", align_orbitals=align)
    there = molecule("N 0.3 0.1 0.7; N 0.3 0.1 1.8", align_orbitals=align)
    assert_same_operator(here, there, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("2\nhydrogen\nH 0 0 0\nH 0 0 0.735\n", "utf-8"),
        ("2\r\n\r\nh\t0\t0\t0\r\nh\t0\t0\t7.35D-1", "utf-16"),
        ("2\nH 0 0 0\n\nH 0 0 0.735\n\n", "utf-8-sig"),
        ("1 0 0 0\n1 0 0 0.735", "utf-8"),
    ],
)
def test_xyz_files(tmp_path, text, encoding):
    path = tmp_path / "h2.xyz"
    path.write_bytes(text.encode(encoding))
    assert_same_operator(molecule(path), cached_molecule("H2"))
    assert_same_operator(load(str(path)), cached_molecule("H2"))


@pytest.mark.parametrize(
    ("geometry", "options", "cause"),
    [
        ("water", {}, "unknown molecule"),
        ("H 0 0 0; H 0 0", {}, "line 2"),
        ("3\n\nH 0 0 0\nH 0 0 1", {}, "3 announced"),
        ("99999999999\n\nH 0 0 0", {}, "announced"),
        ("H 0 0 0; Qq 0 0 1", {}, "not a chemical element"),
        ("H 0 0 0; H 0 0 0", {}, "apart"),
        ("H 0 0 0", {}, "spin"),
        ("H2", {"basis": "nonesuch"}, "no basis"),
        ("LiH", {"active_space": (3, 2)}, "does not fit"),
    ],
)
def test_bad_molecules_are_refused(geometry, options, cause):
    with pytest.raises(ValueError, match=cause):
        molecule(geometry, **options)


def test_an_scf_that_does_not_converge_is_an_error():
    with pytest.raises(RuntimeError, match="did not converge"):
        molecule("H2O", max_cycles=2)


def test_one_input_gives_one_hamiltonian():
    assert np.array_equal(molecule("NH3").coeffs, molecule("NH3").coeffs)
