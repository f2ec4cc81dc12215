"""What is read does not depend on the unit: here about the joule and the hertz, for a hartree."""

import numpy as np
import pytest

from qiskit_avgdrift.hamiltonians import from_integrals, load
from tests.hamiltonians.test_general_integrals import (
    dense,
    eightfold_unique,
    fourfold_unique,
    hermitian,
    hydrogens,
    momentum_ring,
    with_spin,
)
from tests.helpers import assert_same_operator

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.parametrize("unit", [1e-24, 1e-8, 1e9, 1e16]),
]


def dump(path, one, two, unit, keep=lambda *_: True, more=""):
    lines = [f"&FCI NORB={len(one)},NELEC=2,MS2=0,\n&END"]
    for array in (two, one):
        for place in zip(*np.nonzero(array), strict=True):
            if array is one or keep(*place):
                value, indices = unit * array[place], [*(p + 1 for p in place), 0, 0][:4]
                parts = [value.real, value.imag] if np.iscomplexobj(two) else [value]
                lines.append(" ".join(map(str, [*parts, *indices])))
    path.write_text("\n".join([*lines, more, "0.0 0 0 0 0"]))
    return path


def assert_scaled(operator, expected, unit):
    assert_same_operator(operator * (1 / unit), expected)
    assert len(operator) == len(expected)


@pytest.mark.parametrize(
    "name",
    [
        "hubbard:2:hopping={0}:interaction={0}",
        "ising:3:coupling={0}:field={0}",
        "heisenberg:3:coupling={0}",
        "syk:3:coupling={0}",
    ],
)
def test_models(name, unit):
    assert_scaled(load(name.format(unit)), load(name.format(1)), unit)


@pytest.mark.parametrize(
    "text",
    ["ZZ {0}\nIX -{0}", "{0} Z0Z1 - {0} X0", "{0} [Z0 Z1] +\n-{0} [X0]", "Z0 Z1,{0}\nX0,-{0}"],
)
def test_terms(tmp_path, text, unit):
    (tmp_path / "terms").write_text(text.format(unit))
    assert load(tmp_path / "terms").to_list() == [("ZZ", unit), ("IX", -unit)]


@pytest.mark.parametrize("method", ["ROHF", "UHF"])
def test_a_molecule(tmp_path, method, unit):
    one, two = hydrogens(method)
    expected = from_integrals(one, two)
    assert expected.num_qubits == 6
    assert_scaled(from_integrals(unit * one, unit * two), expected, unit)
    assert_scaled(load(dump(tmp_path / "dump", one, two, unit, eightfold_unique)), expected, unit)


@pytest.mark.parametrize("integrals", [momentum_ring(), hermitian(2, seed=1)])
def test_complex_orbitals(tmp_path, integrals, unit):
    keep = fourfold_unique if np.iscomplexobj(integrals[1]) else lambda *_: True
    matrix = load(dump(tmp_path / "dump", *integrals, unit, keep)).to_matrix() / unit
    np.testing.assert_allclose(matrix, dense(*with_spin(*integrals)), atol=1e-10)


def test_spins_that_mix(unit):
    one, two = hermitian(4, seed=7)
    options = {"spin_orbitals": "interleaved", "index_order": "chemists"}
    matrix = from_integrals(unit * one, unit * two, **options).to_matrix() / unit
    np.testing.assert_allclose(matrix, dense(one, two), atol=1e-10)


def test_faults_are_still_seen(tmp_path, unit):
    one, two = hydrogens("ROHF")
    path = dump(tmp_path / "dump", one, two, unit, more=f"{1.01 * unit * two[0, 0, 0, 0]} 1 1 1 1")
    with pytest.raises(ValueError, match="conflicts"):
        load(path)
    with pytest.raises(ValueError, match="OpenFermion's order"):
        from_integrals(unit * one, unit * two.transpose(0, 2, 3, 1))
