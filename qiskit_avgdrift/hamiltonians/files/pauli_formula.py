"""Sums of products such as ``0.5 * (X(0) @ Z(1))``, as PennyLane prints them, or ``0.5 X0 Z1``."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

import numpy as np

from qiskit_avgdrift.hamiltonians.files.text import UNSIGNED, FormatError, line_at
from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.operators.pauli.pauli_sum import MAX_QUBITS
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.files import PathLike

# The coefficient of X^x Z^z for each pair of bit masks (x, z).
_Sum: TypeAlias = dict[tuple[int, int], complex]

_NAME = r"(?:(?:qml|qp)\.)?(?:pauli)?(?P<letter>[xyz]|i(?:dentity)?)"
# Cirq prints a wire as q(0), and LaTeX has _{0}.
_WIRES = (
    r"[(\[](?:wires=)?(?P<wires>q\(\d+\)|\[[\d, ]*\]|[\d, ]*)[)\]]"
    r"|_?(?P<wire>\d+|\{\d+\})|(?<=i)\b"
)
# A small i right after a number is the imaginary unit, and not the identity.
_NUMBER = rf"{UNSIGNED}(?:j|(?-i:i)(?![\w(\[]))?"
_TOKEN = re.compile(
    rf"(?i)(?P<space>\s*)(?:(?P<number>{_NUMBER})|{_NAME}(?:{_WIRES})|(?P<mark>\S)|\Z)"
)
# Subscripts, and the dot, cross and tensor signs of a product, as papers typeset them.
_TYPESET = str.maketrans(
    {0x2080 + digit: str(digit) for digit in range(10)}
    | dict.fromkeys((0xB7, 0xD7, 0x22C5, 0x2297), "*")
)
_MAX_DEPTH = 100


def is_formula(text: str) -> bool:
    """Say whether a text starts with a numbered Pauli operator, or a multiple of one."""
    wire = r"[(\[]|_?\{|_?\d+(?:[ixyz]_?\d+)*\b(?![ \t]*[,;])"
    start = rf"(?i)(?:[-+*()\s\d.ej]|(?<![a-z])i\b)*(?<![a-df-ik-z]){_NAME}(?:{wire})"
    return bool(re.match(start, _plain(text)))


def _plain(text: str) -> str:
    return text if text.isascii() else text.translate(_TYPESET)


def sum_numbered_labels(labels: Sequence[str], coeffs: np.ndarray, source: PathLike) -> PauliSum:
    """Add up labels such as ``X0 Z1``, or the identity's, with their coefficients."""
    terms = zip(coeffs, labels, strict=True)
    return parse_formula("\n".join(f"({c}) {s.strip('Ii ') and s}" for c, s in terms), source)


def parse_formula(text: str, source: PathLike) -> PauliSum:
    """Return the sum in a text, where wire n is qubit n; or raise ``ValueError`` with the line."""
    parser = _Parser(_plain(text), source)
    terms = parser.whole()
    words = num_words(parser.width)
    require_memory(64 * len(terms) * words, f"reading {source}")
    x, z = (
        np.frombuffer(b"".join(mask.to_bytes(8 * words, "little") for mask in masks), "<u8")
        for masks in zip(*terms, strict=True)
    )
    # On one qubit, XZ is -iY.
    coeffs = [value * (1, -1j, -1, 1j)[(a & b).bit_count() % 4] for (a, b), value in terms.items()]
    shape = (len(terms), words)
    return PauliSum.from_terms(parser.width, x.reshape(shape), z.reshape(shape), np.array(coeffs))


class _Parser:
    """Recursive descent over sums, products and brackets. ``width`` counts the qubits seen."""

    def __init__(self, text: str, source: PathLike) -> None:
        self._text, self._source, self.width = text.rstrip(), source, 1
        self._tokens = _TOKEN.finditer(self._text)
        self._token = next(self._tokens)

    def whole(self) -> _Sum:
        terms = self._sum(0)
        if self._token[0]:
            self._refuse()
        return terms

    def _advance(self) -> re.Match[str]:
        token, self._token = self._token, next(self._tokens, self._token)
        return token

    def _refuse(self, cause: str = "") -> NoReturn:
        place = self._token.end("space")
        line = self._text[self._text.rfind("\n", 0, place) + 1 :].partition("\n")[0].strip()
        if place == len(self._text):
            cause = "the file is cut off in the middle of a term"
        near = line if len(line) <= 60 else self._text[max(0, place - 20) : place + 40]
        cause = (
            cause or f"expected terms such as '0.5 * X(0) @ Z(1)' on numbered wires, not {near!r}"
        )
        raise FormatError(self._source, line_at(self._text, place), cause)

    def _sum(self, depth: int) -> _Sum:
        total: _Sum = defaultdict(complex)
        while True:
            for masks, value in self._product(depth).items():
                total[masks] += value
            starts_line = "\n" in self._token["space"] and self._token["mark"] != ")"
            if self._token["mark"] not in ("+", "-") and not starts_line:
                return total

    def _product(self, depth: int) -> _Sum:
        terms = self._factor(depth)
        while True:
            token = self._token
            if token["mark"] in ("*", "@"):
                self._advance()
            elif "\n" in token["space"] or not (token["letter"] or token["mark"] == "("):
                return terms
            terms = self._multiply(terms, self._factor(depth))

    def _multiply(self, left: _Sum, right: _Sum) -> _Sum:
        if len(left) > 1 < len(right):
            require_memory(400 * len(left) * len(right), f"multiplying out {self._source}")
        product: _Sum = defaultdict(complex)
        for (x, z), value in left.items():
            for (other_x, other_z), other in right.items():
                sign = -1 if (z & other_x).bit_count() % 2 else 1
                product[x ^ other_x, z ^ other_z] += sign * value * other
        return product

    def _factor(self, depth: int) -> _Sum:
        sign = 1
        while self._token["mark"] in ("+", "-"):
            sign *= -1 if self._advance()["mark"] == "-" else 1
        if self._token["number"]:
            return {(0, 0): sign * complex(self._advance()["number"].replace("i", "j"))}
        if self._token["letter"]:
            return self._operator(sign)
        if self._token["mark"] != "(" or depth > _MAX_DEPTH:
            self._refuse()
        self._advance()
        terms = self._sum(depth + 1)
        if self._token["mark"] != ")":
            self._refuse()
        self._advance()
        return terms if sign > 0 else {masks: -value for masks, value in terms.items()}

    def _operator(self, sign: int) -> _Sum:
        letter = self._token["letter"][0].lower()
        wires = list(
            map(int, re.findall(r"\d+", self._token["wires"] or self._token["wire"] or ""))
        )
        if letter != "i" and len(wires) != 1:
            self._refuse()
        if max(wires, default=0) >= MAX_QUBITS:
            self._refuse(f"qubit {max(wires)} is over the limit of {MAX_QUBITS}")
        self._advance()
        self.width = max(self.width, max(wires, default=0) + 1)
        bit = 0 if letter == "i" else 1 << wires[0]
        return {
            (bit * (letter in "xy"), bit * (letter in "yz")): sign * (1j if letter == "y" else 1)
        }
