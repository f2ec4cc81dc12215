"""What a release pickled or saved opens whole. ``data/write_objects.py`` stores a release's."""

import functools
import json
import lzma
import pickle
import re
import warnings
from pathlib import Path

import pytest
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import Decomposition, load_experiment
from tests.data.write_objects import ATTRIBUTES, described, public_class

DATA = Path(__file__).parent / "data"
RELEASES = sorted(path.name.removeprefix("objects_") for path in DATA.glob("objects_*"))

NOT_HELD = {
    # It has gained the field by_state.
    ("57a1487", "cost of a method"): ("/repr",),
    # The circuit has 80 Rz gates, which 57a1487 estimates at 68 and c052e94 at 122.
    **{
        (release, "groups for a router"): ("/resources/rz_depth", "/resources/rz_count")
        for release in ("57a1487", "c052e94")
    },
}


@functools.cache
def unpacked(release, name):
    data = lzma.decompress((DATA / f"objects_{release}" / f"objects.{name}.xz").read_bytes())
    return json.loads(data) if name == "json" else pickle.loads(data)


def opened(release, name):
    return pickle.loads(unpacked(release, "pickles")[name])


@functools.cache
def released_members(kind):
    records = (json.loads(path.read_text(encoding="utf-8")) for path in DATA.glob("api_*.json"))
    names = (name.partition(".") for record in records for name in record)
    return sorted({member for owner, _, member in names if owner == kind and member})


def differences(then, now, place=""):
    """Yield where a value is not the stored one. A mapping may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(value, now[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for at, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{place}/{at}")
    elif now != (pytest.approx(then, 1e-6, 1e-10, nan_ok=True) if type(then) is float else then):
        yield f"{place} was {then!r}, and is {now!r}"


def figures(text):
    return set(re.findall(r"\d[\d,.e+-]*", text))


def changes(release, name, value):
    then, now = unpacked(release, "json")[name], described(value)
    # A plan prints in brief, and its details must hold every figure that it printed.
    if hasattr(value, "details") and figures(then["repr"]) <= figures(str(value.details())):
        now["repr"] = then["repr"]
    found = differences(then, now)
    # A plan's `request` prints as the problem that it now is.
    held = (each for each in found if "<Request for" not in each)
    return [each for each in held if not each.startswith(NOT_HELD.get((release, name), ()))]


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each in RELEASES for name in unpacked(each, "json")]
)
def test_a_pickle_gives_what_it_gave(release, name):
    value = opened(release, name)
    assert not changes(release, name, value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        members = released_members(public_class(value))
        assert members
        assert not [member for member in members if not hasattr(value, member)]
    assert public_class(pickle.loads(pickle.dumps(value))) == public_class(value)


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("objects_*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_saved_decomposition_gives_what_it_gave(path):
    release, name = path.parent.name.removeprefix("objects_"), path.stem.replace("_", " ")
    assert not changes(release, name, Decomposition.load(path))


@pytest.mark.parametrize("release", RELEASES)
def test_an_experiment_reads_the_results_of_its_copy(release):
    results = StatevectorEstimator().run(opened(release, "dynamics, used").pubs()).result()
    found = opened(release, "dynamics").read(results).values.tolist()
    assert not list(differences(unpacked(release, "json")["dynamics"]["run"]["values"], found))


@pytest.mark.parametrize("release", ["57a1487", "c052e94"])
def test_every_class_is_stored(release):
    assert {each["class"] for each in unpacked(release, "json").values()} == set(ATTRIBUTES)


@pytest.mark.parametrize(
    "now", [{}, {"a": [1.0]}, {"a": [1.001, "x"]}, {"a": [1.0, "y"]}, {"a": None}, None]
)
def test_each_kind_of_difference_is_seen(now):
    then = {"a": [1.0, "x"]}
    assert list(differences(then, now))
    assert not list(differences(then, {"a": [1 + 1e-9, "x"], "new": now}))


def test_a_stored_plan_keeps_the_order_of_blocks_that_its_error_holds_for():
    terms = [("ZZZ", [k, k + 1, k + 2], 1) for k in range(8)] + [("X", [k], 0.7) for k in range(10)]
    terms += [("ZZ", [k, k + 1], 0.4) for k in range(9)]
    generator = -1j * SparsePauliOp.from_sparse_list(terms, 10).to_matrix(sparse=True)
    stored = load_experiment(Path(__file__).with_name("data") / "experiment4_plan_in_frames.npz")
    start = Statevector.from_label("0" * 10)
    right = Statevector(expm_multiply(generator, start.data))
    gate = PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 10), 1.0)
    kept, made = (
        1 - abs(right.inner(start.evolve(circuit))) ** 2
        for circuit in (*stored.circuits(1), stored.synthesis.synthesize(gate))
    )
    assert kept == pytest.approx(stored.best.error)
    assert made <= 1e-3
