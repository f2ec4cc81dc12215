"""Programs that were written for the modules and members of earlier releases still run."""

import importlib

import pytest

import qiskit_avgdrift
from qiskit_avgdrift import group_hamiltonian, plan
from qiskit_avgdrift.hamiltonians import ising


def test_the_command_runs_from_its_former_module(capsys):
    from qiskit_avgdrift.cli import main

    assert main(["plan", "ising:3", "-t", "1", "--no-simulate", "--details"]) == 0
    assert "term-by-term qDRIFT" in capsys.readouterr().out


def test_the_plugin_is_found_in_its_former_module():
    from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPluginManager
    from qiskit_avgdrift.plugin import AvgDriftPlugin

    installed = HighLevelSynthesisPluginManager().method("PauliEvolution", "avgdrift")
    assert type(installed) is AvgDriftPlugin


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("algorithms.dynamics.planner", "plan_dynamics"),
        ("algorithms.ground", "ground_energy"),
        ("decomposition.core", "Decomposition"),
        ("pauli", "PauliSum"),
        ("planning.planner", "plan"),
        ("planning.results", "Plan"),
        ("transpiler.synthesis", "AvgDrift"),
    ],
)
def test_a_former_module_gives_the_public_object(module, name):
    former = importlib.import_module(f"qiskit_avgdrift.{module}")
    assert getattr(former, name) is getattr(qiskit_avgdrift, name)


@pytest.mark.parametrize("module", ["nothing", "cli.nothing", "algorithms.nothing"])
def test_a_module_that_never_was_is_not_found(module):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(f"qiskit_avgdrift.{module}")


def test_a_plans_goal_gets_the_same_figures_from_the_judge():
    goal = plan(ising(3), 1.0, 1e-3, simulate=False).request.goal
    assert (goal.name, goal.value) == ("infidelity", 1e-3)
    groups = group_hamiltonian(ising(3))
    request, split = groups.request(1.0, goal), groups.scheduler.split("iid")
    steps = groups.judge.steps_for(request, split)
    assert steps == groups.steps_for(1.0, infidelity=1e-3)
    verdict = groups.judge.verdict(request, split, steps)
    assert (verdict.parts.total, verdict.basis) == (groups.predict(1.0, steps).infidelity, "bound")


def test_a_draft_has_the_same_groups():
    groups = group_hamiltonian(ising(3), cost="two_qubit", sampling="trotter2")
    assert isinstance(groups.draft, qiskit_avgdrift.Decomposition)
    assert list(groups.draft.groups) == list(groups.groups)
