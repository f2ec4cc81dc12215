"""Programs that were written against a release keep working. ``public_api.py`` records one."""

import json
from pathlib import Path

import pytest
from qiskit_avgdrift.prediction.errors import Target

from qiskit_avgdrift import group_hamiltonian
from qiskit_avgdrift.hamiltonians import ising
from tests.public_api import public_api

RECORDS = sorted((Path(__file__).parent / "data").glob("api_*.json"))
# Defaults that have become None, for "not given".
NOW_NONE = {
    # These lead to the value that they had.
    *(
        f"{call} {key}"
        for call in ("ground_energy", "energy_cost")
        for key in ("precision", "shots")
    ),
    *(
        f"avgdrift {call} --{key}"
        for call in ("energy", "estimate")
        for key in ("precision", "shots")
    ),
    # These follow the decomposition's inputs, which in release 0.1 could only be Haar-random.
    "estimate_errors states",
    "estimate_errors spin_order",
    "avgdrift simulate --inputs",
    # Release 0.2 made the share the cheapest, and release 0.3 the state the best that is found.
    "clifford_t rotation_share",
    "ground_energy state",
    "energy_cost state",
    "avgdrift energy --state",
    "avgdrift estimate --state",
}


def parsed(parameters):
    """Return the names that can be passed by position, and the default of each name."""
    pairs = [each.partition("=")[::2] for each in parameters if each != "**"]
    positional = [name for name, _ in pairs if not name.startswith(":")]
    return positional, {name.lstrip(":"): default for name, default in pairs}


def broken_calls(name, before, now):
    (order, defaults), (new_order, new_defaults) = parsed(before), parsed(now)
    if new_order[: len(order)] != order:
        yield f"its arguments were {order}"
    if "**" in before and "**" not in now:
        yield "it takes no further keywords"
    for key, default in defaults.items():
        if key not in new_defaults:
            yield f"{key} is gone"
        elif (
            default
            and new_defaults[key] != default
            and not (new_defaults[key] == "None" and f"{name} {key}" in NOW_NONE)
        ):
            yield f"{key} was {default}, and is {new_defaults[key] or 'required'}"
    new = (key for key, default in new_defaults.items() if key not in defaults and not default)
    yield from (f"{key} is new and required" for key in new if key != "*")


def broken_flags(name, before, now):
    if name in NOW_NONE:
        now = {"default": before.get("default")} | now
    if lost := set(before.get("choices", ())) - set(
        now.get("choices") or before.get("choices", ())
    ):
        yield f"it no longer takes {sorted(lost)}"
    if "required" in now and "required" not in before:
        yield "it is required"
    for key in ("default", "is_flag", "multiple", "values"):
        if before.get(key) != now.get(key):
            yield f"{key} was {before.get(key)!r}, and is {now.get(key)!r}"


def breaks(released, present):
    for name, before in released.items():
        now = present.get(name, "gone")
        if isinstance(before, list) and isinstance(now, list):
            yield from (f"{name}: {each}" for each in broken_calls(name, before, now))
        elif isinstance(before, dict) and isinstance(now, dict):
            yield from (f"{name}: {each}" for each in broken_flags(name, before, now))
        elif before != now:
            yield f"{name} was {before}, and is {now}"


@pytest.fixture(scope="module")
def present():
    return public_api()


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_every_name_signature_and_flag_of_a_release_is_kept(record, present):
    assert not list(breaks(json.loads(record.read_text(encoding="utf-8")), present))


@pytest.mark.parametrize(
    ("before", "now"),
    [
        (["a", "b=1"], ["b=1", "a"]),
        (["a", "b=1"], ["a", ":b=1"]),
        (["a", ":b=1"], ["a"]),
        (["a", "b=1"], ["a", "b=2"]),
        (["a"], ["a", ":b"]),
        (["a"], None),
        ("first second", "first second third"),
        ({"choices": ["x", "y"]}, {"choices": ["x"]}),
        ({"default": 1}, {}),
        ({}, {"required": True}),
    ],
)
def test_each_kind_of_break_is_seen(before, now):
    assert list(breaks({"name": before}, {"name": now}))
    assert list(breaks({"name": before}, {}))
    assert not list(breaks({"name": before}, {"name": before, "new": now}))


def test_the_predictor_warns_and_gives_the_figures_of_its_release():
    from qiskit_avgdrift.prediction.systems import Run

    groups = group_hamiltonian(ising(4))
    with pytest.warns(DeprecationWarning, match="use predict") as caught:
        predictor = groups.predictor
    assert caught[0].filename == __file__
    drawn, formula = map(groups.scheduler.split, ("iid", "trotter2"))
    assert predictor.closed_form(1.0, drawn)(50) == pytest.approx((0.13856, 0.069282, True), 1e-4)
    assert predictor.closed_form(1.0, formula) is None
    assert predictor.quick(1.0, formula)(50) == pytest.approx((4.2667e-7, 6.532e-4, False), 1e-4)
    assert predictor.curve(1.0, formula, True)(50).infidelity == pytest.approx(5.4316e-8, 1e-4)
    parts, is_simulated, _ = predictor.estimate("infidelity", Run(1.0, formula, 50), True)
    assert is_simulated
    assert parts.times(2, 3).total == pytest.approx(2 * 5.4316e-8, 1e-4)
    target = Target("infidelity", 1e-3)
    assert [predictor.steps_for(1.0, formula, target, each) for each in (None, True)] == [8, 5]
    modelled = predictor.model.with_margin("signal_error", 1.0, formula, 50)
    assert modelled == pytest.approx((6.532e-4, 0), 1e-4)
