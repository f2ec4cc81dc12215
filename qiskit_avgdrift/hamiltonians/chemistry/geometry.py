"""Molecular geometries: the paper's table, geometry strings and ``.xyz`` files."""

import math
import os
import re
from typing import TypeAlias

from qiskit_avgdrift.hamiltonians.files.text import FormatError, parse_real, read_text
from qiskit_avgdrift.support.files import PathLike

#: Element symbols with their positions in angstrom.
Atoms: TypeAlias = list[tuple[str, tuple[float, float, float]]]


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


def read_atoms(geometry: PathLike) -> Atoms:
    """Return the atoms of a name, a geometry string or an ``.xyz`` file."""
    if isinstance(geometry, str):
        if (atoms := named_atoms(geometry)) is not None:
            return atoms
        if is_geometry(geometry) and not os.path.exists(geometry):
            text = geometry.strip()
            return _parse(text if text[0].isdigit() and "\n" in text else text.replace(";", "\n"))
        if not os.path.exists(geometry) and not geometry.lower().endswith(".xyz"):
            raise ValueError(
                f"unknown molecule {geometry!r}: give one of {', '.join(NAMED)}, "
                "a geometry such as 'H 0 0 0; H 0 0 0.74', or an .xyz file"
            )
    return _parse(read_text(geometry), geometry)


def _parse(text: str, source: PathLike = "the geometry") -> Atoms:
    lines = list(enumerate(text.split("\n"), 1))
    while lines and (not lines[0][1].strip() or lines[0][1].lstrip().startswith("#")):
        del lines[0]
    expected = None
    if lines and re.fullmatch(r"[0-9]{1,18}", lines[0][1].strip()):
        expected = int(lines[0][1])
        del lines[0]
        # The title line is often left out, and a title may itself look like an atom.
        if sum(1 for _, line in lines if line.strip()) != expected or not is_geometry(lines[0][1]):
            lines = [entry for entry in lines if entry[1].strip()] if _spaced(lines) else lines
            lines = lines[1:]
    atoms: Atoms = []
    for number, line in lines:
        fields = re.split(r"[\s,]+", line.partition("#")[0].strip())
        if fields == [""]:
            continue
        if len(atoms) == expected:
            raise FormatError(source, number, f"more than the {expected} atoms announced")
        # Extended .xyz files add columns; without a count, more fields mean a lost separator.
        if len(fields) < 4 or (len(fields) > 4 and (expected is None or "," in line)):
            raise FormatError(source, number, f"expected an element and x y z, not {line[:60]!r}")
        x, y, z = (parse_real(field, source, number) for field in fields[1:4])
        atoms.append((fields[0].capitalize(), (x, y, z)))
    if not atoms or expected not in (None, len(atoms)):
        announced = "" if expected is None else f" of the {expected} announced"
        raise ValueError(f"{source} holds {len(atoms)} atoms{announced}")
    return atoms


def _spaced(lines: list[tuple[int, str]]) -> bool:
    """Say whether blank lines stand between the count and a title."""
    first = next((line for _, line in lines if line.strip()), None)
    return first is not None and not is_geometry(first)
