"""The former paths of modules that define public names, which pickles of release 0.1 refer to."""

import importlib
import importlib.machinery
import sys
from types import ModuleType
from typing import Any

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


class _Forwarder:
    """An import hook, asked last, that serves a former path with the names of its successor."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in _NEW_PATHS:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _spec: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (path := _NEW_PATHS[module.__name__.removeprefix(_PREFIX)]) is not None:
            names = vars(importlib.import_module(_PREFIX + path))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})


def install() -> None:
    """Let the former paths be imported."""
    sys.meta_path.append(_Forwarder())
