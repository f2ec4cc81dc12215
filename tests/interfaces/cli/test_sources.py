import inspect
import json
import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from qiskit_avgdrift import hamiltonians
from qiskit_avgdrift.hamiltonians import load
from qiskit_avgdrift.interfaces.cli.sources import SOURCE_KEYS, source_options


@click.command()
@source_options
def width(hamiltonian, **flags):
    options = {key: value for key, value in flags.items() if value is not None}
    click.echo(json.dumps([load(hamiltonian, **options).num_qubits, options]))


def test_every_option_of_a_reader_has_a_flag():
    readers = ("molecule", "from_fcidump", "from_integral_file", "from_pauli_text")
    options = {
        key for r in readers for key in inspect.signature(getattr(hamiltonians, r)).parameters
    }
    assert options - {"geometry", "path", "packed", "spin_order"} == set(SOURCE_KEYS)


@pytest.mark.parametrize(
    ("flags", "qubits", "options"),
    [
        ("--spin-orbitals True", 2, {"spin_orbitals": True}),
        ("--spin-orbitals false --symmetry 4", 4, {"spin_orbitals": False, "symmetry": 4}),
        ("--spin-orbitals blocked", 2, {"spin_orbitals": "blocked"}),
    ],
)
def test_flags_reach_the_reader(tmp_path, flags, qubits, options):
    (tmp_path / "dump").write_text("&FCI NORB=2 /\n4 1 1 2 2\n-1 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0")
    result = CliRunner().invoke(width, [str(tmp_path / "dump"), *flags.split()])
    assert json.loads(result.output) == [qubits, options]


def test_switches_can_be_turned_off():
    result = CliRunner().invoke(width, ["H2", "--ecp", "false", "--no-follow-instability"])
    assert json.loads(result.output) == [4, {"ecp": False, "follow_instability": False}]


def test_a_disabled_compiler_is_one_clear_error():
    command = (
        "from qiskit_avgdrift.interfaces.cli import main; "
        "raise SystemExit(main(['analyze', 'syk:4']))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", command], env=environment, capture_output=True)
    (line,) = run.stderr.decode().splitlines()
    assert run.returncode == 2 and line.startswith("avgdrift: error: NUMBA_DISABLE_JIT is set")
