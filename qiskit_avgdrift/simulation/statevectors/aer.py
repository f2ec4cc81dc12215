"""The Aer engine: the synthesized circuits themselves, on Aer's statevector simulator."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.statevectors.measurement import Ends
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.synthesis.building import build_circuit
from qiskit_avgdrift.synthesis.steps import Steps


class AerEngine:
    """Runs each trajectory's circuit on one thread; callers run several at once."""

    def __init__(self, steps: Steps) -> None:
        require("qiskit_aer", "sim")
        self._steps = steps

    def run(
        self, start: SparseState, ideal: SparseState, schedules: Sequence[Schedule], time: float
    ) -> Ends:
        """Evolve a state under each of some schedules."""
        size = 2**self._steps.blocks.terms.num_qubits
        state, probe, total = start.vector(size), ideal.vector(size), np.zeros(size, complex)
        aer = require("qiskit_aer", "sim")
        simulator = aer.AerSimulator(method="statevector", max_parallel_threads=1)
        overlaps = np.empty((len(schedules), 2), complex)
        for row, schedule in enumerate(schedules):
            evolution = build_circuit(self._steps, schedule.merged(), time, {})
            circuit = QuantumCircuit(evolution.num_qubits)
            circuit.set_statevector(state)
            circuit.compose(evolution, inplace=True, copy=False)
            circuit.save_statevector()
            # Setting the state would wipe out the global phase, so that is applied here.
            phase = circuit.global_phase + time * self._steps.blocks.hamiltonian.constant
            circuit.global_phase = 0
            end = (
                np.exp(1j * phase) * simulator.run(circuit, shots=1).result().get_statevector().data
            )
            overlaps[row] = np.vdot(state, end), np.vdot(probe, end)
            total += end
        mean = SparseState(np.arange(size), total / len(schedules))
        return Ends(overlaps[:, 0], overlaps[:, 1], mean)
