import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.hamiltonians import from_pauli_text, load
from tests.helpers import assert_same_operator, operators, read_as_file

EXPECTED = SparsePauliOp(["IZX", "YII", "III"], [0.5, -1e-3, 2])
BENCHPRESS = {
    "ham_instance": "/chain-3/",
    "ham_problem": "tfim",
    "ham_qubits": 3,
    "ham_terms": 3,
    "ham_hamlib_hamiltonian_terms": ["IZX", "YII", "III"],
    "ham_hamlib_hamiltonian_coefficients": [0.5, -1e-3, 2],
}


def parse(text, **options):
    return read_as_file(from_pauli_text, text, "terms", **options)


@pytest.mark.parametrize(
    "text",
    [
        "IZX 0.5\nYII -1e-3\nIII 2\n",
        "coefficient,label\n0.5,IZX\n-0.001,YII\n2,III",
        '"pauli";"c"\r\n"izx";(0.5+0j)\r\n\r\n"yii";-1D-3;;\r\n2\tIII # constant\r\n',
        "0.5 [X0 Z1] +\n(-0.001+0j) [Y2] +\n2.0 []\n",
        "QubitOperator:\n0.5 [Z1 X0] + -1e-3 [Y2] + 2 []",
        "  (2) [I0]\n+ (-0.001) [Y2]\n+ (0.5) [X0 Z1]",
        "(2.0) [I0 I1] + (-1e-3) [Y2] + (0.5+0j) [X0 Z1]",
        "0.5 * (X(0) @ Z(1)) + -0.001 * Y(2) + 2.0 * I([0, 1, 2])",
        "H = (\n    2 * I()\n  + (0.5+0j) * (X(0) @ Z(1))\n  + -1e-03 * Y(2)\n)",
        "2.0 * I\n+ 0.5 * X(0) @ Z(1)\n+ -0.001 * Y(2)",
        "2*Identity(wires=[0]) + (0.5*qml.PauliX(0)) @ PauliZ(wires=[1]) - 1e-3j * (X(2) @ Z(2))",
        "0.5 X0 Z1\n-0.001 Y2\n2 I0",
        "0.5 * IZX\n- 0.001 * YII\n+ 2.0 * III",
        repr(EXPECTED),
        str(EXPECTED.to_list()),
        str(list(zip(EXPECTED.paulis.to_labels(), EXPECTED.coeffs, strict=True))),
        '[["IZX", 0.5], [-1e-3, "YII"], ["III", [2, 0]]]',
        '{"IZX": "0.5+0j", "YII": {"real": -1e-3, "imag": 0}, "III": 1, "III": 1}',
        '{"name": "#1", "num_qubits": 3, "terms": {"X0 Z1": 0.5, "Y2": -1e-3, "": 2}}',
        '{"paulis": ["IZX", "YII", "III"], "coeffs": [0.5, -1e-3, 2]}',
        '[{"label": "IZX", "coeff": 0.5}, {"pauli": "YII", "re": -1e-3, "im": 0}, {"III": 2}]',
        "Table I: 3 qubits\nsaved 2024-01-02\n\nPauli string,coefficient [Ha]\n"
        "IZX,0.5\nYII,-1e-3\nIII,2",
        "XXZ chain in 3 qubits\nsize 3\nlabel coeff\nIZX 0.5\nYII -1e-3\nIII 2",
        "XXZ chain, 3 sites\nIZX,0.5\nYII,-1e-3\nIII,2",
        "XXZ 3 sites\nIZX;0.5\nYII;-1e-3\nIII;2",
        "sep=;\nlabel;coeff\nIZX;0,5\nYII;-1,0E-03\nIII;2",
        ",label,value\n7,IZX,(0.5+0j)\n2,YII,(-0.001+0j)\n5,III,(2+0j)",
        "  label coeff\n0 IZX 0.5\n1 YII -0.001\n2 III 2",
        "1;IZX;0,5;hop\n2;YII;-0,001\n3;III;2;2-body part, of 3",
        'IZX,0.5,"a; b #1"\nYII,-1e-3,ZZ\nIII,2',
        'IZX,"0,5"\nYII,"-0,001"\nIII,2',
        "label,weight,real,imag\nIZX,2,0.5,0\nYII,1,-1e-3,0\nIII,0,2,0",
        "IZX 0.5 0.0\nYII -1e-3 0.0\nIII 2 0.0",
        "| term | coeff |\n|---|---|\n| IZX | 0.5 |\n| YII | -1e-3 |\n| III | 2 |",
        "0.5 * X0Z1 - 0.001 * Y2 + 2",
        "0.5X0Z1-1e-3Y2+2I",
        "Spin model\n2 I\n0.5 X0 Z1\n-0.001 Y2",
        "2 * I + 0.5 * X0Z1 - 0.001 * Y2",
        "Hamiltonian = 0.5 * IZX\n- 0.001 * YII + 2 * III",
        "(0.5+0i) * X0Z1I2 + (-0.001+0i) * Y2 + (2+0i)",
        "0.500*X(q(0))*Z(q(1))-0.001*Y(q(2))+2.000*I",
        "0.5 X_{0} Z_1 - 0.001 Y[2] + 2",
        "H = 0.5\u00b7X\u2080\u2297Z\u2081 \u2212 0.001 Y\u2082 + 2",
        "H = 0.5 * IZX - 1e-3 YII + 2*III",
        "H = 0.5 * IZX - 0.001 * YII + 2 * III\nIZX,0.5\nYII,-1e-3\nIII,2",
        "A chain with 0.5 * ZX coupling\n0.5 IZX\n-1e-3 YII\n2 III",
        "Z2 = 0.5 [X0 Z1] +\n-0.001 [Y2] +\n2 []",
        "Jxy -1e-3 YII\nJx 0.5 IZX\nc 2 III",
        "X0 Z1 0.5\nY2 -1e-3\nI 2",
        "Spin model\n,term,coeff\n0,X0 Z1,0.5\n1,Y2,-1e-3\n2,I0,2",
        "0,5;X0Z1\n-0,001;Y2\n2;I",
        "IZX,0.5,X0 Z1\nYII,-1e-3,Y2\nIII,2,",
        "H = 2\n+ 0.5 X0 Z1\n- 0.001 Y2",
        '{"model": "XXZ", "pauli_strings": ["IZX", "YII", "III"], "term_coeffs": [0.5, -1e-3, 2]}',
        '{"label": "IZX", "coeff": 0.5}\n{"label": "YII", "coeff": -1e-3}\n["III", 2]\n',
        json.dumps(BENCHPRESS),
        json.dumps([BENCHPRESS]),
        json.dumps({"record": BENCHPRESS}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.filterwarnings("error")
def test_formats(tmp_path, text, encoding):
    path = tmp_path / "terms.txt"
    path.write_bytes(text.encode(encoding))
    assert_same_operator(from_pauli_text(path), EXPECTED)
    assert_same_operator(load(path), EXPECTED)


BODIES = (
    "0.5 X0 Z1\n-0.001 Y2\n2 I0",
    "0.5 [X0 Z1] +\n-0.001 [Y2] +\n2 []",
    "H = 2 + 0.5 * X0Z1 - 0.001 * Y2",
    repr(EXPECTED),
    str(EXPECTED.to_list()),
)


@pytest.mark.parametrize(
    "title",
    [
        "Transverse-field Ising chain, J = 1.0 (open)",
        "Spin model\n-----\n\ncoefficient term",
        "2024-01-02",
        "Qubits: 3",
        "h = 0.5",
        "x = 3",
        "Terms in Hamiltonian: 3",
        "Bond length: 0.74 angstrom",
        "Lattice: 2x2",
        "Z2 gauge theory",
        "XXZ 3 sites",
        "3 qubits",
        "2D model [eV]",
        "H2O",
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_title_adds_nothing(title):
    for body in BODIES:
        assert_same_operator(parse(f"{title}\n{body}"), EXPECTED)


@pytest.mark.parametrize(
    "term",
    [
        *("0.5 Q0 Z1", "O.5 Z0 Z1", "0,5 Z0 Z1", "0.5 ZO Zl", "0.5 Oops", "2 Oops", "1 ZO Zl"),
        *("nan Z0", "coupling * Z0Z1", "sqrt(2) X0", "2 Hadamard(1)", "0.5 Z0 Z1 hopping term"),
        *("offset +", "H = 0.5 Q0", "1e-3 Oops", "(0.5 Z0", "Oops [X0] +", "value []", "ZO Zl"),
        *("Q1.5", "oops * I", "Z0: 0.5", "hX0"),
    ],
)
def test_a_damaged_first_term_is_no_title(term):
    for title in ("", "Spin model\n"):
        for body in BODIES[:2]:
            with pytest.raises(ValueError, match=r"line \d"):
                parse(f"{title}{term}\n{body}")


def test_a_signed_number_beside_a_label_is_its_coefficient_only_in_a_table():
    expected = SparsePauliOp(["ZZ", "IX"], [-1, -0.5])
    assert_same_operator(parse("Z0 Z1 -1\nX0 -0.5"), expected)
    assert_same_operator(parse("1 -1 Z0Z1\n2 -0.5 X0"), expected)
    assert_same_operator(parse("-1 Z0 Z1 -0.5 X0"), expected)
    assert_same_operator(parse("Z0 -1"), SparsePauliOp(["Z", "I"], [1, -1]))


@pytest.mark.parametrize(
    "write",
    [
        json.dumps,
        lambda records: json.dumps({"library": records}),
        lambda records: "\n".join(map(json.dumps, records)),
    ],
)
def test_a_key_chooses_among_records(write):
    text = write([{"name": "other", "paulis": ["X"], "coeffs": [1]}, BENCHPRESS])
    for key in ("1", "chain-3", "/chain-3/"):
        assert_same_operator(parse(text, key=key), EXPECTED)
    for key in (None, "2"):
        with pytest.raises(ValueError, match=r"set key to .* 0 other, 1 chain-3"):
            parse(text, key=key)


@given(operators((1, 5, 70)), st.sampled_from(["{0} {1}", "{1},{0}", " {0} ,\t{1.real}"]))
def test_labels_round_trip(operator, layout):
    text = "\n".join(layout.format(label, complex(coeff)) for label, coeff in operator.to_list())
    assert_same_operator(parse(text), operator)


@given(operators((1, 5, 130)))
def test_printed_forms_round_trip(operator):
    operator += SparsePauliOp("Z" * operator.num_qubits, 9)
    products = [
        f"{coeff} * ({' @ '.join(map('{}({})'.format, letters, qubits)) or 'I()'})"
        for letters, qubits, coeff in operator.to_sparse_list()
    ]
    brackets = [
        f"{coeff} [{' '.join(map('{}{}'.format, letters, qubits))}]"
        for letters, qubits, coeff in operator.to_sparse_list()
    ]
    assert_same_operator(parse(" +\n".join(brackets)), operator)
    assert_same_operator(parse(" + ".join(products)), operator)
    assert_same_operator(parse(str(operator.to_list())), operator)
    assert_same_operator(parse(repr(operator)), operator, atol=1e-6)


@pytest.mark.parametrize(
    "text", ["label,a,b\nXX,0.1,0.5", '{"a": [["XX", 0.1]], "b": [["XX", 0.5]]}']
)
def test_a_key_chooses_among_operators(tmp_path, text):
    (tmp_path / "terms").write_text(text)
    assert load(tmp_path / "terms", key="b").to_list() == [("XX", 0.5)]
    with pytest.raises(ValueError, match=r"set key to one of .*a, b"):
        from_pauli_text(tmp_path / "terms", key="c")


@pytest.mark.parametrize(
    "text",
    ["constant,1.5\nterm,value\nXX,1", '{"offset": 1.5, "terms": {"XX": 1}}', "E0 = 1.5\n1 Z0"],
)
def test_a_constant_beside_the_terms_is_not_lost_in_silence(text):
    with pytest.warns(UserWarning, match="not added"):
        parse(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("XQ 0.5\nXX 1", "line 1: expected a label"),
        ("XX 0.5\n\nXQ 1", "line 3: the label"),
        ("XX 0.5\nX 1", "line 2: the label"),
        ("XX 0.5\nXXXX 1", "line 2: the label"),
        ("XX 0.5\nZZ", "line 2: expected"),
        ("XX,0,5", "decimal point"),
        ("label,coeff\nXX,0,5", "line 2: .*decimal point"),
        ("0,5,XX\n1,25,ZZ", "decimal point"),
        ("XX\t1,234\nZZ\t2", "line 1: .*decimals or thousands"),
        ("XX;0,5\nZZ;1.234", "decimals or thousands"),
        ("XX,0.5,0.7\nZZ,0.1,0.2", "set key"),
        ("0,XX,0.5\n1,ZZ,", "line 2: expected"),
        ("0,XX,1/2\n1,ZZ,1/4", "line 1: expected"),
        ("Title\nXX,\nZZ,1", "line 2: expected"),
        ("Title\nXXX 0.5\nZZ 1\nXX 2", "line 2: expected"),
        ("label,coeff\n<b>IZ</b>,0.5\nXX,1", "line 2: expected"),
        ("n,label,coeff,note\n0,Oops,0.5,hop\n1,XX,1,hop", "line 2: expected"),
        ("XX 1\nZZ - 0.5", "line 2: expected"),
        ("ZZ - 0.5\nXX 1", "line 1: expected"),
        ("XX 0.5 e-3", "line 1: expected"),
        ("XX 0.5 ZZ 0.3", "line 1: expected"),
        ("XX 0.5\nzz Oops", "line 2: .*'zz Oops'"),
        ("0.5 [X0] +\n0.5 [x1 Oops]", "'0.5 \\[x1 Oops"),
        ("0.5 * X(0) +", "cut off"),
        ("Title\n\n0.5 Z0\n0.5 Q1", "line 4: expected"),
        ("E0 = 1.5\n+ 0.5 Z0", "line 1: .*put # before it"),
        ("1.5\nZ0 Z1 0.5\nX0 1", "line 1: .*put # before it"),
        ("Q0\nZ0 Z1", "line 1: .*put # before it"),
        ("Q0 Z1,0.5\nX0,1\nX1,1", "line 1: expected"),
        ("Z0Z1-0.5\nX0 1\nX1 1", "line 1: expected"),
        ("0.5 * ZZ - 0.25 * Oops\n- 1 * XX", "line 1: expected"),
        ("(0.5+0.1i) * Z0", "not Hermitian"),
        ("0.5 * ZZ - 0.25 * X", "the label"),
        ('{"h_terms": ["XX", "ZZ"], "h_coeffs": [1]}', "one length"),
        ('{"h_terms": ["XX"], "h_weights": [2]}', "unknown layout"),
        (
            '{"a_ops": ["X"], "b_ops": ["Z"], "a_coeffs": [1], "b_coeffs": [2]}',
            "one of a_ops, b_ops",
        ),
        ("(\n 0.5 * X(0)\n + 0.2 * (Z(0) @ Z(1))", "line 3: .*cut off"),
        ("0.5 * X(0)\n+ 2 * Hadamard(1)", "line 2: .*Hadamard"),
        ("0.5 * X('a')", "numbered wires"),
        ("X(0) @ Z(0)", "not Hermitian"),
        ("X(99999999)", "over the limit"),
        ("(" * 5000 + "X(0)", "line 1"),
        ("SparsePauliOp(['XX', ..., 'ZZ'],\n coeffs=[1, ..., 2])", "leaves terms out"),
        ("SparsePauliOp(['XX', 'ZZ'],\n coeffs=[1.+0.j,", "cut off"),
        ("SparsePauliOp(['XX', 'ZZ'], coeffs=[1.+0.j])", "2 labels and 1 coefficients"),
        ('[["XX", 1],\n["ZZ", ', "line 2: .*cut off"),
        ('{"XX": 1, "ZZZ": 2}', "term 2: the label 'ZZZ"),
        ('{"XX": true}', "not a finite number"),
        ('{"XX": NaN}', "not a finite number"),
        ('{"a": {"XX": 1}, "b": {"ZZ": 1}}', "set key to one of a, b"),
        ("[]", "no Pauli terms"),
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
