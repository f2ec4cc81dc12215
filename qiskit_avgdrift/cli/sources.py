"""The argument that names a Hamiltonian, and the flags that say how to read it."""

from collections.abc import Callable
from typing import Any

import click

_SWITCH: dict[str, Any] = {"is_flag": True, "default": None}
# Each key is an option of `load`. A flag that is not typed is None, and is not passed on.
_FLAGS: dict[str, dict[str, Any]] = {
    "basis": {"help": "A molecule's basis set; sto-3g if not given."},
    "charge": {"type": int, "help": "A molecule's net charge."},
    "spin": {"type": int, "help": "A molecule's unpaired electrons."},
    "frozen_core": {**_SWITCH, "help": "Freeze the noble-gas cores."},
    "active_space": {"type": (int, int), "help": "Active electrons and orbitals."},
    "align_orbitals": {**_SWITCH, "help": "Align degenerate orbitals with the axes."},
    "max_cycles": {"type": click.IntRange(min=1), "help": "The limit on SCF iterations."},
}
SOURCE_KEYS = tuple(_FLAGS)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the HAMILTONIAN argument and a flag for each of ``SOURCE_KEYS``."""
    for key, settings in reversed(_FLAGS.items()):
        command = click.option(f"--{key.replace('_', '-')}", **settings)(command)
    return click.argument("hamiltonian")(command)
