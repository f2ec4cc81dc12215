"""What people and scripts write above a printed operator, told from a damaged first term."""

import re
from collections.abc import Callable
from itertools import islice

from qiskit_avgdrift.hamiltonians.files.labels import NUMBERED_LABEL
from qiskit_avgdrift.hamiltonians.files.pauli_table import CONSTANT_NAME, warn_of_constant
from qiskit_avgdrift.hamiltonians.files.table_rows import Row, split_rows
from qiskit_avgdrift.hamiltonians.files.text import COEFFICIENT, FormatError, line_at
from qiskit_avgdrift.support.files import PathLike

# What a script prints ahead of an operator, such as "H =" or "QubitOperator:".
_LEAD_IN = re.compile(r"[A-Za-z][\w ]*?(?::|=|\bis\b)")
_OPERATOR_NAME = re.compile(r"(\bH\w?|(?i:\bH_\w+|ham\w*|op|operator|observable))\s*(:|=|is)$")
_COUNT_NAME = re.compile(r"(?i)qubits|sites|spins|terms|size|^[nl]\W")
# A formula would read these as signs and as a difference.
_RULE_OR_DATE = re.compile(r"[-=*_~]{3,}|\d{4}-\d\d-\d\d([ T][\d:.]+Z?)?|")
# A lattice's size and the name of a symmetry, which only look like operators.
_LOOKALIKES = re.compile(r"(?i)\b\d+(x\d+)+\b|(?<![\d*.)] )\bz_?2(?=[- ][a-z]{3})")
_PART_OF_TERM = re.compile(
    r"""(?ix)
    (?<![a-z]) [ixyz] _? [({[]? \d | [a-z] \( (wires | q\( | [\d'"[)])  # An operator or a call.
    | \[ \s* (\d+\^ | \]) | [\d)] \s* \* (?!\*)  # OpenFermion's brackets, or a product.
    | ^ [^\s=:]* \. \d | ^ [-+(\s]* \w? [.,] \d | ^ [-+(] \s* \d | ^ \d+ e [-+]? \d  # A number.
    | ^ \d+ \s+ (?! qubit | site | spin | term) \S+ $  # A whole number and a mistyped operator.
    | (^ \d .* | \*) \s* \b I $ | (?-i: [XYZ]) \d+ $  # The identity, or a product such as hX0.
    | [^-+*] [-+*@(] $  # The sum goes on below.
    """
)
_WORD = re.compile(r"(?i)\b(?![ixyz]+\b|nan\b|inf\b|identity)[^\W\d_]{3}")
# Only a text's start is examined, so that a large file costs no more than a small one.
_MAX_TITLES, _LONGEST_TITLE, _LOOKAHEAD = 50, 1000, 8192


def without_titles(text: str, starts_operator: Callable[[str], bool], source: PathLike) -> str:
    """Return the printed operator in a text, with its lines at their numbers; empty if none.

    Raises:
        FormatError: If a line above the operator could be one of its terms.
    """
    titles: list[tuple[int, str]] = []
    for match in islice(re.finditer(r"\S.*", text), _MAX_TITLES):
        line = match[0][:_LOOKAHEAD].partition("#")[0].strip()
        if _RULE_OR_DATE.fullmatch(line):
            continue
        start = match.start() + len(_lead_in(line))
        if not _is_title(line) and starts_operator(text[start : start + _LOOKAHEAD]):
            _check_titles(titles, text[start:].lstrip()[:2], source)
            return "\n" * (line_at(text, start) - 1) + text[start:]
        if _is_row(line):
            break
        titles.append((line_at(text, start), line))
    return ""


def _lead_in(line: str) -> str:
    if not (match := _LEAD_IN.match(line)):
        return ""
    # In "Z2: 0.5" it is a term's label, but in "Z2 = 0.5 Z0 Z1" the operator's name.
    is_label = NUMBERED_LABEL.fullmatch(match[0][:-1]) and re.fullmatch(
        rf"\s*({COEFFICIENT})[\s,;]*", line[match.end() :]
    )
    return "" if is_label else match[0]


def _is_row(line: str) -> bool:
    """Say whether a line is a plain label and its coefficient."""
    return not _WORD.search(line) and any(map(Row.is_term, split_rows(line, Row.is_term)))


def _is_title(line: str) -> bool:
    """Say whether a line has nothing of a term: ``N = 4`` has not, but ``H = 4`` has."""
    name, line = _lead_in(line), _LOOKALIKES.sub("size", line)
    rest = line[len(_lead_in(line)) :].strip()
    if len(line) > _LONGEST_TITLE or _PART_OF_TERM.search(line) or re.match(r"\{|\[(?!\w)", rest):
        return False
    is_named = _OPERATOR_NAME.search(name) or CONSTANT_NAME.search(name)
    if is_named and not _COUNT_NAME.search(name) and re.match(r"[-+(.\d]", rest):
        return bool(_WORD.search(rest))
    is_setting = name and re.fullmatch(COEFFICIENT, rest)
    return bool(is_setting or _WORD.search(line) or re.match(r"(?i)(?!nan|inf)[a-hj-w]", line))


def _check_titles(titles: list[tuple[int, str]], opening: str, source: PathLike) -> None:
    """Refuse what may be a term, above an operator whose first characters are ``opening``."""
    is_continued = opening.startswith(("+", "- "))
    for number, line in titles:
        name = _lead_in(line)
        rest = line[len(name) :].strip()
        if name and (re.fullmatch(COEFFICIENT, rest) or (rest and name.endswith("="))):
            is_ambiguous = is_continued and not (_COUNT_NAME.search(name) and rest.isdigit())
        else:
            # Where terms have no coefficients, H2 or Q0 may be a mistyped one.
            is_bare = is_continued or bool(re.match(r"(?i)[ixyz]", opening))
            is_ambiguous = is_bare and line != name and not _WORD.search(line)
        if is_ambiguous or not _is_title(line):
            cause = f"expected a term, not {line[:60]!r}; if it is a title, put # before it"
            raise FormatError(source, number, cause)
        if re.search(r"\d", line):
            warn_of_constant(line, source)
