"""A chemist's states, whose signs are held to PySCF's energy of the same vector."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import fci
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_addon_sqd.fermion import SCIState

from qiskit_avgdrift import group_hamiltonian, plan_dynamics, plan_samples
from qiskit_avgdrift.hamiltonians import from_integrals, hubbard
from qiskit_avgdrift.interfaces.ci_states import read_ci_state
from tests.experiments.samples.references import (
    distribution,
    evolved,
    spin_free_integrals,
    variation,
)

INTEGRALS, ELECTRONS = spin_free_integrals(4, 3), (3, 2)
VECTOR = np.random.default_rng(0).normal(size=(4, 6))
VECTOR /= np.linalg.norm(VECTOR)
ALPHA, BETA = (fci.cistring.make_strings(range(4), count) for count in ELECTRONS)
FORMS = {
    "matrix": VECTOR,
    "flat": VECTOR.ravel(),
    "lists": (3 * VECTOR).tolist(),
    "texts": fci.addons.large_ci(VECTOR, 4, ELECTRONS, 0),
    "orbitals": fci.addons.large_ci(VECTOR, 4, ELECTRONS, 0, return_strs=False),
    "integers": {(a, b): VECTOR[i, j] for i, a in enumerate(ALPHA) for j, b in enumerate(BETA)},
    "addon": SCIState(VECTOR, ALPHA, BETA, 4, ELECTRONS),
}


def energy_of(state, order):
    operator = from_integrals(*INTEGRALS, spin_order=order)
    found = group_hamiltonian(operator, state=state, electrons=ELECTRONS, spin_order=order)
    return Statevector(found.inputs.state.vector()).expectation_value(operator).real


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_has_the_energy_of_its_vector(form, order):
    expected = fci.direct_spin1.energy(*INTEGRALS, VECTOR, 4, ELECTRONS)
    assert energy_of(FORMS[form], order) == pytest.approx(expected)


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
def test_an_active_space_lies_above_the_other_electrons(order):
    inner, whole = np.random.default_rng(1).normal(size=(3, 3)), np.zeros((4, 6))
    places = (
        [list(strings).index(2 * own + 1) for own in fci.cistring.make_strings(range(3), count)]
        for strings, count in ((ALPHA, 2), (BETA, 1))
    )
    whole[np.ix_(*places)] = inner / np.linalg.norm(inner)
    expected = fci.direct_spin1.energy(*INTEGRALS, whole, 4, ELECTRONS)
    assert energy_of(SimpleNamespace(ci=inner, ncas=3, nelecas=(2, 1)), order) == pytest.approx(
        expected
    )


def test_labels_are_amplitudes_of_the_qubits():
    state = {"1001": 0.6, "0110": 0.8j, "0011": 0}
    vector = 0.6 * Statevector.from_label("1001") + 0.8j * Statevector.from_label("0110")
    (circuit,) = plan_samples(hubbard(2), state, times=0.7, error=0.01).circuits
    assert variation(distribution(circuit), evolved(hubbard(2), vector, 0.7)) < 0.01


def test_a_flat_vector_may_have_the_length_of_a_statevector():
    experiment = plan_dynamics(hubbard(2), 0, "IIIZ", [0.6, 0, 0, 0.8], electrons=2)
    assert experiment.run(StatevectorEstimator()).values[0, 0] == pytest.approx(0.64 - 0.36)


def test_the_wrong_order_of_spins_is_refused():
    operator = from_integrals(*INTEGRALS, spin_order="blocked")
    with pytest.raises(ValueError, match="give spin_order='blocked'"):
        plan_samples(operator, FORMS["texts"])
    with pytest.raises(ValueError, match="give spin_order='blocked'"):
        plan_dynamics(operator, 1, "I" * 7 + "Z", FORMS["texts"])


def test_a_wide_sum_needs_no_vector():
    # The singlet of two orbitals: its sign shows in a product of X on its four modes.
    state = [(1, [0], [19]), (1, [19], [0])]
    fields = SparsePauliOp.from_sparse_list([("Z", [k], 1) for k in range(40)], 40)
    for order, sign in (("interleaved", -1), ("blocked", 1)):
        modes = [0, 1, 38, 39] if order == "interleaved" else [0, 19, 20, 39]
        probe = SparsePauliOp.from_sparse_list([("XXXX", modes, 1)], 40)
        experiment = plan_dynamics(fields, 0, probe, state, spin_order=order)
        assert experiment.run(StatevectorEstimator()).values[0, 0] == pytest.approx(sign)


@pytest.mark.parametrize(
    ("state", "electrons", "message"),
    [
        (VECTOR, None, "give electrons"),
        (VECTOR.T, ELECTRONS, r"shape \(4, 6\) as a CI vector"),
        (0 * VECTOR, ELECTRONS, "not all zero"),
        (np.nan * VECTOR, ELECTRONS, "finite"),
        ({}, None, "needs determinants"),
        ({"0011": 1}, None, "no label of 8"),
        ({"00000011": "a"}, None, "a number as its coefficient"),
        ({3: 1}, None, "a label, or an alpha and a beta string"),
        ({((1, 0), (0,)): 1}, None, "must ascend"),
        ({(16, 1): 1}, None, "from 0 to 3"),
        ({(-1, 1): 1}, None, "neither the bits"),
        ({("0b11", 1): 1, ((0, 1), 1): 1}, None, "twice"),
        (SimpleNamespace(ci=np.eye(2), ncas=2, nelecas=(1, 1)), None, "give electrons"),
        (SimpleNamespace(ci=np.eye(2), ncas=2, nelecas=(1, 1)), (3, 2), "does not fit"),
        (SimpleNamespace(ci=None, ncas=2, nelecas=(1, 1)), (2, 2), "run it"),
    ],
)
def test_bad_states_are_refused(state, electrons, message):
    with pytest.raises(ValueError, match=message):
        read_ci_state(state, 8, electrons, "interleaved")
