"""XYZ files: plain or extended, with one frame or many, and bare lists of atoms."""

import re
import warnings
from collections import deque
from collections.abc import Mapping
from numbers import Integral
from typing import NamedTuple, TypeAlias

from qiskit_avgdrift.hamiltonians.files.text import REAL, FormatError, parse_real
from qiskit_avgdrift.support.files import PathLike

#: Element symbols with their positions in angstrom.
Atoms: TypeAlias = list[tuple[str, tuple[float, float, float]]]
_Lines: TypeAlias = deque[tuple[int, str]]

_COUNT = re.compile(r"\s*[0-9]{1,18}\s*")
_ATOM = re.compile(rf"\s*[A-Za-z]{{0,2}}[0-9]*([\s,]+{REAL}){{3}}")
_SETTING = re.compile(r'(\w+)\s*=\s*(?:"([^"]*)"|([^\s,;]+))')


class Frame(NamedTuple):
    """The atoms of one geometry, and the title line above them."""

    atoms: Atoms
    title: str = ""

    @property
    def stated(self) -> dict[str, int]:
        """The ``charge`` and ``spin``, as :func:`molecule` counts them, that the title states."""
        numbers = {
            key: int(float(value))
            for key, value in _settings(self.title).items()
            if re.fullmatch(r"[-+]?\d{1,9}(\.0*)?", value)
        }
        multiplicity = numbers.get("multiplicity", numbers.get("mult", 1))
        return {"charge": numbers.get("charge", 0), "spin": max(multiplicity - 1, 0)}


def is_xyz(text: str) -> bool:
    """Say whether a text starts with a count and a title above an atom, or with an atom."""
    lines = [line for line in text[:8192].split("\n") if line.partition("#")[0].strip()][:3]
    if lines and _COUNT.fullmatch(lines[0]):
        return any(_ATOM.match(line) or "properties=" in line.lower() for line in lines[1:])
    return bool(lines and re.match(r"\s*[A-Za-z]{1,2}([ \t]+[-+.\d][-+.\w]*){3}", lines[0]))


def parse_xyz(text: str, source: PathLike) -> list[Frame]:
    """Return every frame of a text, or raise ``ValueError`` with the line at fault."""
    lines = deque(enumerate(text.split("\n"), 1))
    if not _skip_blanks(lines):
        raise ValueError(f"{source} holds 0 atoms")
    if not _COUNT.fullmatch(lines[0][1]):
        atoms = []
        while _skip_blanks(lines):
            atoms.append(_atom(*lines.popleft(), source, (0, 1), has_extras=False))
        return [Frame(atoms)]
    frames: list[Frame] = []
    while _skip_blanks(lines):
        number, line = lines.popleft()
        if not _COUNT.fullmatch(line):
            cause = f"more than the {len(frames[-1].atoms)} atoms announced: {line.strip()[:60]!r}"
            raise FormatError(source, number, cause)
        frames.append(_frame(lines, int(line), source))
    return frames


def choose_frame(frames: list[Frame], frame: int | None, source: PathLike) -> Frame:
    """Return the frame asked for, or the only one; raise ``ValueError`` if there is none such."""
    count = len(frames)
    if frame is None and count == 1:
        frame = 0
    if not isinstance(frame, Integral) or not -count <= int(frame) < count:
        raise ValueError(
            f"{source} holds {count} frame{'s' * (count > 1)}: set frame to a number from 0 to "
            f"{count - 1}, or to -1 for the last"
        )
    settings = _settings(frames[frame].title)
    if "lattice" in settings and "t" in settings.get("pbc", "T").lower():
        warnings.warn(f"{source} is periodic, but is read as a lone molecule", stacklevel=2)
    return frames[frame]


def _skip_blanks(lines: _Lines) -> bool:
    """Drop blank lines and comments from the front, and say whether a line is left."""
    while lines and not lines[0][1].partition("#")[0].strip():
        lines.popleft()
    return bool(lines)


def _frame(lines: _Lines, count: int, source: PathLike) -> Frame:
    number, title = _title(lines, count)
    columns = _columns(title, source, number)
    atoms: Atoms = []
    while len(atoms) < count and _skip_blanks(lines) and not _COUNT.fullmatch(lines[0][1]):
        atoms.append(_atom(*lines.popleft(), source, columns, has_extras=True))
    if not atoms or len(atoms) < count:
        raise FormatError(source, number, f"{len(atoms)} atoms follow, of the {count} announced")
    return Frame(atoms, title)


def _title(lines: _Lines, count: int) -> tuple[int, str]:
    """Take the title line. It may be blank, be left out, or itself look like an atom."""
    number = lines[0][0] if lines else 1
    if lines and _ATOM.match(lines[0][1]):
        following = 0
        for _, line in lines:
            if _COUNT.fullmatch(line):
                break
            following += bool(line.partition("#")[0].strip())
        return lines.popleft() if following > count else (number, "")
    while lines and not lines[0][1].strip():
        lines.popleft()
    # Past a blank line, an atom is an atom: the blank line was the title.
    is_atom = lines and lines[0][0] > number and _ATOM.match(lines[0][1])
    return (number, "") if is_atom or not lines else lines.popleft()


def _settings(title: str) -> Mapping[str, str]:
    return {key.lower(): quoted or bare for key, quoted, bare in _SETTING.findall(title)}


def _columns(title: str, source: PathLike, number: int) -> tuple[int, int]:
    """Return the columns of the element and of x, from an extended file's ``Properties``."""
    properties = _settings(title).get("properties", "").lower()
    starts, column = {}, 0
    for name, width in re.findall(r"([^:]+):[sirl]:(\d{1,6})", properties):
        starts[name], column = column, column + int(width)
    if not starts:
        return 0, 1
    element, position = starts.get("species", starts.get("z")), starts.get("pos")
    if element is None or position is None:
        raise FormatError(source, number, "Properties must name the columns 'species' and 'pos'")
    return element, position


def _atom(
    number: int, line: str, source: PathLike, columns: tuple[int, int], has_extras: bool
) -> tuple[str, tuple[float, float, float]]:
    fields = re.split(r"[\s,]+", line.partition("#")[0].strip())
    element, position = columns
    needed = max(element + 1, position + 3)
    # Without a count, or with commas, more fields mean a lost separator or a decimal comma.
    if len(fields) < needed or (len(fields) > needed and (not has_extras or "," in line)):
        raise FormatError(source, number, f"expected an element and x y z, not {line[:60]!r}")
    x, y, z = (parse_real(field, source, number) for field in fields[position : position + 3])
    return fields[element].capitalize(), (x, y, z)
