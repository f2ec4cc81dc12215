"""The outcomes of a scan's circuits, from the native engine or from a sampler."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.signals.ancilla import require_tests_fit, run_tests
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.simulation.overlaps import Branches
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import Register, SparseState
from qiskit_avgdrift.support.checks import positive_integer, require_memory
from qiskit_avgdrift.support.executors import available_threads, thread_map
from qiskit_avgdrift.support.progress import progress

#: The widest Hamiltonian that the native engine is asked to evolve.
MAX_QUBITS = 40
_LONG_SECONDS = 1800


class Route(Protocol):
    """A way to run scans."""

    def admit(self, scans: tuple[Scan, ...]) -> None:
        """Raise ``UnsuitableMethod`` or ``MemoryError`` if the scans are too large to run."""

    def means(self, scan: Scan, rng: np.random.Generator) -> np.ndarray:
        """Return each circuit's mean outcome, indexed by time, part and seed."""


def native_start(state: GivenState) -> SparseState:
    """Return a state as the native engine takes it; raise ``ValueError`` if it is too wide."""
    if state.num_qubits > MAX_QUBITS:
        raise ValueError(
            f"{state.num_qubits} qubits are too many to simulate (the limit is {MAX_QUBITS}): "
            "choose an active space, or get the experiment's cost from energy_cost or "
            "`avgdrift estimate`"
        )
    if state.bits is None:
        return SparseState.of(state.vector())
    index = sum(1 << qubit for qubit in np.flatnonzero(state.bits).tolist())
    return SparseState(np.array([index]), np.ones(1, complex))


def warn_of_wait(seconds: float) -> None:
    """Warn if a simulation is expected to take long."""
    if seconds > _LONG_SECONDS:
        message = f"simulating the circuits may take {seconds / 3600:.2g} processor hours"
        warn_user(f"{message}: a coarser precision is quicker")


def require_scans_fit(scans: tuple[Scan, ...], max_gates: int) -> None:
    """Raise ``UnsuitableMethod`` if the circuits of some scans are over a limit together."""
    # The limit counts steps, whichever their length.
    method = scans[0].method
    steps = [int(n) for scan in scans for n in scan.num_steps.repeat(scan.circuits_per_time)]
    require_tests_fit(method.decomposition, method.sampling, steps, max_gates)


class NativeRoute:
    """Samples shots from the exact outcome of each random circuit."""

    def __init__(self, state: GivenState) -> None:
        self._state = native_start(state)
        self._engines: dict[Any, NativeEngine] = {}

    def _engine(self, scan: Scan) -> tuple[NativeEngine, Register]:
        steps = scan.method.decomposition.steps
        if steps not in self._engines:
            self._engines = {steps: NativeEngine(steps)}
        return self._engines[steps], self._engines[steps].register(self._state.indices)

    def admit(self, scans: tuple[Scan, ...]) -> None:
        """Raise ``MemoryError`` if the states do not fit, and warn of a long wait."""
        seconds = 0.0
        for scan in scans:
            engine, register = self._engine(scan)
            require_memory(128 * register.size * available_threads(), "simulating the circuits")
            batch = engine.batch([next(scan.segments(0))], scan.interval)
            runs = 2 * len(scan.seeds) * float(scan.multiples[-1])
            seconds += runs * (1e-4 + 1e-9 * register.work[batch.generators].sum())
        warn_of_wait(seconds)

    def exact(self, scan: Scan) -> np.ndarray:
        """Return the complex outcome of each time and seed, without the noise of shots."""
        (engine, register), wanted = self._engine(scan), set(scan.multiples.tolist())

        def overlaps(seed: int) -> list[complex]:
            branches, found, last, batches = Branches(register, self._state), [], None, []
            for count, segment in enumerate(scan.segments(seed), 1):
                if segment is not last:
                    batches = [engine.batch([segment], way * scan.interval / 2) for way in (-1, 1)]
                branches.evolve(batches)
                last = segment
                if count in wanted:
                    found.append(branches.overlap())
                advance(1)
            return found

        with progress("Simulating the circuits", len(scan.seeds) * max(wanted)) as advance:
            values = np.array(thread_map(overlaps, scan.seeds)).T
        constant = scan.method.decomposition.hamiltonian.constant
        return values * np.exp(-1j * constant * scan.times)[:, None]

    def means(self, scan: Scan, rng: np.random.Generator) -> np.ndarray:
        """Return each circuit's mean outcome, indexed by time, part and seed."""
        exact = self.exact(scan)
        zeros = np.clip((1 + np.stack([exact.real, exact.imag], axis=1)) / 2, 0, 1)
        return 2 * rng.binomial(scan.shots, zeros) / scan.shots - 1


class SamplerRoute:
    """Builds the circuits and runs them on a ``SamplerV2``, all within one limit on gates.

    Attributes:
        gates_left: What the circuits so far have left of that limit.
    """

    def __init__(
        self, state_prep: QuantumCircuit, sampler: Any, pass_manager: Any, max_gates: int
    ) -> None:
        self._sampler, self._state_prep = sampler, state_prep
        self._pass_manager = pass_manager
        self.gates_left = positive_integer("max_gates", max_gates)

    def admit(self, scans: tuple[Scan, ...]) -> None:
        """Raise ``UnsuitableMethod`` if the circuits are over what is left of the limit."""
        require_scans_fit(scans, max(1, self.gates_left))

    def _circuits(self, scan: Scan) -> Iterator[QuantumCircuit]:
        for circuit in scan.circuits(self._state_prep):
            self.gates_left -= len(circuit)
            yield circuit

    def means(self, scan: Scan, rng: np.random.Generator) -> np.ndarray:
        """Return each circuit's mean outcome, indexed by time, part and seed."""
        tests = (self._circuits(scan), scan.num_circuits, scan.shots)
        return scan.arranged(run_tests(*tests, self._sampler, self._pass_manager))
