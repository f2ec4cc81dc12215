"""What the planner does with a method that fails."""

import json
import pickle

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import clear_cache, plan
from qiskit_avgdrift.hamiltonians import hubbard, ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.methods.decomposition import candidates
from qiskit_avgdrift.planning import families
from qiskit_avgdrift.support.checks import UnsuitableMethod
from tests.helpers import evolution_circuit


def fail_single_terms(monkeypatch, error):
    def fail(_terms):
        raise error

    clear_cache()
    monkeypatch.setattr(candidates, "single_groups", fail)


def test_a_bug_in_one_method_surfaces(monkeypatch):
    fail_single_terms(monkeypatch, ValueError("operands could not be broadcast"))
    with pytest.raises(ValueError, match="broadcast"):
        plan(ising(3), 1, 1e-3, simulate=False)


@pytest.mark.parametrize("kind", [UnsuitableMethod, MemoryError])
def test_a_method_that_does_not_suit_is_listed_with_its_reason(kind, monkeypatch, capsys):
    fail_single_terms(monkeypatch, kind("3 < 4"))
    found = plan(ising(3), 1, 1e-3, simulate=False)
    assert found.dropped == (("term-by-term qDRIFT", "3 < 4"), ("single", "3 < 4"))
    assert pickle.loads(pickle.dumps(found)).dropped == found.dropped
    assert "Dropped out: term-by-term qDRIFT; single (3 < 4)" in repr(found)
    assert "single (3 &lt; 4)" in found._repr_html_()
    command = ["plan", "ising:3", "-t", "1", "--no-simulate"]
    assert main(command) == 0
    assert "qDRIFT; single (3 < 4)" in capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    assert {"method": "single", "reason": "3 < 4"} in json.loads(capsys.readouterr().out)["dropped"]


def test_a_family_for_molecules_drops_out_of_a_spin_model(monkeypatch):
    monkeypatch.setattr(families, "is_molecular", lambda *_: True)
    found = plan(ising(4), 1, 1e-3, simulate=False)
    assert "sorted, trotter2" in [each.name for each in found.candidates]
    assert "factorized" in found.dropped[0].method
    assert "not an electronic Hamiltonian" in found.dropped[0].reason


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_error_that_overflows_is_too_long_a_time():
    ground = Statevector(np.linalg.eigh(ising(3).to_matrix())[1][:, 0])
    with pytest.raises(UnsuitableMethod, match="too long"):
        plan(1e40 * ising(3), 1e90, 1e-3, state=ground)


def test_a_plan_that_was_pickled_without_the_list_opens():
    found = plan(ising(3), 1, 1e-3, simulate=False)
    del vars(found)["dropped"]
    opened = pickle.loads(pickle.dumps(found))
    assert opened.dropped == ()
    assert "Dropped" not in repr(opened)


def test_the_plugin_keeps_to_an_option_that_is_given_at_its_default(caplog):
    clear_cache()
    caplog.set_level("INFO", "qiskit_avgdrift.planning")
    is_compared = []
    for given in ({}, {"shift": True}):
        caplog.clear()
        config = HLSConfig(PauliEvolution=[("avgdrift", {"plan": True, "electrons": 2, **given})])
        transpile(evolution_circuit(hubbard(2), 0.05), basis_gates=["cx", "u"], hls_config=config)
        assert "chose" in caplog.text
        is_compared.append("unshifted sorted" in caplog.text)
    assert is_compared == [True, False]
