"""Writing circuits to OpenQASM 3 and QPY files."""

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
        text = qasm3.dumps(circuit, disable_constants=True)
        # Qiskit leaves out the global phase, which holds the constant energy.
        if circuit.global_phase and "\ngphase(" not in text:
            text += f"gphase({float(circuit.global_phase)!r});\n"
        with atomic_write(path) as file:
            file.write(text.encode())
