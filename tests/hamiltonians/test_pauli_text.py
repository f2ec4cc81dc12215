import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.hamiltonians import from_pauli_text, load
from qiskit_avgdrift.hamiltonians.files.pauli_text import parse_pauli_text
from tests.helpers import assert_same_operator, operators

EXPECTED = SparsePauliOp(["IZX", "YII", "III"], [0.5, -1e-3, 2])


def parse(text):
    return parse_pauli_text(text, "terms").to_sparse_pauli_op()


@pytest.mark.parametrize(
    "text",
    [
        "IZX 0.5\nYII -1e-3\nIII 2\n",
        "coefficient,label\n0.5,IZX\n-0.001,YII\n2,III",
        '"pauli";"c"\r\n"izx";(0.5+0j)\r\n\r\n"yii";-1D-3;;\r\n2\tIII # constant\r\n',
        "0.5 [X0 Z1] +\n(-0.001+0j) [Y2] +\n2.0 []\n",
        "QubitOperator:\n0.5 [Z1 X0] + -1e-3 [Y2] + 2 []",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_formats(tmp_path, text, encoding):
    path = tmp_path / "terms.txt"
    path.write_bytes(text.encode(encoding))
    assert_same_operator(from_pauli_text(path), EXPECTED)
    assert_same_operator(load(path), EXPECTED)


@given(operators((1, 5, 70)), st.sampled_from(["{0} {1}", "{1},{0}", " {0} ,\t{1.real}"]))
def test_labels_round_trip(operator, layout):
    text = "\n".join(layout.format(label, complex(coeff)) for label, coeff in operator.to_list())
    assert_same_operator(parse(text), operator)


@given(operators((1, 5, 130)))
def test_openfermions_form_round_trips(operator):
    operator += SparsePauliOp("Z" * operator.num_qubits, 9)
    terms = [
        f"{coeff} [{' '.join(f'{p}{q}' for p, q in zip(letters, qubits, strict=True))}]"
        for letters, qubits, coeff in operator.to_sparse_list()
    ]
    assert_same_operator(parse(" +\n".join(terms)), operator)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("XQ 0.5\nXX 1", "line 1: expected a label"),
        ("XX 0.5\n\nXQ 1", "line 3: the label"),
        ("XX 0.5\nX 1", "line 2: the label"),
        ("XX 0.5\nXXXX 1", "line 2: the label"),
        ("XX 0.5\nZZ", "line 2: expected"),
        ("XX;0,5", "decimal point"),
        ("XX 1\nZZ inf", "line 2: .*not a finite"),
        ("XX 1\nZZ (0.5)", "line 2: .*ambiguous"),
        ("XX 1j", "not Hermitian"),
        ("label,coefficient\n", "no Pauli terms"),
        ("0.5 [X0] +\n0.5 [Z1] +\n", "line 2: .*cut off"),
        ("0.5 [X0] +\n0.5 [Z1", "line 2: expected terms"),
        ("0.5 [0^ 1]", "line 1: expected terms"),
        ("1 [X0] +\n0.5 [X0 Y0]", "line 2: a qubit appears twice"),
        ("0.5 [X999999999]", "over the limit"),
    ],
)
def test_faults(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)
