"""Labels and coefficients in JSON, or in the lists and dictionaries that Python prints."""

import ast
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.files.datasets import listing, unknown_layout
from qiskit_avgdrift.hamiltonians.files.labels import LABEL, NUMBERED_LABEL, sum_labels
from qiskit_avgdrift.hamiltonians.files.pauli_formula import sum_numbered_labels
from qiskit_avgdrift.hamiltonians.files.pauli_table import warn_of_constant
from qiskit_avgdrift.hamiltonians.files.text import COEFFICIENT, FormatError
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike

_LABEL_FIELD = re.compile(r"(?i)(pauli_?)?(label|string|word|term|op|operator)s?|paulis?")
_COEFF_FIELD = re.compile(r"(?i)(coef+(icient)?|value|weight)s?")
# Lists with longer names, such as Benchpress's ham_hamlib_hamiltonian_terms. Weights and values
# are left out, since pauli_weights and expectation_values are no coefficients.
_LABEL_LIST = re.compile(
    r"(?i)(.*?)[-_ ]?(?:pauli_?)?(?:(?:label|string|word|term|op|operator)s?|paulis?)"
)
_COEFF_LIST = re.compile(r"(?i)(.*?)[-_ ]?(?:pauli_?)?coef+(?:icient)?s?")
_NAME_FIELD = re.compile(r"(?i)(.*_)?(name|instance|id|key)")
_PARTS = {"re": 1, "real": 1, "im": 1j, "imag": 1j, "imaginary": 1j}


class _Object(list[tuple[Any, Any]]):
    """A JSON object as its members, in which a key may repeat."""


def is_json(text: str) -> bool:
    """Say whether a text starts like an object, or like a list of lists or objects."""
    return bool(re.match(r"\s*(\{|\[\s*[][({])", text))


def parse_json(text: str, source: PathLike, key: str | None) -> PauliSum:
    """Return the sum in pairs, a mapping, records or two columns, or in the member ``key``.

    Raises:
        ValueError: If the text is malformed, or holds no operator or several.
    """
    data = _load(text, source)
    try:
        pairs = _pairs(_member(data, key, source))
        if not pairs:
            raise ValueError("it holds no Pauli terms")
        coeffs = np.array([_coefficient(value, label) for label, value in pairs])
        labels = [label for label, _ in pairs]
        if not any(map(NUMBERED_LABEL.fullmatch, labels)):
            return sum_labels(labels, coeffs, max(1, len(labels[0].strip())))
        for label in labels:
            if label.strip("Ii ") and not NUMBERED_LABEL.fullmatch(label):
                raise ValueError(f"the label {label[:60]!r} lacks the numbers that others have")
        return sum_numbered_labels(labels, coeffs, "the terms")
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _load(text: str, source: PathLike) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_Object)
    except RecursionError as error:
        raise ValueError(f"{source} is nested too deeply") from error
    except json.JSONDecodeError as error:
        fault = FormatError(source, error.lineno, f"the JSON is malformed or cut off: {error.msg}")
    with suppress(json.JSONDecodeError, RecursionError):
        lines = filter(str.strip, text.split("\n"))
        return [json.loads(line, object_pairs_hook=_Object) for line in lines]
    try:
        return _literal(
            ast.parse(re.sub(r"\b(np|numpy)\.\w+(?=\()", "", text.strip()), mode="eval").body
        )
    except (SyntaxError, ValueError, RecursionError):
        raise fault from None


def _literal(node: Any) -> Any:
    """Evaluate Python's literals into what JSON would give. Nothing is run."""
    if isinstance(node, ast.Dict):
        return _Object(zip(map(_literal, node.keys), map(_literal, node.values), strict=True))
    if isinstance(node, ast.List | ast.Tuple):
        return list(map(_literal, node.elts))
    return ast.literal_eval(node)


def _member(data: Any, key: str | None, source: PathLike) -> Any:
    """Return the part of the data that is the operator, which an object may wrap."""
    if _is_collection(data):
        return _member(_record(data, key), None, source)
    members = dict(data) if _has_names(data) else {}
    if key is not None:
        members = members | _paired_lists(members)
        lists = list(filter(_is_collection, members.values()))
        if key not in members and len(lists) == 1:
            return _member(lists[0], key, source)
        if key not in members:
            raise ValueError(f"it has no member {key!r}: set key to one of {listing(members)}")
        return _member(members[key], None, source)
    if not members or any(map(_is_term, members.items())):
        return data
    for name, value in members.items():
        if isinstance(value, int | float) and value:
            warn_of_constant(name, source)
    if _columns(data) is not None:
        return data
    inner = [name for name, value in members.items() if _holds_terms(value)]
    if not inner:
        members = members | (paired := _paired_lists(members))
        inner = list(paired)
    if len(inner) > 1:
        raise ValueError(f"it holds {len(inner)} operators: set key to one of {listing(inner)}")
    # A lone label that is mistyped gets a better message from the reader of labels.
    if not inner and not all(name.isupper() for name in members):
        raise unknown_layout("it", members)
    return _member(members[inner[0]], None, source) if inner else data


