import multiprocessing

import numpy as np
import pytest

from qiskit_avgdrift import as_pauli_sum
from qiskit_avgdrift.hamiltonians import syk
from qiskit_avgdrift.methods.grouping import first_fit, networks
from qiskit_avgdrift.methods.grouping import sorted as sorted_module
from qiskit_avgdrift.methods.grouping.sorted import sorted_groups
from qiskit_avgdrift.operators.pauli.gf2 import structure
from tests.helpers import random_operator


def outline(blocks):
    return blocks.members.tolist(), blocks.offsets.tolist()


def sorted_outline(qubits):
    return outline(sorted_groups(syk(qubits, seed=1, packed=True)))


@pytest.mark.parametrize("min_ratio", [0.0, 0.7])
@pytest.mark.parametrize("kind", ["majoranas", "paulis"])
def test_sorted_groups_are_those_filled_one_by_one(monkeypatch, kind, min_ratio):
    operator = syk(13, seed=3) if kind == "majoranas" else random_operator(11, 15_000, seed=3)
    terms = as_pauli_sum(operator)

    def grouped(threads, chapter_terms, open_groups):
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(threads))
        monkeypatch.setattr(sorted_module, "_CHAPTER_TERMS", chapter_terms)
        monkeypatch.setattr(first_fit, "_MOST_GROUPS", open_groups)
        return sorted_groups(terms, effort=0.2, min_ratio=min_ratio)

    blocks = grouped(1, 1 << 20, 1)
    assert outline(grouped(1, 2048, 128)) == outline(blocks)
    assert outline(grouped(4, 2048, 7)) == outline(blocks)
    assert np.array_equal(np.sort(blocks.members), np.arange(len(terms)))
    for group in map(blocks.__getitem__, range(0, len(blocks), 10)):
        assert structure(group) == (len(group), None)
        assert abs(group.coeffs).min() >= 0.9999 * min_ratio * abs(group.coeffs).max()


def test_networks_do_not_depend_on_the_threads(monkeypatch):
    terms, results = syk(10, seed=3, packed=True), []
    monkeypatch.setattr(networks, "_MIN_STRETCH", 1000)
    for threads in ("1", "3"):
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        blocks = networks.network_groups(terms, effort=0.01)
        results.append((outline(blocks), blocks.gates.tolist()))
    assert results[0] == results[1]
    assert np.array_equal(np.sort(blocks.members), np.arange(len(terms)))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_groups_after_its_parent_used_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    expected = sorted_outline(19)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(sorted_outline, (19,)).get(timeout=100) == expected
