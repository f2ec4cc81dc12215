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
    "basis": {"help": "A molecule's basis set, or I=def2-svp,H=sto-3g; sto-3g if not given."},
    "ecp": {
        "callback": _with_booleans,
        "help": "Its core potential, or I=lanl2dz, or false; that of the basis if not given.",
    },
    "charge": {"type": int, "help": "A molecule's net charge."},
    "spin": {"type": int, "help": "A molecule's unpaired electrons."},
    "frame": {"type": int, "help": "Which geometry of an .xyz file, from 0; -1 is the last."},
    "frozen_core": {**_SWITCH, "help": "Freeze the noble-gas cores."},
    "active_space": {"type": (int, int), "help": "Active electrons and orbitals."},
    "align_orbitals": {**_SWITCH, "help": "Align degenerate orbitals with the axes."},
    "follow_instability": {"default": None, "help": "Leave an unstable SCF solution, or keep it."},
    "max_cycles": {"type": click.IntRange(min=1), "help": "The limit on SCF iterations."},
    "key": {"help": "The HDF5 dataset, JSON member or record, or column that holds the operator."},
    "symmetry": {
        "type": click.Choice([4, 8]),
        "help": "An FCIDUMP's symmetry: 8 for real orbitals, 4 for complex ones.",
    },
    "tolerance": {
        "type": click.FloatRange(min=0),
        "help": "How far an FCIDUMP's copies of one integral may differ; 1e-5 if not given.",
    },
    "spin_orbitals": {
        "type": click.Choice([*SPIN_ORDERS, "true", "false"], case_sensitive=False),
        "callback": _with_booleans,
        "help": "Whether a file's indices are spin orbitals, or the order of their partners.",
    },
    "index_order": {"type": click.Choice(INDEX_ORDERS), "help": "The order of a two-body array."},
    "one_body": {"help": "The name of the one-body array in an HDF5 or .npz file."},
    "two_body": {"help": "The name of the two-body array."},
    "constant": {"help": "The name of the constant."},
}
_NEGATIONS = {"follow_instability": "/--no-follow-instability"}
SOURCE_KEYS = tuple(_FLAGS)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the HAMILTONIAN argument and a flag for each of ``SOURCE_KEYS``."""
    for key, settings in reversed(_FLAGS.items()):
        flag = f"--{key.replace('_', '-')}{_NEGATIONS.get(key, '')}"
        command = click.option(flag, **settings)(command)
    return click.argument("hamiltonian")(command)
