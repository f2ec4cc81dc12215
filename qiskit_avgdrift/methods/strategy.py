"""The choices from which the blocks of a method are made."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.fermions.factorization import Factorization
from qiskit_avgdrift.sampling import Hybrid, as_sampling
from qiskit_avgdrift.synthesis.device import Device

GROUPINGS = ("sorted", "overlap", "packets", "single", "factorized")
ORBITALS = ("given", "optimized")
_ANY_DEVICE, _USUAL_FACTORIZATION = Device(), Factorization()
_DEVICE_FIELDS = tuple(field.name for field in dataclasses.fields(Device))


@dataclasses.dataclass(frozen=True, eq=False)
class Strategy:
    """How a Hamiltonian is cut into blocks. Equal strategies give equal blocks.

    The fields are the options of :func:`group_hamiltonian` of the same names, and these two.

    Attributes:
        device: What the blocks' gates are shaped for.
        joins_commuting: Whether terms that all commute become one block, which is then exact.
    """

    device: Device = _ANY_DEVICE
    grouping: str = "sorted"
    weights: str | np.ndarray = "hs"
    sampling: str | Hybrid = "iid"
    effort: float = 1.0
    shift: bool = True
    orbitals: str = "given"
    factorization: Factorization = _USUAL_FACTORIZATION
    fold: bool | None = None
    joins_commuting: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "sampling", as_sampling(self.sampling))

    def replace(self, **changes: Any) -> Strategy:
        """Return a copy with other fields, of its own or of its device."""
        of_device = {name: changes.pop(name) for name in _DEVICE_FIELDS if name in changes}
        device = dataclasses.replace(self.device, **of_device)
        return dataclasses.replace(self, device=device, **changes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Strategy) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple:
        weights = self.weights if isinstance(self.weights, str) else self.weights.tobytes()
        return tuple((vars(self) | {"device": self.device.key, "weights": weights}).values())
