"""The types that any saved experiment may hold. Their names and fields are part of the format."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.experiments.saving.plain_data import Record
from qiskit_avgdrift.experiments.saving.qiskit_records import QISKIT_RECORDS
from qiskit_avgdrift.hamiltonians.drives import Drive, Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.decomposition import storage
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments, restored
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.fermions.factorization import Factorization
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.sampling import Hybrid, Schedule
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Run, Steps


def _of_blocks(*contents: Any) -> dict[str, Any]:
    header, arrays = storage.packed(storage.Contents(*contents))
    return {"header": header, "arrays": arrays}


def _of_fragments(made: Fragments) -> dict[str, Any]:
    return _of_blocks(made.steps, made.probabilities, made.grouping, made.moments.inputs)


def _of_steps(steps: Steps) -> dict[str, Any]:
    evenly = np.ones(len(steps.blocks)) / max(1, len(steps.blocks))
    return _of_blocks(steps, evenly, "", Inputs(steps.blocks.terms.num_qubits))


def _of_run(run: Run) -> dict[str, Any]:
    schedule = {**run.schedule._asdict(), "head": run.schedule.head}
    return {"steps": run.steps, "weight": run.weight, **schedule}


def _run(
    steps: Steps, weight: float, groups: np.ndarray, fractions: np.ndarray, head: np.ndarray
) -> Run:
    # Compiled kernels take these numbers on trust.
    is_valid = np.isin(np.append(groups, head), np.arange(len(steps.blocks))).all()
    if not is_valid or groups.shape != fractions.shape:
        raise ValueError("a schedule does not fit its blocks")
    return Run(steps, Schedule(groups, fractions).with_head(head), weight)


def _of_drive(drive: Drive) -> dict[str, Any]:
    return {"parabolas": drive.values.c, "times": drive.values.x, "jumps": drive.jumps}


def _drive(parabolas: np.ndarray, times: np.ndarray, jumps: np.ndarray) -> Drive:
    drive = Drive.__new__(Drive)
    drive.values, drive.jumps = PPoly(parabolas, times), jumps
    drive.integral = drive.values.antiderivative()
    return drive


_BY_THEIR_FIELDS = (
    Cost,
    Device,
    Driven,
    Dropout,
    Factorization,
    Formula,
    GivenState,
    Hybrid,
    PauliSum,
    Quench,
    Strategy,
)
_RECORDS = (
    *map(Record.of, _BY_THEIR_FIELDS),
    Record(Drive, _of_drive, _drive),
    Record(Evidence, lambda evidence: {"value": evidence.value}, Evidence),
    Record(Fragments, _of_fragments, lambda **saved: restored(*storage.unpacked(**saved))),
    Record(Hardware, lambda hardware: hardware.settings, lambda **saved: Hardware.of(saved)),
    Record(Resources, Resources.by_name, Resources),
    Record(Run, _of_run, _run),
    # Under drives or in a fit, the blocks of a run do not add up to their terms.
    Record(Steps, _of_steps, lambda **saved: storage.unpacked(**saved, adds_up=False).steps),
    *QISKIT_RECORDS,
)


def records_with(own: Collection[type]) -> dict[str, Record]:
    """Return the table by name, with an experiment's own named tuples and dataclasses."""
    return {each.kind.__name__: each for each in (*_RECORDS, *map(Record.of, own))}
