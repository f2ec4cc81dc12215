"""Writing circuits to OpenQASM 3 and QPY files."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from qiskit import qasm3, qpy
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.support.files import PathLike, atomic_write, check_writable

_SUFFIXES = (".qasm", ".qasm3", ".qpy")


def output_paths(path: PathLike, count: int) -> list[Path]:
    """Return the files for ``count`` circuits: one in QPY, and one for each in OpenQASM.

    Raises:
        ValueError: If the suffix names neither format.
        OSError: If a file cannot be written.
    """
    path = Path(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot tell the format of {path}: end it in .qasm or .qpy")
    if count == 1 or path.suffix.lower() == ".qpy":
        return [check_writable(path)]
    digits = len(str(count - 1))
    return [check_writable(path.with_stem(f"{path.stem}-{k:0{digits}}")) for k in range(count)]


def write_circuits(circuits: Sequence[QuantumCircuit], paths: Sequence[Path]) -> None:
    """Write circuits to the files that :func:`output_paths` gave."""
    if paths[0].suffix.lower() == ".qpy":
        with atomic_write(paths[0]) as file:
            qpy.dump(list(circuits), file)
        return
    for circuit, path in zip(circuits, paths, strict=True):
        with atomic_write(path) as file:
            file.write(to_qasm(circuit).encode())


def to_qasm(circuit: QuantumCircuit) -> str:
    """Write OpenQASM 3 that reads back with the right phase, and with any layout in comments."""
    text = qasm3.dumps(circuit, disable_constants=True)
    # Qiskit leaves out every global phase: the circuit's, which holds the constant energy, and
    # those in the definitions that it writes for gates such as ECR.
    if "gphase(" not in text:
        defined = set(re.findall(r"^gate (\w+)", text, re.MULTILINE))
        if phase := _phase_within(circuit, defined) % math.tau:
            text += f"gphase({phase!r});\n"
    if circuit.layout is not None:
        text += "// The device's qubit for each of the Hamiltonian's, before and after.\n"
        text += "".join(f"// {name}: {qubits}\n" for name, qubits in layouts_of(circuit).items())
    return text


def _phase_within(circuit: QuantumCircuit, defined: set[str]) -> float:
    """Add up the global phases of a circuit and of the definitions of the named gates in it."""
    total, known = float(circuit.global_phase), {}
    for each in circuit.data if defined else ():
        if each.name in defined:
            key = (each.name, *each.params)
            if key not in known:
                known[key] = _phase_within(each.operation.definition, defined)
            total = (total + known[key]) % math.tau
    return total


def layouts_of(circuit: QuantumCircuit) -> dict[str, list[int]]:
    """Return where each qubit of the original circuit starts and ends in a transpiled one."""
    layout = circuit.layout
    if layout is None:
        unmoved = list(range(circuit.num_qubits))
        return {"initial_layout": unmoved, "final_layout": unmoved}
    return {
        "initial_layout": layout.initial_index_layout(filter_ancillas=True),
        "final_layout": layout.final_index_layout(),
    }
