"""The qubits that the operators of one problem share, where they do not state them."""

import numbers
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.operators.pauli.ladders import Ladders, Strings


class Register(NamedTuple):
    """Where the wires and modes of other packages' operators lie.

    Attributes:
        width: The number of qubits.
        wires: The qubit of each of PennyLane's wires.
        mode_order: The spin order in which modes are numbered, if the Hamiltonian shows it.
    """

    width: int
    wires: Mapping[Hashable, int]
    mode_order: str | None = None


@dataclass(frozen=True)
class Foreign:
    """An operator that can be written on ``num_qubits`` or more, since it states no width.

    Attributes:
        num_qubits: The fewest qubits that hold it, apart from its wires.
        strings: Gives its terms on a register.
        wires: Its wires, if it is PennyLane's.
        is_fermionic: Whether it is mapped from fermions, whose strings cancel only to rounding.
        products: Its ladder operators, if their qubits depend on which modes are alpha.
        mode_order: The spin order in which its package numbers modes.
    """

    num_qubits: int
    strings: Callable[[Register], Strings]
    wires: Sequence[Hashable] = ()
    is_fermionic: bool = False
    products: Sequence[Ladders] = ()
    mode_order: str = "interleaved"


def shared_register(
    parts: Sequence[Sequence[Any]], observables: Sequence[Any] = (), width: int | None = None
) -> Register:
    """Return the register of a Hamiltonian, given the summands of each of its parts.

    Args:
        parts: They alone number the named wires, and show the order of the modes.
        observables: They widen a Hamiltonian that states no width, unless ``width`` is given.
        width: That of the state.

    Raises:
        ValueError: If an observable has a wire that the Hamiltonian gives no qubit.
    """
    summands = [each for part in parts for each in part]
    wires = _qubits_of_wires(summands, observables)
    least = least_width(summands, wires)
    if all(isinstance(each, Foreign) for each in summands):
        least = max(least, width or least_width(observables, wires))
    return Register(least, wires, _mode_order(parts, observables, least))


def least_width(operators: Sequence[Any], wires: Mapping[Hashable, int]) -> int:
    """Return the fewest qubits that hold each of some operators."""
    ends = (wires[wire] + 1 for wire in _wires_of(operators))
    return max([0, *ends, *(each.num_qubits for each in operators)])


def _wires_of(operators: Sequence[Any]) -> list[Any]:
    foreign = (each for each in operators if isinstance(each, Foreign))
    return list(dict.fromkeys(wire for each in foreign for wire in each.wires))


def _qubits_of_wires(summands: Sequence[Any], observables: Sequence[Any]) -> dict[Hashable, int]:
    own, observed = _wires_of(summands), _wires_of(observables)
    qubits: dict[Hashable, int] = {
        wire: int(wire)
        for wire in own + observed
        if isinstance(wire, numbers.Integral) and int(wire) >= 0
    }
    if not all(wire in qubits for wire in own):
        qubits = {wire: qubit for qubit, wire in enumerate(own)}
        warnings.warn(
            f"the wires are not numbers of qubits, so {str(own)[:200]} become qubits 0, 1, ... "
            "in this order: choose another with pennylane.map_wires",
            stacklevel=2,
        )
    if unknown := [wire for wire in observed if wire not in qubits]:
        raise ValueError(
            f"an observable acts on wire {unknown[0]!r}, and the Hamiltonian has no such wire"
        )
    return qubits


def _mode_order(
    parts: Sequence[Sequence[Any]], observables: Sequence[Any], width: int
) -> str | None:
    """Return the order that the first part shows, and warn of an operator that shows the other."""
    shown = [order for part in parts if (order := _conserving_order(part, width))]
    if len(set(shown)) > 1:
        warnings.warn(
            "the parts of the Hamiltonian conserve spin in different orders of their modes, which "
            f"are all read as {shown[0]}: if that is wrong, give the operators on qubits",
            stacklevel=2,
        )
    for each in () if shown else observables:
        if _conserving_order([each], width) not in (None, getattr(each, "mode_order", None)):
            warnings.warn(
                f"an observable's modes are read as {each.mode_order}, as its package numbers "
                "them, and so it does not conserve spin: if that is wrong, give it on qubits",
                stacklevel=2,
            )
            break
    return shown[0] if shown else None


def _conserving_order(summands: Sequence[Any], width: int) -> str | None:
    """Return the order of spins in which an operator conserves spin, if there is just one."""
    products = [one for each in summands if isinstance(each, Foreign) for one in each.products]

    def conserves(is_beta: Callable[[np.ndarray], np.ndarray]) -> bool:
        changes = ((is_beta(modes) * (2 * creates - 1)).sum(1) for _, modes, creates in products)
        return not any(change.any() for change in changes)

    as_interleaved = conserves(lambda modes: modes % 2)
    if as_interleaved == conserves(lambda modes: modes >= width // 2):
        return None
    return "interleaved" if as_interleaved else "blocked"
