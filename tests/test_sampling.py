import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_avgdrift import Hybrid
from qiskit_avgdrift.sampling import Scheduler, as_sampling

PROBABILITIES = np.array([0.1, 0.55, 0.02, 0.3, 0.03])


def draw(sampling, steps, seed=0, probabilities=PROBABILITIES):
    scheduler = Scheduler(probabilities)
    return scheduler.draw(steps, scheduler.split(sampling), np.random.default_rng(seed))


@pytest.mark.parametrize(
    "sampling", ["iid", "systematic", "hybrid", Hybrid(head=1, order=1, tail="iid")]
)
def test_each_group_runs_for_the_whole_time_on_average(sampling):
    totals = np.array([np.bincount(*draw(sampling, 12, seed), 5) for seed in range(1500)])
    assert (abs(totals.mean(axis=0) - 1) <= 4 * totals.std(axis=0) / np.sqrt(1500) + 1e-9).all()


@given(
    st.lists(st.floats(1e-3, 1), min_size=2, max_size=20), st.integers(1, 300), st.integers(0, 99)
)
def test_systematic_draws_are_floor_or_ceiling_and_evenly_spread(weights, steps, seed):
    probabilities = np.array(weights) / sum(weights)
    groups, _ = draw("systematic", steps, seed, probabilities)
    counts = np.bincount(groups, minlength=len(weights))
    assert len(groups) == steps
    assert (abs(counts - steps * probabilities) < 1 + 1e-9).all()
    # Between two draws of the commonest group, no other comes twice.
    for between in np.split(groups, np.flatnonzero(groups == counts.argmax())):
        assert len(set(between)) == len(between)


def test_product_formulas():
    assert draw("trotter1", 2).groups.tolist() == [1, 3, 0, 4, 2] * 2
    groups, fractions = draw("trotter2", 1).merged()
    assert groups.tolist() == [1, 3, 0, 4, 2, 4, 0, 3, 1]
    assert fractions.tolist() == [0.5] * 4 + [1] + [0.5] * 4
    rows = draw(Hybrid(head=2, draws=3), 4).groups.reshape(4, 7)
    assert (rows[:, [0, 1, 5, 6]] == [1, 3, 3, 1]).all()
    assert set(rows[:, 2:5].ravel()) <= {0, 2, 4}
    assert np.array_equal(
        draw(Hybrid(head=0, draws=5, tail="iid"), 4).groups, draw("iid", 20).groups
    )


@pytest.mark.parametrize(
    "sampling", ["even", {"order": 3}, {"head": -1}, {"size": 1}, {"tail": "x"}]
)
def test_bad_samplings(sampling):
    with pytest.raises(ValueError, match="must be"):
        as_sampling(sampling)
