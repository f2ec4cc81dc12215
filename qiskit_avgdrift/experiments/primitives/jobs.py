"""Splitting circuits into jobs that are small in memory and that IBM Runtime accepts.

The limits are those of "Job limits" in IBM Quantum's documentation. Options that add gates or
shots on the server, such as dynamical decoupling and gate folding, are not counted.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.support.checks import positive_integer

#: Circuits times parameter sets times shots, in one job.
MAX_EXECUTIONS = 10_000_000
#: Control-system instructions on one qubit, in one job.
MAX_INSTRUCTIONS = 26_800_000
#: In one circuit. The limits on Rz and SX gates follow.
MAX_TWO_QUBIT_GATES = 5_000_000
_MAX_NAMED_GATES = {"rz": 30_000_000, "sx": 20_000_000}
#: The gates of one job, which Qiskit holds in under 200 MB.
JOB_GATES = 2_000_000

_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "reset": 17}
# The count for CX, CZ and ECR, which stands for any other gate too.
_OTHER_INSTRUCTIONS = 5
_INITIALIZATION = 50


def split_into_jobs(
    circuits: Iterable[QuantumCircuit],
    executions: int = 1,
    job_gates: int = JOB_GATES,
    reserved: int = 0,
) -> Iterator[list[QuantumCircuit]]:
    """Yield the circuits in order, in lists that each fit one job.

    Circuits are taken as they are needed, so from a generator only one job and one further circuit
    exist at a time. A circuit that alone is over IBM's limits gets its own job and a warning,
    since a simulator may still run it.

    Args:
        circuits: The circuits, as they will be sent.
        executions: The shots of each circuit, times its parameter sets.
        job_gates: The most gates in a job of several circuits.
        reserved: The executions that each job takes besides those of its circuits.

    Examples:
        >>> [len(job) for job in split_into_jobs([QuantumCircuit(1)] * 5, executions=4_000_000)]
        [2, 2, 1]
    """
    most_circuits = (MAX_EXECUTIONS - reserved) // positive_integer("executions", executions)
    job: list[QuantumCircuit] = []
    gates = instructions = 0
    for circuit in circuits:
        load = _checked_load(circuit, executions)
        is_full = gates + len(circuit) > job_gates or instructions + load > MAX_INSTRUCTIONS
        if job and (is_full or len(job) >= most_circuits):
            yield job
            job, gates, instructions = [], 0, 0
        job.append(circuit)
        gates, instructions = gates + len(circuit), instructions + load
    if job:
        yield job


def _checked_load(circuit: QuantumCircuit, executions: int) -> int:
    """Return a ceiling on the instructions of the busiest qubit, and warn of a limit passed."""
    counts = circuit.count_ops()
    load = sum(count * _INSTRUCTIONS.get(n, _OTHER_INSTRUCTIONS) for n, count in counts.items())
    if load + _INITIALIZATION > MAX_INSTRUCTIONS:
        # Only so large a circuit is worth a count qubit by qubit.
        loads: Counter[Any] = Counter()
        for each in circuit.data:
            for qubit in each.qubits:
                loads[qubit] += _INSTRUCTIONS.get(each.name, _OTHER_INSTRUCTIONS)
        load = max(loads.values(), default=0)
    load += _INITIALIZATION
    figures = {
        "executions": (executions, MAX_EXECUTIONS),
        "instructions on one qubit": (load, MAX_INSTRUCTIONS),
        "two-qubit gates": (circuit.num_nonlocal_gates(), MAX_TWO_QUBIT_GATES),
        **{f"{n} gates": (counts.get(n, 0), most) for n, most in _MAX_NAMED_GATES.items()},
    }
    for name, (figure, most) in figures.items():
        if figure > most:
            message = f"a circuit has {figure:,} {name}, and IBM Runtime takes at most {most:,}"
            warn_user(message)
    return load
