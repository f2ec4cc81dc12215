"""The estimate for factorized blocks, against dense commutators."""

import numpy as np
import pytest

from qiskit_avgdrift import Factorization, group_hamiltonian
from qiskit_avgdrift.errors.analytic import orbital_commutators
from qiskit_avgdrift.errors.analytic.orbital_commutators import DensitySample, OrbitalCommutatorNorm
from qiskit_avgdrift.hamiltonians import from_integrals
from tests.helpers import cached_molecule, random_integrals
from tests.synthesis.test_orbital_steps import block_matrices


def commutator(first, second):
    return first @ second - second @ first


@pytest.mark.parametrize(
    ("about", "molecular", "followed"),
    [
        ({}, False, 48),
        ({"electrons": 4}, True, 4),
        ({"electrons": 4, "state": "hartree_fock"}, True, 48),
    ],
)
def test_the_estimate_is_within_a_small_factor(about, molecular, followed, monkeypatch):
    monkeypatch.setattr(orbital_commutators, "_FOLLOWED", followed)
    terms = from_integrals(*random_integrals(4, 0), packed=True)
    if molecular:
        terms = cached_molecule("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", packed=True)
    choices = Factorization(fitted=3, remainder="factorized")
    groups = group_hamiltonian(terms, "factorized", effort=0.05, factorization=choices, **about)
    matrices = [each.real for each in block_matrices(groups.steps.blocks)]
    chances = np.abs(groups.inputs.draw(np.random.default_rng(0))) > 0
    inner, errors = sum(matrices), {1: 0, 2: 0}
    for block in matrices[:4]:
        inner = inner - block
        pair = commutator(inner, block)
        errors[1] += pair / 2
        errors[2] += commutator(inner, pair) / 12 + commutator(block, pair) / 24
    sample = DensitySample(groups.steps.factors, groups.moments.system)
    for order, error in errors.items():
        exact = np.square(abs(error[:, chances])).sum(axis=0).mean()
        exact -= abs(error.diagonal()[chances].mean()) ** 2
        found = OrbitalCommutatorNorm(sample, order).squared(np.minimum(range(len(matrices)), 4))
        assert 0.4 < found / exact < 2.5
    assert sample.rates.shape == (len(matrices),) and (sample.rates > 0).all()
