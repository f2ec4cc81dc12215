"""A ``SparsePauliOp`` as Qiskit prints it."""

import re

import numpy as np

from qiskit_avgdrift.hamiltonians.files.labels import sum_labels
from qiskit_avgdrift.hamiltonians.files.text import FormatError, line_at, parse_complex
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike

_WHOLE = re.compile(
    r"(?i)\s*SparsePauliOp\(\s*\[([^]]*)\]\s*,\s*(?:coeffs\s*=\s*)?\[([^]]*)\]\s*,?\s*\)\s*"
)


def is_repr(text: str) -> bool:
    """Say whether a text starts like a printed ``SparsePauliOp``."""
    return bool(re.match(r"(?i)\s*SparsePauliOp\(", text))


def parse_repr(text: str, source: PathLike) -> PauliSum:
    """Return the sum in a text, or raise ``ValueError`` with the line at fault."""
    if "..." in text:
        cause = "the printout leaves terms out at '...': save operator.to_list() in its place"
        raise FormatError(source, line_at(text, text.index("...")), cause)
    match = _WHOLE.fullmatch(text)
    if match is None:
        cause = "expected one whole SparsePauliOp([labels], coeffs=[numbers]); it may be cut off"
        raise FormatError(source, line_at(text, len(text.rstrip())), cause)
    labels = match[1].replace(",", " ").replace("'", " ").replace('"', " ").split()
    # NumPy pads the parts of a complex number with spaces, and breaks lines only after commas.
    coeffs = [
        parse_complex("".join(field.split()), source, number)
        for number, line in enumerate(match[2].split("\n"), line_at(text, match.start(2)))
        for field in line.split(",")
        if field.strip()
    ]
    if not labels or len(labels) != len(coeffs):
        raise ValueError(f"{source} holds {len(labels)} labels and {len(coeffs)} coefficients")
    return sum_labels(labels, np.array(coeffs), len(labels[0]))
