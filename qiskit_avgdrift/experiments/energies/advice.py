"""The advice on an energy: what noise leaves of the signal at each time, and the machine time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.planning.advice import LOST_LOSS, Advice
from qiskit_avgdrift.planning.state_noise import ON_TWO_QUBITS
from qiskit_avgdrift.synthesis.calibration import Calibration

# The times that are listed.
_ROWS = 5


class Load(NamedTuple):
    """For each set of like Hadamard tests: its time, its shots, and one test's gates and depth."""

    times: np.ndarray
    shots: np.ndarray
    two_qubit: np.ndarray
    two_qubit_depth: np.ndarray


def advice_on(load: Load, calibration: Calibration) -> Advice:
    """Return the advice, from the device's median figures.

    A test's signal is an overlap of whole states, so it decays as the circuit's fidelity does.
    """
    times, places = np.unique(load.times, return_inverse=True)
    gates = np.zeros(len(times))
    np.maximum.at(gates, places, load.two_qubit)
    # The times of two step lengths interleave, and the answer needs the tests of both.
    gates = np.maximum.accumulate(gates)
    losses, shots = ON_TWO_QUBITS * calibration.usual_error * gates, int(load.shots.sum())
    left = np.exp(-losses)
    each = calibration.estimated_shot_time(load.two_qubit_depth @ load.shots / shots)
    advice = Advice(float(1 - left.min()), float(1 - left.min()))
    advice = advice.completed(shots=shots, machine_time=each and float(shots * each))
    if not calibration.usual_error:
        return advice.completed("No error rates are known, so the noise is not estimated.")
    rows = np.unique(np.geomspace(1, len(times), _ROWS).round().astype(int) - 1).tolist()
    advice = advice.completed(
        f"Expect noise to leave {left.min():.0%} of the longest circuit's signal.",
        by_time=tuple(
            {"time": float(times[k]), "two_qubit": round(gates[k]), "signal_left": float(left[k])}
            for k in rows
        ),
    )
    if not (is_lost := losses >= LOST_LOSS).any():
        return advice
    first = float(times[is_lost.argmax()])
    warning = (
        f"This plan cannot run usefully on the device: the signal is lost in noise from t = "
        f"{first:.3g} on, and the precision needs t = {times[-1]:.3g}."
    )
    return advice.completed(lost_from=first, warning=warning)
