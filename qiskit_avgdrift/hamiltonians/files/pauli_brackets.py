"""Terms such as ``0.5 [X0 Z1]``, as OpenFermion prints them and PennyLane once did."""

import re

import numpy as np

from qiskit_avgdrift.hamiltonians.files.text import COEFFICIENT, FormatError, line_at, load_records
from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.operators.pauli.pauli_sum import MAX_QUBITS
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.files import PathLike

_TERM = rf"{COEFFICIENT}[ \t]*\[(?:[ \t]*[ixyz][0-9]{{1,9}}\b)*[ \t]*\]"
_NOT_TERMS = re.compile(rf"(?im)^(?![ \t]*(?:\+[ \t]*(?=\S))?(?:{_TERM}[ \t]*(?:\+[ \t]*|$))*$).*")


def has_brackets(text: str) -> bool:
    """Say whether a text starts with a coefficient and a square bracket."""
    return bool(re.match(r"(?i)[-+(\s]*[\d.][-+.,\dej) \t]*\[", text))


def parse_brackets(text: str, source: PathLike) -> PauliSum:
    """Return the sum in a text, or raise ``ValueError`` with the line at fault."""

    def refuse(place: int, cause: str) -> FormatError:
        return FormatError(source, line_at(text, place), cause)

    text = text.rstrip()
    if match := _NOT_TERMS.search(text):
        cause = f"expected terms such as '0.5 [X0 Z1] +', not {match[0].strip()[:60]!r}"
        if re.search(r"\[\s*\d+\^", match[0]):
            cause += "; a fermionic operator must be mapped to qubits first"
        raise refuse(match.start(), cause)
    if text.endswith("+"):
        raise refuse(len(text), "the file is cut off: its last term is followed by '+'")
    data = np.frombuffer(text.lower().encode("ascii") + b" " * 9, np.uint8)
    opens = np.flatnonzero(data == ord("["))
    places = np.flatnonzero((data >= ord("x")) | (data == ord("i")))
    qubits, in_number = np.zeros(len(places), np.int64), np.ones(len(places), bool)
    for offset in range(1, 10):
        digits = data[places + offset] - ord("0")
        in_number &= digits < 10
        qubits = np.where(in_number, 10 * qubits + digits, qubits)
    width, rows = int(qubits.max(initial=0)) + 1, np.searchsorted(opens, places) - 1
    if width > MAX_QUBITS:
        raise refuse(
            places[qubits.argmax()], f"qubit {width - 1} is over the limit of {MAX_QUBITS}"
        )
    cells = np.sort(rows * width + qubits)
    if len(repeats := cells[1:][np.diff(cells) == 0]):
        raise refuse(opens[repeats[0] // width], "a qubit appears twice in one term")
    require_memory(64 * len(opens) * num_words(width), f"reading {source}")
    x, z = np.zeros((2, len(opens), num_words(width)), np.uint64)
    bits = np.uint64(1) << (qubits % 64).astype(np.uint64)
    for packed, letters in ((x, b"xy"), (z, b"yz")):
        np.add.at(packed, (rows, qubits // 64), bits * np.isin(data[places], list(letters)))
    numbers = re.sub(r"(?m)\[[^]]*\][ \t]*\+?|^[ \t]*\+", "\n", text.lower())
    coeffs = load_records(numbers, np.dtype(complex), lambda _number, line: line)
    if not np.isfinite(coeffs).all():
        raise refuse(opens[np.isfinite(coeffs).argmin()], "the coefficient is not a finite number")
    return PauliSum.from_terms(width, x, z, coeffs)
