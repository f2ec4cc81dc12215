import gzip
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf.tools import fcidump

from qiskit_avgdrift.hamiltonians import from_fcidump, from_integrals, load
from qiskit_avgdrift.hamiltonians.files.fcidump import parse_fcidump
from tests.helpers import assert_same_operator, random_integrals, read_as_file

ONE, TWO = random_integrals(2, seed=2)
RESTRICTED, UNRESTRICTED = from_integrals(ONE[0], TWO[0], 0.7), from_integrals(ONE, TWO, 0.7)


def records(tensor, first=lambda p: p + 1, second=None):
    """Every element, so each integral appears with all its duplicates."""
    lines = ""
    for place in itertools.product(range(2), repeat=tensor.ndim):
        indices = [*map(first, place[:2]), *map(second or first, place[2:]), 0, 0][:4]
        lines += f"{tensor[place]:.16e} {' '.join(map(str, indices))}\n"
    return lines


def by_spin_orbital(alpha, beta):
    mixed = records(TWO[1].transpose(2, 3, 0, 1), beta, alpha)
    same = records(TWO[0], alpha) + records(TWO[2], beta)
    return same + mixed + records(ONE[0], alpha) + records(ONE[1], beta) + "0.7 0 0 0 0\n"


HEADER = " &FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=1,1,\n ISYM=1,\n &END\n"
BODY = records(TWO[0]) + records(ONE[0]) + "0.7 0 0 0 0\n"
BLOCKS = "0.0 0 0 0 0\n".join([*map(records, (TWO[0], TWO[2], TWO[1], *ONE)), "0.7 0 0 0 0\n"])
MOLPRO = "&FCI NORB=2,NELEC=2,IUHF=1,\n /\n" + BLOCKS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + BODY, RESTRICTED),
        ("$FCI NORB = 2 NELEC = 2 MEMORY = 100\n$END\n" + BODY, RESTRICTED),
        ("&FCI\nNORB=2,\nUHF=.FALSE.,\n/\n" + BODY.replace("\n", "\n\n"), RESTRICTED),
        (HEADER + "-0.5 1 0 0 0\n" + BODY.replace("e", "D") + "3.14-114 2 0 0 0", RESTRICTED),
        (MOLPRO, UNRESTRICTED),
        (HEADER + by_spin_orbital(lambda p: p + 1, lambda p: p + 3), UNRESTRICTED),
        (
            "&FCI NORB=4,UHF=.TRUE.,&END\n"
            + by_spin_orbital(lambda p: 2 * p + 1, lambda p: 2 * p + 2),
            UNRESTRICTED,
        ),
    ],
    ids=["plain", "nwchem", "blank lines", "fortran", "molpro", "nature", "psi4"],
)
def test_layouts(tmp_path, text, expected):
    (tmp_path / "dump").write_text(text)
    assert_same_operator(from_fcidump(tmp_path / "dump"), expected)


def test_pyscfs_output(tmp_path):
    one, two = random_integrals(4, seed=3)
    fcidump.from_integrals(str(tmp_path / "dump"), one[0], two[0], 4, 2, nuc=-3.0)
    assert_same_operator(load(tmp_path / "dump"), from_integrals(one[0], two[0], -3.0))


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.lower().replace(" ", "\t").rstrip().encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16-be"),
    ],
)
def test_files_as_people_save_them(tmp_path, save):
    (tmp_path / "dump").write_bytes(save(HEADER + BODY))
    assert_same_operator(load(tmp_path / "dump"), RESTRICTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER.replace("&END", "") + BODY, "line 1: the header is not terminated"),
        (HEADER.replace("NORB=2,", "") + BODY, "line 1: .*no NORB"),
        (HEADER.replace("NORB=2", "NORB=999999999999") + BODY, "line 1: .*number of orbitals"),
        (HEADER.replace("ISYM=1", "TREL=.TRUE.") + BODY, "complex"),
        (HEADER, "cut off"),
        (HEADER + BODY + "\n0.5 1 1", "line 27: the record is cut off"),
        (HEADER + records(TWO[0]), "line 20: the file is cut off"),
        (HEADER + "0.5 3 1 1 1\n" + BODY, "line 5: an index is out of range"),
        (HEADER + "0.5 3 3 1 1\n" + BODY, "line 5: an index is out of range"),
        (HEADER + BODY + "0.5 3 3 0 0\n", "line 26: an index is out of range"),
        (HEADER + "0.5 9 1 1 1\n" + BODY, "line 5: an index is out of range"),
        (HEADER + "0.5 -1 1 1 1\n" + BODY, "line 5: an index is out of range"),
        (HEADER + "0.5 1 0 1 1\n" + BODY, "line 5: an index is out of range"),
        (HEADER + "0.5 1.5 1 1 1\n" + BODY, "line 5: .*not an integer"),
        (HEADER + BODY + "99.0 1 2 1 1\n", "line 26: .*conflicts"),
        (HEADER + BODY + "0.8 0 0 0 0\n", "line 26: .*conflicts"),
        (HEADER + "(0.5,0.1) 1 1 1 1\n" + BODY, "line 5: .*must be real"),
        (HEADER + "0.5 0.1 1 1 1 1\n" + BODY, "line 5: .*must be real"),
        (HEADER + "0.5 0.0 1 1 1 1\n0.5 0.0 1 1 1\n", "line 6: the record is cut off"),
        (HEADER + "nan 1 1 1 1\n" + BODY, "line 5: .*not a finite number"),
        (HEADER + "0,5 1 1 1 1\n" + BODY, "line 5: .*decimal point"),
        ("\n".join(MOLPRO.split("\n")[:45]), "cut off"),
        (MOLPRO.replace("IUHF=1,", ""), "conflicts"),
    ],
    ids=lambda value: value[:30] if len(value) < 50 else "",
)
def test_faults_are_named_with_their_line(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_as_file(from_fcidump, text, "dump")


def test_a_missing_constant_is_not_passed_over():
    with pytest.warns(UserWarning, match="may be cut off"):
        read_as_file(from_fcidump, HEADER + records(TWO[0]) + records(ONE[0]), "dump")


def test_a_cut_off_gzip_file(tmp_path):
    (tmp_path / "dump.gz").write_bytes(gzip.compress((HEADER + BODY).encode())[:-20])
    with pytest.raises(ValueError, match="cut-off gzip"):
        from_fcidump(tmp_path / "dump.gz")


@given(st.permutations(BODY.splitlines()), st.sampled_from([" ", "\t", "   "]))
def test_the_order_and_spacing_of_records_do_not_matter(lines, space):
    integrals = parse_fcidump(HEADER + "\n".join(lines).replace(" ", space), "dump")
    np.testing.assert_allclose(integrals.two_body[1], TWO[0])
    np.testing.assert_allclose(integrals.one_body[1], ONE[0])
    assert (integrals.constant, integrals.electrons) == (0.7, (1, 1))
