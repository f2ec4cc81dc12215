import json

import numpy as np
import pytest

from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.interfaces.cli.drives import read_drive

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(tmp_path, text, last=2.0, encoding="utf-8"):
    (tmp_path / "drive").write_bytes(text.encode(encoding))
    return read_drive(str(tmp_path / "drive"), np.array([last]))


# Both columns rise and span the times, so only the header can tell them apart.
@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,1.5\n2,3",
        "0:0\n0.5:1.5\n2:3",
        "0\t\t0\n0.5\t1.5\n2\t\t3",
        "amplitude,time\n0,0\n1.5,0.5\n3,2",
        "# amplitude time\n0.0e+00 0.0e+00\n1.5e+00 5.0e-01\n3.0e+00 2.0e+00",
        "# f(t) t\n0,0\n1.5,0.5\n3,2",
        "Omega (rad / ns)  Time (ns)\n0 0\n1.5 0.5\n3 2",
        "Drive strength  Elapsed time\n0 0\n1.5 0.5\n3 2",
        "J,t_ns\nrad/ns,ns\n0,0\n1.5,0.5\n3,2",
        "Amplitude;Zeit\n0;0\n1,5;0,5\n3;2",
        "s,B/T\n0,0\n0.5,1.5\n2,3",
        "t,time-dependent field\n0,0\n0.5,1.5\n2,3",
        "B [T],elapsedTime\n0,0\n1.5,0.5\n3,2",
        'Pulse 2 of 3\r\nRun,7,2024\r\n\r\n"time","value"\r\n"0","0"\r\n"0,5","1,5"\r\n"2","3"\r\n',
        "Amplitude over time\n0 0\n0,5 1,5\n2 3",
        "sep=;\ntime;value;\n0;0;\n0,5;1,5E+00;\n;;\n2;3;",
        ",amplitude,time\n0,0,0\n1,1.5,0.5\n2,3,2",
        "   amplitude  time\n0 0 0\n1 1.5 0.5\n2 3 2",
        "time,value,index\n0,0,1\n0.5,1.5,2\n2,3,3",
        "time,value,note\n0,0\n0.5,1.5,peak 1\n2,3,7",
        "| value | t |\n|---|---|\n| 0 | 0 |\n| 1.5 | 0.5 |\n| 3 | 2 |",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding)([0.25, 0.5, 2]).tolist() == [0.75, 1.5, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0\n1,oops\n2,3", "line 2: expected a time and a value"),
        ("0,0\n1,\n2,3", "line 2: expected"),
        ("0,oops\n1,1\n2,3", "line 1: .0,oops. is no time and value"),
        ("0,0\n1,nan\n2,3", "line 2: .*not a finite"),
        ("0,0\n1,1j\n2,3", "line 2: .*real"),
        ("0,0\n0,5,1\n2,3", "line 2: expected"),
        ("0,0,0\n1,1,1\n2,2,0", "two columns"),
        ("time,value\n0,0,0\n1,0,5\n2,2,0", "two columns"),
        ("time,I,Q\n0,0,0\n1,1,1\n2,2,0", "two columns"),
        ("time,amplitude,phase\n0,0,0\n2,1,1", "two columns"),
        ("# evolution time\n0,0\n2,3", "either column"),
        ("0\t0\n2\t1,234", "decimals or thousands"),
        ("0;0,5\n2.000;1", "decimals or thousands"),
        ("0 0\n2 1 MHz", "line 2: expected"),
        ("0,0\n3,1\n2,2", "line 3: .*must rise"),
        ("amplitude,czas\n0,0\n3,2", "either column"),
        ("Ramp, total time 2\n0,0\n2,3", "either column"),
        ("drive amplitude time\n0 0\n3 2", "either column"),
        ("time,value\n", "a time and a value"),
    ],
)
def test_faults(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_doubts_are_voiced(tmp_path):
    with pytest.raises(ValueError, match="units are not converted"):
        read(tmp_path, "time (ns),value\n0,0\n4,1", 4e-9)
    with pytest.warns(UserWarning, match="MHz are used as written"):
        read(tmp_path, "time (us),value (MHz)\n0,0\n4,1")
    with pytest.warns(UserWarning, match="first column is taken for the time"):
        read(tmp_path, ",0,1\n0,0,0\n1,4,3")
    with pytest.warns(UserWarning, match="'step' is taken for the time"):
        assert read(tmp_path, "step,amplitude\n0,0\n1,1\n2,0")(0.5) == 0.5
    assert read(tmp_path, "# evolution time\n0,3\n2,1")(0.5) == 2.5
    assert read(tmp_path, "amplitude,czas\n3,0\n1,2")(0.5) == 2.5


@pytest.mark.parametrize("unit", [1e-18, 1, 1e9])
def test_the_span_does_not_depend_on_the_unit(unit):
    points = f"0:0,{sum([0.1] * 10) * unit}:1"
    assert read_drive(points, np.array([unit]))(unit / 2) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="span zero"):
        read_drive(points, np.array([1.001 * unit]))


@pytest.mark.parametrize("points", ["0:0,2:nan", "0,2", "missing.csv", ""])
def test_bad_points(points):
    with pytest.raises(ValueError, match="is no file, and no list of points"):
        read_drive(points, np.array([1.0]))


def test_the_command_in_si_units(tmp_path, capsys):
    (tmp_path / "h").write_text("One spin\n2e8 * X0")
    (tmp_path / "ramp").write_text("amplitude (rad/s),time (s)\n0,0\n1e9,4e-9")
    flags = ["-t", "2e-9,4e-9", "-O", "Z0", "--drive", "X0", str(tmp_path / "ramp"), "--json"]
    assert main(["dynamics", str(tmp_path / "h"), *flags]) == 0
    angles = np.array([0.4 + 0.5, 0.8 + 2])
    values = json.loads(capsys.readouterr().out)["values"]
    assert np.ravel(values) == pytest.approx(np.cos(2 * angles), abs=1e-3)
