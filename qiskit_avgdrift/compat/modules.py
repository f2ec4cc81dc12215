"""The modules of earlier releases, which their pickles and programs refer to.

A former module is made on demand, and looks each name up in the module that took over its job.
"""

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
from types import ModuleType
from typing import Any

_PACKAGE = "qiskit_avgdrift"
# Each former module or package, and its successor. The longest match counts. A package that is
# gone maps to the top, and is there to hold its modules.
_SUCCESSORS = {
    "algorithms": "",
    "algorithms.budget": "experiments.energies.budget",
    "algorithms.dynamics": "experiments.dynamics",
    "algorithms.dynamics.circuits": "synthesis.cut_circuits",
    "algorithms.dynamics.cones": "synthesis.light_cones",
    "algorithms.dynamics.drives": "hamiltonians.drives",
    "algorithms.dynamics.evolver": "interfaces.evolver",
    "algorithms.dynamics.formulas": "synthesis.steps",
    "algorithms.dynamics.outcomes": "experiments.primitives.outcomes",
    "algorithms.dynamics.planner": "interfaces.dynamics",
    "algorithms.dynamics.question": "hamiltonians.quench",
    "algorithms.energies": "experiments.energies",
    "algorithms.energies.lines": "experiments.energies.peaks",
    "algorithms.energy": "experiments.energies.phase_estimation",
    "algorithms.experiment": "experiments.energies.spectrum_design",
    "algorithms.ground": "experiments.energies.ground",
    "algorithms.hadamard": "experiments.signals.hadamard",
    "algorithms.lines": "experiments.energies.peaks",
    "circuits": "synthesis",
    "circuits.bond_steps": "synthesis.bonds.bond_steps",
    "circuits.carrying": "synthesis.frames.carrying",
    "circuits.frame_steps": "synthesis.frames.frame_steps",
    "circuits.machine": "synthesis.device",
    "circuits.networks": "synthesis.frames.route_search",
    "circuits.orbital_gates": "synthesis.orbitals.wiring",
    "circuits.orbital_moves": "synthesis.orbitals.moves",
    "circuits.orbital_steps": "synthesis.orbitals.orbital_steps",
    "circuits.pauli_steps": "synthesis.frames.pauli_steps",
    "circuits.window": "synthesis.frames.upcoming_strings",
    "cli": "interfaces.cli",
    "decomposition": "methods.decomposition",
    "decomposition.core": "planning.decomposition",
    "decomposition.grouping": "methods.decomposition.choice",
    "estimates": "",
    "estimates.prediction": "errors.estimates",
    "experiments.sweeps": "experiments.accuracy.sweeps",
    "fermions": "operators.fermions",
    "grouping": "methods.grouping",
    "grouping.blocks": "operators.blocks",
    "grouping.factorized": "operators.diagonal_blocks",
    "options": "interfaces.options",
    "pauli": "operators.pauli",
    "planning.planner": "interfaces.plan",
    "planning.results": "interfaces.plans",
    "plugin": "interfaces.plugin",
    "prediction": "",
    "prediction.errors": "errors.estimates",
    "prediction.goals": "errors.questions",
    "prediction.judge": "compat.judge",
    "prediction.predictor": "compat.predictor",
    "prediction.request": "compat.judge",
    "prediction.systems": "errors.estimates",
    "simulation.energy": "experiments.energies.phase_estimation",
    "simulation.estimators": "experiments.accuracy.measured_errors",
    "simulation.hadamard": "experiments.signals.hadamard",
    "simulation.measured_errors": "experiments.accuracy.measured_errors",
    "simulation.states": "operators.states.inputs",
    "simulation.sweeps": "experiments.accuracy.sweeps",
    "states": "operators.states",
    "transpiler": "interfaces.transpiler",
    "transpiler.rotations": "synthesis.rotations",
}
# The names that did not go with their module, or that have changed.
_RENAMED = {
    "algorithms.dynamics.question.Question": "hamiltonians.quench.Quench",
    "circuits.coupling.Device": "synthesis.coupling.CouplingTree",
    "circuits.machine.Machine": "synthesis.device.Device",
    # Release 0.1 had only Pauli steps, and pickled them under this name.
    "circuits.steps.Steps": "synthesis.frames.pauli_steps.PauliSteps",
    "decomposition.choice.decompose": "interfaces.grouping.decomposition_of",
    "decomposition.grouping.decompose": "interfaces.grouping.decomposition_of",
    "planning.results.Dropout": "planning.search.Dropout",
    "prediction.errors.Run": "sampling.Evolution",
    "prediction.systems.Run": "sampling.Evolution",
}


def spec_of(name: str) -> importlib.machinery.ModuleSpec | None:
    """Return how to import a former module, or None for any other name."""
    successor = _successor(name.removeprefix(f"{_PACKAGE}."))
    if successor is None or importlib.util.find_spec(successor) is None:
        return None
    return importlib.machinery.ModuleSpec(name, _Forwarder(successor), is_package=True)


def _successor(path: str) -> str | None:
    matches = [each for each in _SUCCESSORS if f"{path}.".startswith(f"{each}.")]
    if not matches or (not _SUCCESSORS[former := max(matches, key=len)] and former != path):
        return None
    return f"{_PACKAGE}.{_SUCCESSORS[former]}{path.removeprefix(former)}".rstrip(".")


class _Forwarder(importlib.abc.Loader):
    def __init__(self, successor: str) -> None:
        self._successor = successor

    def exec_module(self, module: ModuleType) -> None:
        path, top = module.__name__.removeprefix(f"{_PACKAGE}."), importlib.import_module(_PACKAGE)

        def look_up(name: str) -> Any:
            if (renamed := _RENAMED.get(f"{path}.{name}")) is not None:
                home, _, name = renamed.rpartition(".")
                return getattr(importlib.import_module(f"{_PACKAGE}.{home}"), name)
            found = vars(importlib.import_module(self._successor))
            if name.startswith("__") or isinstance(found.get(name), ModuleType):
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return found[name] if name in found else getattr(top, name)

        vars(module)["__getattr__"] = look_up
