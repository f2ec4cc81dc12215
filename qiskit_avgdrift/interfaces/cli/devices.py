"""The device that a command targets, from a name or from basis gates and a coupling map."""

import difflib
import re
from typing import Any

import click
from qiskit.circuit import IfElseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, Target

from qiskit_avgdrift.hamiltonians import grid
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.fractional import ONLY_FRACTIONAL, without_fractional_gates
from qiskit_avgdrift.synthesis.hardware import NATIVE_GATES

_DEFAULT_BASIS = "cx,rz,sx,x"
FLAGS = ("backend", "basis_gates", "coupling_map")


def read_device(flags: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return any named backend, and any arguments of ``transpile`` that describe the device."""
    name, basis, coupling = (flags.get(each) for each in FLAGS)
    if name is not None:
        if basis or coupling:
            raise click.UsageError("give either --backend, or --basis-gates and --coupling-map")
        backend = read_backend(name)
        target, is_whole = backend.target, flags.get("fractional_gates", True)
        return backend, {"target": target if is_whole else without_fractional_gates(target)}
    if basis is None and coupling is None:
        return None, {}
    gates = (basis or _DEFAULT_BASIS).lower().replace(",", " ").split()
    if not flags.get("fractional_gates", True) and {*gates} & {*NATIVE_GATES["rzz"]}:
        gates = [name for name in gates if name not in NATIVE_GATES["rzz"]]
        if not {*gates} & {*NATIVE_GATES["cx"], *NATIVE_GATES["iswap"]}:
            raise ValueError(ONLY_FRACTIONAL)
    return None, {"basis_gates": gates, "coupling_map": coupling and _coupling_map(coupling)}


def as_backend(device: dict[str, Any], num_qubits: int | None) -> Target:
    """Return the target of basis gates and a coupling map, with ``if_else``.

    Without a map it has so many qubits, or for None any number.
    """
    coupling = device["coupling_map"]
    gates = list(dict.fromkeys([*device["basis_gates"], "measure"]))
    if unknown := sorted(set(gates).difference(get_standard_gate_name_mapping())):
        raise ValueError(f"unknown gate {unknown[0]!r} in --basis-gates")
    target = Target.from_configuration(gates, coupling.size() if coupling else num_qubits, coupling)
    target.add_instruction(IfElseOp, name="if_else")
    return target


def read_backend(name: str) -> Any:
    """Return a fake backend, or one of the saved IBM account, by its name."""
    if name.startswith("ibm_"):
        return require("qiskit_ibm_runtime", "backends").QiskitRuntimeService().backend(name)
    provider = require("qiskit_ibm_runtime.fake_provider", "backends")
    fakes = {
        kind.backend_name: kind
        for kind in vars(provider).values()
        if getattr(kind, "backend_name", None)
    }
    wanted = name.lower().replace("_", "").removesuffix("v2")
    for known, kind in fakes.items():
        if known.replace("_", "") == wanted:
            return kind()
    close = difflib.get_close_matches(name.lower(), fakes, 1) or ["fake_torino"]
    raise ValueError(f"unknown backend {name!r}: give a fake one, such as {close[0]}, or ibm_NAME")


def _coupling_map(text: str) -> CouplingMap:
    if match := re.fullmatch(r"(?:line:|grid:|(ring:))(\d+(?:x\d+)*)", text):
        pairs = grid(*map(int, match[2].split("x")), periodic=bool(match[1]))
    elif re.fullmatch(r"[][(),\s\d-]+", text) and len(numbers := re.findall(r"\d+", text)) % 2 == 0:
        pairs = list(zip(map(int, numbers[::2]), map(int, numbers[1::2]), strict=True))
    else:
        raise ValueError(
            f"cannot read the coupling map {text!r}: write line:N, ring:N, grid:RxC or 0-1,1-2"
        )
    coupling_map = CouplingMap(pairs_of(pairs).tolist())
    coupling_map.make_symmetric()
    return coupling_map
