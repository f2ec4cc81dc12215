import pickle

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import BOTH_WAYS, Resources, group_hamiltonian
from qiskit_avgdrift.synthesis.building import build_circuit
from qiskit_avgdrift.synthesis.costs import as_cost
from tests.helpers import assert_implements, exact, random_operator

FACTORS = {
    0: SparsePauliOp(["I", "Z"], [0.5, 0.5]),
    1: SparsePauliOp(["I", "Z"], [0.5, -0.5]),
    BOTH_WAYS: SparsePauliOp("Z"),
}


@pytest.mark.parametrize("cost", ["rz_depth", "two_qubit"])
@pytest.mark.parametrize(
    "values",
    [(0,), (1,), (BOTH_WAYS,), (1, BOTH_WAYS), (BOTH_WAYS, 0), (0, 1, 1), (BOTH_WAYS,) * 2],
)
def test_controls_multiply_the_hamiltonian(cost, values):
    decomposition = group_hamiltonian(random_operator(3, 9, seed=1), cost=cost)
    scheduler, factor = decomposition.scheduler, FACTORS[values[0]]
    for value in values[1:]:
        factor = FACTORS[value] ^ factor
    schedule = scheduler.draw(2, scheduler.split("trotter2"), np.random.default_rng(0))
    expected = exact(factor ^ SparsePauliOp("III"), 0.7 * decomposition.hamiltonian.constant)
    for group, fraction in zip(*schedule, strict=True):
        expected = exact(factor ^ decomposition.groups[group], 0.7 * fraction) @ expected
    controls = dict(enumerate(values, 3))
    assert_implements(build_circuit(decomposition.steps, schedule, 0.7, controls), expected)


def test_resources_are_three_values_and_a_depth():
    resources = Resources(1, 2, 30, two_qubit_depth=7)
    assert resources == (1, 2, 30) == Resources(1, 2, 30)
    assert pickle.loads(pickle.dumps(resources)).two_qubit_depth == 7
    assert resources._replace(rz_count=5).by_name() == resources.by_name() | {"rz_count": 5}
    assert Resources._make([1, 2, 30]).two_qubit_depth == 30
    assert as_cost({"two_qubit_depth": 2, "rz_count": 1}).of(resources) == 16
