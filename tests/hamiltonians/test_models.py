import itertools
import math

import numpy as np
import pytest
import rustworkx
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising, load, syk
from tests.helpers import assert_same_operator, terms_of

TRIANGLE = [(0, 1), (1, 2), (2, 0)]


def test_syk_is_a_sum_of_all_quartic_products():
    majoranas = [SparsePauliOp("I" * (3 - j) + p + "Z" * j) for j in range(4) for p in "XY"]
    products = [a @ b @ c @ d for a, b, c, d in itertools.combinations(majoranas, 4)]
    assert terms_of(syk(4, seed=1)).keys() == terms_of(sum(products)).keys()


def test_syk_couplings():
    terms = syk(12, seed=1, packed=True)
    assert len(terms) == math.comb(24, 4)
    assert terms.coeffs.var() == pytest.approx(6 / 24**3, rel=0.05)
    assert syk(3, seed=1) == syk(3, seed=1) != syk(3, seed=2)
    with pytest.raises(MemoryError, match="terms"):
        syk(5000)


@pytest.mark.parametrize(
    "graph",
    [
        TRIANGLE,
        CouplingMap.from_ring(3),
        rustworkx.generators.cycle_graph(3),
        grid(3, periodic=True),
    ],
)
def test_spin_models(graph):
    def total(letters, places, value):
        return SparsePauliOp.from_sparse_list([(letters, place, value) for place in places], 3)

    sites = [[0], [1], [2]]
    assert_same_operator(ising(graph, 2, 3), total("ZZ", TRIANGLE, -2) + total("X", sites, -3))
    bonds = total("XX", TRIANGLE, 1) + total("YY", TRIANGLE, 2) + total("ZZ", TRIANGLE, 3)
    assert_same_operator(heisenberg(graph, (1, 2, 3), 4), bonds + total("Z", sites, 4))


def test_hubbard_matches_qiskit_nature():
    terms = {f"+_{p} -_{p}": -0.3 for p in range(6)}
    terms |= {f"+_{2 * i} -_{2 * i} +_{2 * i + 1} -_{2 * i + 1}": 5 for i in range(3)}
    for (i, j), spin in itertools.product(itertools.permutations(range(3), 2), (0, 1)):
        terms[f"+_{2 * i + spin} -_{2 * j + spin}"] = -2
    assert_same_operator(
        hubbard(TRIANGLE, 2, 5, 0.3), JordanWignerMapper().map(FermionicOp(terms, 6))
    )


def test_grids():
    assert sorted(grid(2, 3)) == [(0, 1), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (4, 5)]
    assert (np.bincount(np.ravel(grid(3, 4, periodic=True))) == 4).all()


def test_models_by_name():
    assert load("syk:4:seed=3") == syk(4, seed=3)
    assert (
        load("Ising:3:periodic:field=0.5")
        == load("ising:0-1,1-2,2-0:field=.5")
        == ising(TRIANGLE, field=0.5)
    )
    assert load("hubbard:2x2", spin_order="blocked") == hubbard(grid(2, 2), spin_order="blocked")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("syk:many", "no valid size"),
        ("syk:1", "at least 2"),
        ("ising:3:spin=1", "key among"),
        ("ising:0-0", "different"),
        ("ising:99999x99999", "over the limit"),
    ],
)
def test_bad_models(name, cause):
    with pytest.raises(ValueError, match=cause):
        load(name)
