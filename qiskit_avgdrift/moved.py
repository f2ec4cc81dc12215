"""The former paths of modules, which pickles of earlier releases refer to."""

import importlib
import importlib.abc
import importlib.machinery
from types import ModuleType

# A package that is gone maps to nothing, and is there only to hold its modules.
_NEW_PATHS = {
    "algorithms.budget": "algorithms.energies.budget",
    "algorithms.energy": "algorithms.energies.phase_estimation",
    "algorithms.experiment": "algorithms.energies.experiment",
    "algorithms.ground": "algorithms.energies.ground",
    "algorithms.lines": "algorithms.energies.lines",
    "circuits.bond_steps": "circuits.bonds.bond_steps",
    "circuits.carrying": "circuits.frames.carrying",
    "circuits.frame_steps": "circuits.frames.frame_steps",
    "circuits.networks": "circuits.frames.route_search",
    "circuits.orbital_gates": "circuits.orbitals.wiring",
    "circuits.orbital_moves": "circuits.orbitals.moves",
    "circuits.orbital_steps": "circuits.orbitals.orbital_steps",
    "circuits.pauli_steps": "circuits.frames.pauli_steps",
    "circuits.window": "circuits.frames.upcoming_strings",
    "estimates": None,
    "estimates.prediction": "prediction.errors",
    "prediction.systems": "prediction.errors",
    "decomposition.grouping": "decomposition.choice",
    "simulation.energy": "algorithms.energies.phase_estimation",
    "simulation.estimators": "simulation.measured_errors",
    "simulation.hadamard": "algorithms.hadamard",
    "simulation.states": "states.inputs",
    "simulation.sweeps": "experiments.sweeps",
}
_PREFIX = "qiskit_avgdrift."


def spec_of(name: str) -> importlib.machinery.ModuleSpec | None:
    """Return how to import a former path, or None for any other name."""
    if name.removeprefix(_PREFIX) not in _NEW_PATHS:
        return None
    return importlib.machinery.ModuleSpec(name, _Forwarder(), is_package=True)


class _Forwarder(importlib.abc.Loader):
    """Fills a module with the names of its successor."""

    def exec_module(self, module: ModuleType) -> None:
        if (path := _NEW_PATHS[module.__name__.removeprefix(_PREFIX)]) is not None:
            names = vars(importlib.import_module(_PREFIX + path))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})
