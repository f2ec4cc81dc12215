import json
import pickle

import pytest
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import AvgDrift, group_hamiltonian
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.synthesis.hardware import Hardware


def test_a_backend_is_read_with_its_errors():
    backend = FakeManilaV2()
    device = Hardware.of(backend)
    assert device == Hardware.of(backend.target)
    assert (device.pairs, device.native) == (((0, 1), (1, 2), (2, 3), (3, 4)), "cx")
    assert device.pair_errors[2] == backend.target["cx"][2, 3].error
    assert device.qubit_errors[4] == backend.target["sx"][4,].error
    assert Hardware.of(AerSimulator()).pairs is None


@pytest.mark.parametrize(
    ("gates", "native"),
    [("cz rzz", "rzz"), ("rxx", "rzz"), ("ecr", "cx"), ("iswap", "iswap"), ("cz iswap", "cx")],
)
def test_the_best_native_gate_is_found(gates, native):
    target = Target.from_configuration([*gates.split(), "rz", "sx"], 3, CouplingMap.from_line(3))
    assert Hardware.of(target).native == native


def test_a_synthesis_keeps_its_backend_as_plain_data():
    synthesis = AvgDrift(3, backend=FakeManilaV2())
    assert AvgDrift(**json.loads(json.dumps(synthesis.settings))).backend == synthesis.backend
    assert pickle.loads(pickle.dumps(synthesis)).backend == synthesis.backend


@pytest.mark.parametrize("cost", ["two_qubit", "rz_depth"])
def test_a_hamiltonian_wider_than_the_device_is_refused(cost):
    with pytest.raises(ValueError, match="the device has 5 qubits, and the Hamiltonian 6"):
        group_hamiltonian(ising(6), cost=cost, backend=FakeManilaV2())


def test_a_name_is_no_backend():
    with pytest.raises(TypeError, match="BackendV2, a Target or a CouplingMap, not str"):
        AvgDrift(backend="fake_fez")
