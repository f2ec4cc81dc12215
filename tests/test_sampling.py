import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from qiskit_avgdrift import Hybrid
from qiskit_avgdrift.sampling import Scheduler, as_sampling

PROBABILITIES = np.array([0.1, 0.55, 0.02, 0.3, 0.03])


def draw(sampling, steps, seed=0, probabilities=PROBABILITIES):
    scheduler = Scheduler(probabilities)
    return scheduler.draw(steps, scheduler.split(sampling), np.random.default_rng(seed))


@pytest.mark.parametrize(
    "sampling",
    ["iid", "systematic", "hybrid", Hybrid(head=1, order=1, tail="iid"), Hybrid(order=4)],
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


def evolve(blocks, schedule, time):
    product = np.eye(len(blocks[0]))
    for group, fraction in zip(*schedule, strict=True):
        product = expm(-1j * time * fraction * blocks[group]) @ product
    return product


def random_blocks(count):
    blocks = np.random.default_rng(1).normal(size=(count, 4, 4))
    return blocks + blocks.swapaxes(1, 2)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_formula_has_its_order_for_many_blocks(order):
    blocks = random_blocks(5)
    errors = [
        np.linalg.norm(
            evolve(blocks, draw(f"trotter{order}", steps), 0.2) - expm(-0.2j * blocks.sum(axis=0))
        )
        for steps in (4, 8)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


def test_draws_at_fourth_order_leave_almost_no_error_of_first_order_in_the_tail():
    blocks, probabilities = random_blocks(3), np.array([0.6, 0.39, 0.01])
    light = blocks * np.array([1, 1, 1e-4])[:, None, None]
    absent = blocks * np.array([1, 1, 0])[:, None, None]

    def added_error(schedule):
        errors = [evolve(b, schedule, 0.1) - expm(-0.1j * b.sum(axis=0)) for b in (light, absent)]
        return np.linalg.norm(errors[0] - errors[1])

    schedule = draw(Hybrid(head=2, order=4, draws=6), 1, probabilities=probabilities)
    head = schedule.groups[schedule.groups != 2], schedule.fractions[schedule.groups != 2]
    in_the_middle = np.insert(head[0], 12, 2), np.insert(head[1], 12, 1.0)
    assert (schedule.fractions[schedule.groups == 2] > 0).all()
    assert added_error(schedule) < 0.05 * added_error(in_the_middle)
