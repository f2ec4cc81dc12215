"""Pauli sums as text: telling the forms apart, each of which has its own reader."""

import re
from contextlib import suppress

from qiskit_avgdrift.hamiltonians.files.pauli_brackets import has_brackets, parse_brackets
from qiskit_avgdrift.hamiltonians.files.pauli_formula import is_formula, parse_formula
from qiskit_avgdrift.hamiltonians.files.pauli_json import is_json, parse_json
from qiskit_avgdrift.hamiltonians.files.pauli_repr import is_repr, parse_repr
from qiskit_avgdrift.hamiltonians.files.pauli_table import is_numbered_table, parse_table
from qiskit_avgdrift.hamiltonians.files.text import without_comments
from qiskit_avgdrift.hamiltonians.files.titles import without_titles
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike

_PRINTED_FORMS = (
    (is_repr, parse_repr),
    (has_brackets, parse_brackets),
    (is_formula, parse_formula),
)


def _starts_operator(text: str) -> bool:
    return is_json(text) or any(is_form(without_comments(text)) for is_form, _ in _PRINTED_FORMS)


def holds_terms(text: str) -> bool:
    """Say whether a text starts like a printed operator, or else can be read as one."""
    if any(is_form(text) for is_form, _ in _PRINTED_FORMS):
        return True
    with suppress(ValueError):
        parse_pauli_text(text, "")
        return True
    return False


def parse_pauli_text(text: str, source: PathLike, *, key: str | None = None) -> PauliSum:
    """Return the sum in a text; ``key`` names a JSON member or a table's column.

    Raises:
        ValueError: With the line at fault, or if the sum is not Hermitian.
    """
    plain = re.sub(r"(?m)^[ \t]*#.*", "", text) if "#" in text else text
    if not is_json(plain) and is_numbered_table(text):
        return parse_table(text, source, key, is_numbered=True)
    printed = without_titles(plain, _starts_operator, source)
    if is_json(printed):
        return parse_json(printed, source, key)
    printed = without_comments(printed)
    for is_form, parse in _PRINTED_FORMS:
        if is_form(printed):
            if key is not None:
                raise ValueError(f"key cannot apply to {source}, which holds one operator")
            return parse(printed, source)
    return parse_table(text, source, key)
