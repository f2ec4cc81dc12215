import json

import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_avgdrift.hamiltonians import hubbard
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.interfaces.drive_expressions import with_drives


def test_pulses_at_different_times_stay_different_drives():
    pytest.importorskip("sympy")
    t = Parameter("t")
    pulses = [1 + (-((t - at) ** 2)).exp() for at in (20, 30)]
    parts = with_drives(SparsePauliOp(["IX", "XI"], pulses), t, {})
    assert [abs(part.coeffs[0] * drive(20)) for part, drive in parts] == pytest.approx([2, 1])


def test_the_command_orders_an_observables_spins_and_takes_a_long_drive(capsys):
    points = ",".join(f"{k / 50:.4f}:0.0000" for k in range(40))
    flags = ["--spin-order", "blocked", "--state", "0101", "--times", "0,0.1", "--json"]
    assert main(["dynamics", "hubbard:2", "-O", "hubbard:2", "--drive", "X0", points, *flags]) == 0
    energy = Statevector.from_label("0101").expectation_value(hubbard(2, spin_order="blocked"))
    values = json.loads(capsys.readouterr().out)["values"]
    assert values[0][0] == pytest.approx(energy.real)
