"""IBM's estimator on a fake backend of any width."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import Target

from qiskit_avgdrift.experiments.primitives.pubs import observables_array
from qiskit_avgdrift.support.extras import require

# With noise, each shot of a circuit wider than this evolves a state of its own.
_QUICK_QUBITS = 12


class FakeEstimator:
    """Runs each PUB with the noise of the qubits that it uses, and on those alone.

    On the whole device, IBM's estimator would measure every qubit, and so simulate them all.

    Args:
        device: The fake backend.
        wide_options: Aer's options for wide circuits.
        seed: Fixes the shots.
    """

    def __init__(self, device: Any, wide_options: dict[str, Any], seed: int | None) -> None:
        self._target, self._wide_options = device.target, wide_options
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: Sequence[EstimatorPub]) -> list[Any]:
        """Return a result for each PUB."""
        return [self._run(*_narrowed(pub)) for pub in pubs]

    def _run(self, pub: EstimatorPub, qubits: list[int]) -> Any:
        runtime, aer = require("qiskit_ibm_runtime", "backends"), require("qiskit_aer", "sim")
        noise = aer.noise.NoiseModel.from_backend(_Part(self._target, qubits))
        options = self._wide_options if len(qubits) > _QUICK_QUBITS else {}
        if options:
            message = f"a noisy simulation of over {_QUICK_QUBITS} qubits may take hours"
            warnings.warn(f"{message}: a coarser --precision is quicker", stacklevel=1)
        estimator = runtime.EstimatorV2(aer.AerSimulator(noise_model=noise, **options))
        estimator.options.simulator.seed_simulator = int(self._rng.integers(1, 2**31))
        return estimator.run([pub]).result()


def _narrowed(pub: EstimatorPub) -> tuple[EstimatorPub, list[int]]:
    """Return a PUB without its idle qubits, and the qubits that are left."""
    whole, observables = pub.circuit, pub.observables.sparse_observables_array().tolist()
    gates = [
        (each.operation, [whole.find_bit(qubit).index for qubit in each.qubits])
        for each in whole.data
        if each.name != "barrier"
    ]
    used = {qubit for _, own in gates for qubit in own}
    qubits = sorted(used.union(*(each.indices[:].tolist() for each in observables)))
    places = {qubit: place for place, qubit in enumerate(qubits)}
    circuit = QuantumCircuit(len(qubits), metadata=whole.metadata)
    for gate, own in gates:
        circuit.append(gate, [places[qubit] for qubit in own])
    moved = [
        SparseObservable.from_sparse_list(
            [(text, [places[q] for q in own], coeff) for text, own, coeff in each.to_sparse_list()],
            len(qubits),
        )
        for each in observables
    ]
    return EstimatorPub(circuit, observables_array(moved), precision=pub.precision), qubits


class _Part(BackendV2):
    """Some qubits of a device, numbered from zero, for Aer to read their noise from."""

    def __init__(self, whole: Target, qubits: list[int]) -> None:
        super().__init__()
        places = {qubit: place for place, qubit in enumerate(qubits)}
        properties = whole.qubit_properties and [whole.qubit_properties[q] for q in qubits]
        self._target = Target(num_qubits=len(qubits), dt=whole.dt, qubit_properties=properties)
        for name, entries in whole.items():
            own = {
                tuple(places[qubit] for qubit in where): entry
                for where, entry in entries.items()
                if where and all(qubit in places for qubit in where)
            }
            if own:
                self._target.add_instruction(whole.operation_from_name(name), own, name=name)

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise NotImplementedError("this only describes a device")
