"""The backend that an experiment's circuits are transpiled for."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit.transpiler import CouplingMap, Target

from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler


def target_of(backend: Any) -> Any:
    """Return what an experiment keeps of a backend: no account and no connection."""
    if isinstance(backend, list | tuple | np.ndarray):
        coupling = CouplingMap(np.asarray(backend).tolist())
        coupling.make_symmetric()
        return coupling
    return getattr(backend, "target", backend)


def transpiler_for(target: Any, seed: int | None, level: int = 2) -> DeviceTranspiler:
    """Return the transpiler for what :func:`target_of` gave. Its output is the same on every run.

    Raises:
        TypeError: If that is only a description, which names no gates.
    """
    if not isinstance(target, Target | CouplingMap):
        raise TypeError("circuits need a BackendV2, a Target or a CouplingMap as their backend")
    device = {"target" if isinstance(target, Target) else "coupling_map": target}
    return DeviceTranspiler(level, seed_transpiler=(seed or 0) % 2**31, **device)
