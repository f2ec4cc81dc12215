"""Imports of optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or raise ``ImportError`` with the line that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f"pip install 'qiskit-avgdrift[{extra}]' (in a clone: pip install '.[{extra}]')"
        ) from error