def _paired_lists(members: dict[str, Any]) -> dict[str, Any]:
    """Join each list of labels with its coefficients, under the name of the former."""
    labels, coeffs = (
        {
            name: match[1].lower()
            for name, value in members.items()
            if (match := pattern.fullmatch(name)) and type(value) is list and is_kind(value)
        }
        for pattern, is_kind in ((_LABEL_LIST, _has_label), (_COEFF_LIST, lambda _: True))
    )
    return {
        name: _Object([("labels", members[name]), ("coeffs", members[other])])
        for name in labels
        for other in coeffs
        if labels[name] == coeffs[other] or len(labels) == len(coeffs) == 1
    }


def _is_collection(data: Any) -> bool:
    """Say whether the data is a list of records that each hold a whole operator."""
    return (
        type(data) is list
        and all(_has_names(entry) and not _is_term(entry) for entry in data)
        and any(_holds_terms(entry) and not any(map(_is_term, entry)) for entry in data)
    )


def _record(records: list[_Object], key: str | None) -> _Object:
    """Return the only record, or the one whose name or else whose place is ``key``."""
    names = [
        [str(value).strip("/'\"") for field, value in record if _NAME_FIELD.fullmatch(field)]
        for record in records
    ]
    places = [k for k, own in enumerate(names) if key is None or key.strip("/'\"") in own]
    if not places and key in [str(place) for place in range(len(records))]:
        places = [int(str(key))]
    if len(places) != 1:
        fault = f"holds {len(places)} operators" if places else "has no operator"
        named = listing(f"{k} {' '.join(names[k])}".strip() for k in places or range(len(names)))
        asked = "" if key is None else f" named {key!r}"
        raise ValueError(f"it {fault}{asked}: set key to the number or the name of one of {named}")
    return records[places[0]]


def _has_names(data: Any) -> bool:
    return isinstance(data, _Object) and all(isinstance(name, str) for name, _ in data)


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and bool(
        LABEL.fullmatch(value) or NUMBERED_LABEL.fullmatch(value)
    )


def _is_term(entry: Any) -> bool:
    """Say whether an entry has a label and a number, which an element's symbol or an axis lacks."""
    with suppress(ValueError):
        label, value = _pair(entry, 0)
        # A bad number beside a long label is the operator's fault, and is reported as that.
        # But a member such as "model": "XXZ" is only a note, and a list of labels has no number.
        is_note = (isinstance(entry, tuple) and label is not entry[0]) or all(map(_is_label, entry))
        is_sure = len(label) > 1 and not is_note
        return _is_label(label) and (is_sure or np.isfinite(_coefficient(value, label)))
    return False


def _holds_terms(data: Any) -> bool:
    """Say whether a list or object has a term anywhere inside it."""
    if not isinstance(data, list | tuple):
        return False
    if _is_term(data) or ((columns := _columns(data)) and _has_label(columns[0])):
        return True
    return any(map(_holds_terms, data)) or (_has_names(data) and bool(_paired_lists(dict(data))))


def _has_label(labels: Any) -> bool:
    return isinstance(labels, list) and any(map(_is_label, labels))


def _columns(data: Any) -> tuple[Any, Any] | None:
    """Return the values of an object's fields for a label and a coefficient, if it has both."""
    if not _has_names(data):
        return None
    labels = [value for name, value in data if _LABEL_FIELD.fullmatch(name)]
    coeffs = [value for name, value in data if _COEFF_FIELD.fullmatch(name)]
    if not coeffs and (parts := [pair for pair in data if pair[0].lower() in _PARTS]):
        coeffs = [_Object(parts)]
    return (labels[0], coeffs[0]) if len(labels) == len(coeffs) == 1 else None


def _pairs(data: Any) -> list[tuple[str, Any]]:
    if columns := _columns(data):
        labels, coeffs = columns
        if isinstance(labels, str):
            return [(labels, coeffs)]
        if not type(labels) is type(coeffs) is list or len(labels) != len(coeffs):
            raise ValueError("its labels and coefficients are not two lists of one length")
        data = list(zip(labels, coeffs, strict=True))
    if not isinstance(data, list):
        raise ValueError(f"expected labels and coefficients, not {str(data)[:60]}")
    return [_pair(entry, number) for number, entry in enumerate(data, 1)]


def _pair(entry: Any, number: int) -> tuple[str, Any]:
    fields = entry
    if isinstance(entry, _Object):
        fields = _columns(entry) or (entry[0] if len(entry) == 1 else ())
    if isinstance(fields, list | tuple) and len(fields) in (2, 3):
        if _is_label(fields[-1]) and not _is_label(fields[0]):
            fields = [fields[-1], *fields[:-1]]
        if isinstance(fields[0], str):
            return fields[0], fields[1] if len(fields) == 2 else list(fields[1:])
    raise ValueError(f"term {number}: expected a label and a coefficient, not {str(entry)[:60]}")


def _coefficient(value: Any, label: str) -> complex:
    """Read a number, one in a string, ``[real, imaginary]``, or an object of those two parts."""
    parts: list[tuple[complex, Any]] = [(1, value)]
    if _has_names(value) and value and all(name.lower() in _PARTS for name, _ in value):
        parts = [(_PARTS[name.lower()], part) for name, part in value]
    elif type(value) is list and len(value) == 2:
        parts = [(1, value[0]), (1j, value[1])]
    texts = [str(part).replace(" ", "") for _, part in parts]
    if not all(re.fullmatch(COEFFICIENT, text, re.IGNORECASE) for text in texts):
        raise ValueError(
            f"the coefficient of {label[:60]!r} is not a finite number: {str(value)[:60]}"
        )
    return sum(unit * complex(text) for (unit, _), text in zip(parts, texts, strict=True))
