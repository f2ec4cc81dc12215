"""Pauli sums as text: a label and a coefficient on each line, or OpenFermion's printed form."""

import re

import numpy as np

from qiskit_avgdrift.hamiltonians.files.text import (
    FormatError,
    line_of_record,
    load_records,
    numbered_lines,
    parse_real,
    without_comments,
)
from qiskit_avgdrift.pauli import PauliSum, num_words, pack_bits
from qiskit_avgdrift.pauli.pauli_sum import MAX_QUBITS
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.files import PathLike

_SEPARATORS = str.maketrans(",;\"'", "    ")
_LABEL = re.compile("[ixyz]+")
_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_NUMBER = rf"[-+]?{_UNSIGNED}(?:j|[-+]{_UNSIGNED}j)?"
_COEFFICIENT = rf"(?:{_NUMBER}|\({_NUMBER}\))"
_TERM = rf"({_COEFFICIENT})[ \t]*\[((?:[ \t]*[xyz][0-9]{{1,9}}\b)*)[ \t]*\]"
_NOT_TERMS = re.compile(rf"^(?![ \t]*(?:{_TERM}[ \t]*(?:\+[ \t]*|$))*$).*", re.MULTILINE)


def parse_pauli_text(text: str, source: PathLike) -> PauliSum:
    """Return the sum in a text, or raise ``ValueError`` with the line at fault."""
    text = without_comments(text).lower()
    # Python brackets only complex numbers; a spreadsheet brackets negative ones.
    if match := re.search(r"\([-+.,e0-9 ]+\)", text):
        cause = f"{match[0][:40]} is ambiguous: write a real number with its sign, without brackets"
        raise FormatError(source, text.count("\n", 0, match.start()) + 1, cause)
    if "[" in text:
        return _parse_openfermion(text, source)
    return _parse_labels(text.translate(_SEPARATORS), source)


def _parse_labels(text: str, source: PathLike) -> PauliSum:
    lines = numbered_lines(text)
    number, first = next(lines, (1, ""))
    if first and not any(_LABEL.fullmatch(f) or re.match(r"\W*\d", f) for f in first.split()):
        text = text.replace(first, "", 1)  # A header row.
        number, first = next(lines, (number, ""))
    if not first:
        raise ValueError(f"{source} holds no Pauli terms")
    label, _ = _label_and_coefficient(first, source, number)
    width, label_first = len(label), first.split()[0] == label

    def rewrite(number: int, line: str) -> str:
        label, value = _label_and_coefficient(line, source, number)
        return f"{label} {value}" if label_first else f"{value} {label}"

    # One more letter than fits shows a label that is too long.
    fields = [("label", f"S{width + 1}"), ("coeff", complex)]
    require_memory((text.count("\n") + 1) * 4 * (width + 17), f"reading {source}")
    records = load_records(text, np.dtype(fields if label_first else fields[::-1]), rewrite)
    letters = records["label"].copy().view(np.uint8).reshape(len(records), -1)
    is_x, is_y, is_z, is_i = (letters[:, width - 1 :: -1] == ord(letter) for letter in "xyzi")
    for faulty, cause in (
        (
            ~(is_x | is_y | is_z | is_i).all(axis=1) | (letters[:, -1] != 0),
            f"the label is not {width} of the letters I, X, Y and Z, as the first one is",
        ),
        (~np.isfinite(records["coeff"]), "the coefficient is not a finite number"),
    ):
        if faulty.any():
            raise FormatError(source, line_of_record(text, int(faulty.argmax())), cause)
    return PauliSum.from_terms(
        width, pack_bits(is_x | is_y), pack_bits(is_z | is_y), records["coeff"]
    )


def _label_and_coefficient(line: str, source: PathLike, number: int) -> tuple[str, str]:
    fields = line.split()
    if len(fields) != 2 or not any(map(_LABEL.fullmatch, fields)):
        hint = " (write a decimal point, not a comma)" if re.search(r"\d \d", line) else ""
        cause = f"expected a label of I, X, Y, Z and one coefficient, not {line[:60].upper()!r}"
        raise FormatError(source, number, cause + hint)
    label, value = fields if _LABEL.fullmatch(fields[0]) else fields[::-1]
    if not re.fullmatch(_COEFFICIENT, value):
        value = repr(parse_real(value, source, number))
    return label, value


def _parse_openfermion(text: str, source: PathLike) -> PauliSum:
    def refuse(place: int, cause: str) -> FormatError:
        return FormatError(source, text.count("\n", 0, place) + 1, cause)

    text = text.replace("qubitoperator:", "", 1).rstrip()
    if match := _NOT_TERMS.search(text):
        cause = f"expected terms such as '0.5 [X0 Z1] +', not {match[0].strip()[:60].upper()!r}"
        raise refuse(match.start(), cause)
    if text.endswith("+"):
        raise refuse(len(text), "the file is cut off: its last term is followed by '+'")
    data = np.frombuffer(text.encode("ascii") + b" " * 9, np.uint8)
    opens = np.flatnonzero(data == ord("["))
    places = np.flatnonzero(data >= ord("x"))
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
    for packed, without in ((x, "z"), (z, "x")):
        np.add.at(packed, (rows, qubits // 64), bits * (data[places] != ord(without)))
    numbers = re.sub(r"\[[^]]*\][ \t]*\+?", "\n", text)
    coeffs = load_records(numbers, np.dtype(complex), lambda _number, line: line)
    return PauliSum.from_terms(width, x, z, coeffs)
