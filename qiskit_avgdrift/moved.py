"""The former paths of modules that define public names, which pickles of release 0.1 refer to."""

import importlib
import importlib.abc
import importlib.machinery
from types import ModuleType

# A package that is gone maps to nothing, and is there only to hold its modules.
_NEW_PATHS = {
    "estimates": None,
    "estimates.prediction": "prediction.errors",
    "decomposition.grouping": "decomposition.choice",
    "simulation.energy": "algorithms.energy",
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
