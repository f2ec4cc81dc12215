"""The argument that names a Hamiltonian, and the flags that say how to read it."""

from collections.abc import Callable
from typing import Any

import click

from qiskit_avgdrift.hamiltonians.conventions import INDEX_ORDERS
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS


def _with_booleans(_context: Any, _option: Any, text: str | None) -> str | bool | None:
    """Read the words that stand for True and False, so that a message's advice can be typed."""
    return {"true": True, "false": False, "none": False}.get((text or "").lower(), text)


_SWITCH: dict[str, Any] = {"is_flag": True, "default": None}
# Each key is an option of `load`. A flag that is not typed is None, and is not passed on.
_FLAGS: dict[str, dict[str, Any]] = {
    "basis": {
        "help": "The basis set, or one for each element, such as ``I=def2-svp,H=sto-3g``. The "
        "default is sto-3g."
    },
    "ecp": {
        "callback": _with_booleans,
        "help": "The effective core potential, one for each element (``I=lanl2dz``), or ``false`` "
        "for none. By default it is the one that the basis set was made for.",
    },
    "charge": {"type": int, "help": "The net charge. The default is 0."},
    "spin": {"type": int, "help": "The number of unpaired electrons. The default is 0."},
    "frame": {
        "type": int,
        "help": "Which geometry to use if an .xyz file has several, counted from 0; -1 is the "
        "last.",
    },
    "frozen_core": {**_SWITCH, "help": "Freeze each atom's noble-gas core."},
    "active_space": {
        "type": (int, int),
        "help": "The numbers of active electrons and active orbitals. By default all are active.",
    },
    "align_orbitals": {
        **_SWITCH,
        "help": "Align degenerate orbitals with the axes, which can give fewer terms.",
    },
    "follow_instability": {
        "default": None,
        "help": "Follow an unstable SCF solution to a stable one, or skip the stability check. By "
        "default an unstable solution is kept, with a warning.",
    },
    "max_cycles": {
        "type": click.IntRange(min=1),
        "help": "The maximum number of SCF iterations. The default is 200.",
    },
    "key": {
        "help": "The HDF5 dataset, JSON member or record, or column to read, if the file has "
        "several operators."
    },
    "symmetry": {
        "type": click.Choice([4, 8]),
        "help": "The permutational symmetry of an FCIDUMP: 8 for real orbitals, 4 for complex "
        "ones. By default it is detected.",
    },
    "tolerance": {
        "type": click.FloatRange(min=0),
        "help": "How far an FCIDUMP's copies of one integral may differ. The default is 1e-5.",
    },
    "spin_orbitals": {
        "type": click.Choice([*SPIN_ORDERS, "true", "false"], case_sensitive=False),
        "callback": _with_booleans,
        "help": "Whether the file's indices are spin orbitals, and if so in which order. By "
        "default it is detected.",
    },
    "index_order": {
        "type": click.Choice(INDEX_ORDERS),
        "help": "The index convention of the two-body array. The default is ``chemists``.",
    },
    "one_body": {
        "help": "The name of the one-body array in an HDF5 or .npz file. By default, usual names "
        "such as h1 are tried."
    },
    "two_body": {"help": "The name of the two-body array, if it is not a usual one such as eri."},
    "constant": {
        "help": "The name of the constant energy, if it is not a usual one such as ecore."
    },
}
_NEGATIONS = {"follow_instability": "/--no-follow-instability"}
SOURCE_KEYS = tuple(_FLAGS)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the HAMILTONIAN argument and a flag for each of ``SOURCE_KEYS``."""
    for key, settings in reversed(_FLAGS.items()):
        flag = f"--{key.replace('_', '-')}{_NEGATIONS.get(key, '')}"
        command = click.option(flag, **settings)(command)
    return click.argument("hamiltonian")(command)
