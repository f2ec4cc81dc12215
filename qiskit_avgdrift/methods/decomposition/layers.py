"""A few layers that each span a lattice, which have the narrowest light cones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.bonds import Bonds, is_local, is_two_local
from qiskit_avgdrift.operators.flips import flip_groups
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.products import anticommute
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Steps


def only_seems_exact(blocks: Blocks) -> bool:
    """One block is one exact step, unless its terms do not commute and are driven apart."""
    return len(blocks) == 1 and not blocks.all_commute


def lattice_layers(
    terms: PauliSum, device: Device, *, is_driven: bool
) -> Iterator[tuple[str, Steps]]:
    """Yield a few layers that each span the system, since those have the narrowest light cones."""
    width, bonds = terms.num_qubits, Bonds(terms) if is_two_local(terms) else None
    found = list(bonds.layerings(folds=not is_driven)) if bonds else []
    place = device.placement(width, bonds.pairs if bonds else None)
    tree = place.device(width) if place else None
    if not bonds or (is_driven and only_seems_exact(found[0])):
        if is_local(terms):
            aim = Aim.of(device.cost) if device.saves_gates else None
            yield "layers", PauliSteps(_flip_layers(terms), False, tree, aim).on(place)
    elif place is None or place.couples(bonds.pairs):
        for label, blocks in zip(("bonds", "folded bonds"), found, strict=False):
            yield label, BondSteps(blocks, tree).on(place)


def _flip_layers(terms: PauliSum) -> Blocks:
    """Put the terms that flip the same qubits into the first layer that they commute with."""
    groups, layers = flip_groups(terms), list[np.ndarray]()
    for rows in np.split(groups.members, groups.offsets[1:-1]):
        words = np.flatnonzero((terms.x[rows] | terms.z[rows]).any(axis=0))
        x, z = terms.x[:, words], terms.z[:, words]
        for place, layer in enumerate(layers):
            if not anticommute((x[rows, None], z[rows, None]), (x[layer], z[layer])).any():
                layers[place] = np.append(layer, rows)
                break
        else:
            layers.append(rows)
    offsets = offsets_of(np.array([len(layer) for layer in layers]))
    return Blocks(terms, np.concatenate(layers), offsets, kind="commuting")
