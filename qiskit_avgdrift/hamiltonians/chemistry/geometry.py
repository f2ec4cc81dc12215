"""Molecular geometries: the paper's table, geometry strings and ``.xyz`` files."""

import math
import os
import re

from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.files.xyz import Atoms, Frame, choose_frame, parse_xyz
from qiskit_avgdrift.support.files import PathLike


def _cone(center: str, count: int, bond: float, degrees: float) -> Atoms:
    """Place hydrogens evenly around the z axis, with the given angle between neighbouring bonds."""
    radius = bond * math.sin(math.radians(degrees / 2)) / math.sin(math.pi / count)
    height = math.sqrt(bond**2 - radius**2)
    turns = [2 * math.pi * index / count for index in range(count)]
    hydrogens: Atoms = [
        ("H", (round(radius * math.sin(turn), 15), radius * math.cos(turn), height))
        for turn in turns
    ]
    return [(center, (0.0, 0.0, 0.0)), *hydrogens]


def _line(*atoms: tuple[str, float]) -> Atoms:
    return [(symbol, (0.0, 0.0, height)) for symbol, height in atoms]


_CORNER = 1.087 / math.sqrt(3)

#: The molecules of the paper's Table I.
NAMED: dict[str, Atoms] = {
    "H2": _line(("H", 0.0), ("H", 0.735)),
    "LiH": _line(("Li", 0.0), ("H", 1.45)),
    "BeH2": _line(("Be", 0.0), ("H", -1.3264), ("H", 1.3264)),
    "H2O": _cone("O", 2, 0.9576, 104.5),
    "NH3": _cone("N", 3, 1.012, 106.7),
    "CH4": [("C", (0.0, 0.0, 0.0))]
    + [("H", (x * _CORNER, y * _CORNER, x * y * _CORNER)) for x in (1, -1) for y in (1, -1)],
    "N2": _line(("N", 0.0), ("N", 1.0977)),
}


def named_atoms(name: str) -> Atoms | None:
    """Return a molecule of the paper's table, in any letter case, or None."""
    return next((atoms for key, atoms in NAMED.items() if key.lower() == name.lower()), None)


def is_geometry(text: str) -> bool:
    """Say whether a string starts like ``H 0 0 0; ...`` or like the text of an ``.xyz`` file."""
    return bool(re.match(r"\s*(\w+([\s,]+[-+.\d][-+.\w]*){2}|\d+\s*\n)", text))


def read_geometry(geometry: PathLike, frame: int | None = None) -> Frame:
    """Return the atoms of a name, a geometry string or one frame of an ``.xyz`` file."""
    text, source = None, geometry
    if isinstance(geometry, str):
        if (atoms := named_atoms(geometry)) is not None:
            return choose_frame([Frame(atoms)], frame, geometry)
        if is_geometry(geometry) and not os.path.exists(geometry):
            text, source = geometry.strip(), "the geometry"
            if not re.match(r"\d+\s*\n", text):
                text = text.replace(";", "\n")
        elif not os.path.exists(geometry) and not geometry.lower().endswith(".xyz"):
            raise ValueError(
                f"unknown molecule {geometry!r}: give one of {', '.join(NAMED)}, "
                "a geometry such as 'H 0 0 0; H 0 0 0.74', or an .xyz file"
            )
    return choose_frame(parse_xyz(text or read_text(geometry), source), frame, source)
