"""The advice on observables: each time's errors on the device, the shots and the machine time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.errors.noise import ErrorParts, Noise, error_parts
from qiskit_avgdrift.experiments.dynamics.moments import Entry, Moment, at_times
from qiskit_avgdrift.experiments.dynamics.noise import noise_in
from qiskit_avgdrift.experiments.dynamics.on_device import Emitted, RunSettings
from qiskit_avgdrift.experiments.primitives.pubs import DEFAULT_SHOTS, count_bases
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.planning.advice import FRACTIONAL_GATES, LOST_LOSS, Advice
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.calibration import Calibration

# The nanoseconds for simulating all circuits with noise, which they share by their gates.
_WORK = 4e9
# The advised shots keep a value's standard error to this share of the total error.
_SHOT_SHARE = 1 / 3
# A signal is lost too where the error is this share of it. Since it may only be passing through
# zero, the circuit must then have this loss, or the error this share of the observables' norm.
_LOST_SHARE, _SOME_LOSS, _LARGE_ERROR = 0.8, 0.3, 0.1
# Another way to plan is named where noise is so many times the method's error.
_NOISE_DOMINATES = 3.0
# A remark says so where the method's error is this many times the total, of which noise is part.
_CANCELLING = 2.0

Circuits = Sequence[tuple[Entry, Emitted]]


class Outlook(NamedTuple):
    """The errors of one time, and whether they leave too little of its signal."""

    errors: ErrorParts
    is_lost: bool


def outlooks(
    quench: Quench,
    moments: Mapping[float, Moment],
    circuits: Circuits,
    calibration: Calibration,
    shots: int | None,
    effort: float = 1.0,
) -> dict[float, Outlook]:
    """Simulate the circuits with noise. Without error rates, no circuits need be given."""
    by_run: dict[tuple[float, int], list] = {}
    for entry, emitted in circuits:
        by_run.setdefault((entry.time, id(entry.run)), []).append((entry.cut, emitted))
    # Random circuits are alike, so one stands for all of its time.
    simulated = {
        key: own
        for time, moment in moments.items()
        for run in (moment.runs[:1] if moment.is_drawn else moment.runs)
        if (own := by_run.get(key := (time, id(run))))
    }
    sizes = {key: 1 + sum(len(e.circuit) for _, e in own) for key, own in simulated.items()}
    found, all_sizes = {}, sum(sizes.values())
    with progress("Estimating the noise", len(moments)) as advance:
        for time, moment in moments.items():
            noises = list[Noise]()
            for place, run in enumerate(moment.runs):
                values = moment.values and moment.values.runs[place]
                known = quench.norms[0] if values is None else values
                if (key := (time, id(run))) in simulated:
                    work = effort * _WORK * sizes[key] / all_sizes
                    about = (values, moment.is_whole, calibration, work)
                    noises.append(noise_in(quench, simulated[key], *about)[0])
                elif noises:
                    noises.append(noises[0].scaled(1.0, known, is_alike=True))
                else:
                    noises.append(Noise.none(known))
            found[time] = _outlook(quench, moment, noises, shots, bool(circuits))
            advance(1)
    return found


def _outlook(
    quench: Quench, moment: Moment, noises: list[Noise], shots: int | None, is_noisy: bool
) -> Outlook:
    exact, weights = moment.values and moment.values.exact, [run.weight for run in moment.runs]
    if moment.values is None and moment.basis == "exact":
        exact = noises[0].values
    may_cancel = is_noisy and moment.is_whole
    errors = error_parts(quench, moment.error, exact, weights, noises, shots, may_cancel)
    loss = float(np.median(noises[0].losses))
    signal = quench.scale if exact is None else quench.overall(exact)
    is_large = loss >= _SOME_LOSS or errors.total >= _LARGE_ERROR * quench.scale
    is_lost = loss >= LOST_LOSS or (is_large and errors.total >= _LOST_SHARE * signal)
    return Outlook(errors, is_noisy and is_lost)


def advice_on(
    quench: Quench,
    by_time: Mapping[float, Outlook],
    circuits: Circuits,
    calibration: Calibration,
    settings: RunSettings,
) -> Advice:
    """Return the advice, from what :func:`outlooks` found."""
    rows = [by_time[time].errors for time in quench.times.tolist()]
    overall = ErrorParts(*map(quench.overall, np.transpose(rows)))
    noise = quench.overall(np.array([each.noise + each.readout for each in rows]))
    precision = None if settings.shots else float(f"{_SHOT_SHARE * overall.total:.1g}")
    shots = [_shots_of(entry, emitted, settings.shots, precision) for entry, emitted in circuits]
    seconds = [calibration.shot_time(emitted.circuit) for _, emitted in circuits]
    remarks = []
    if precision:
        remarks.append(f"Run with precision={precision:g}, and shots add little to that error.")
    if settings.has_target and overall.noise > _NOISE_DOMINATES * overall.method > 0:
        remarks.append("Noise outweighs the method's error, so error='auto' should do better.")
    cancels = np.array([each.method > _CANCELLING * each.total for each in rows])
    if cancels.any():
        remarks.append(
            f"The total {at_times(quench.times, cancels)} is far below the method's error. It "
            "counts on errors that cancel, and so on the device's calibration being right."
        )
    if any("rzz" in emitted.circuit.count_ops() for _, emitted in circuits):
        remarks.append(FRACTIONAL_GATES)
    names = ["time", "method_error", "noise", "readout", "shot_noise", "total_error"]
    table = [
        dict(zip(names, (time, *by_time[time].errors), strict=True)) for time in sorted(by_time)
    ]
    for row in [] if settings.shots else table:
        del row["shot_noise"]
    metric = "a root mean square" if quench.metric == "rms" else "a largest"
    where = "on this device, without mitigation"
    where = where if calibration.usual_error else "before noise, of which no rates are known"
    return Advice(noise, overall.total).completed(
        f"Expect {metric} error of {overall.total:.2g} {where}.",
        by_time=tuple(table),
        shots=sum(shots),
        machine_time=sum(n * (each or 0.0) for n, each in zip(shots, seconds, strict=True)) or None,
        remarks=remarks,
        **_loss_of_signal(by_time),
    )


def _shots_of(entry: Entry, emitted: Emitted, shots: int | None, precision: float | None) -> int:
    """Return the shots of one circuit, in all the bases that it is measured in."""
    each = float(DEFAULT_SHOTS)
    if shots:
        each = shots * entry.share
    elif precision:
        norm = max(np.abs(observable.coeffs).sum() for observable in emitted.observables)
        each = entry.shots * (norm / precision) ** 2
    return math.ceil(each - 1e-6) * count_bases(SparsePauliOp.sum(emitted.observables))


def _loss_of_signal(by_time: Mapping[float, Outlook]) -> dict[str, float | str]:
    """Return the time from which all are lost, and the warning that says so."""
    times = sorted(set(by_time) - {0.0}, key=abs)
    kept = max((abs(time) for time in times if not by_time[time].is_lost), default=0.0)
    if (first := next((time for time in times if abs(time) > kept), None)) is None:
        return {}
    warning = f"The signal is lost in noise from t = {first:g} on."
    if not kept:
        warning = (
            "This plan cannot run usefully on the device: the signal is lost in noise at every "
            f"time, from t = {first:g} on."
        )
    return {"lost_from": first, "warning": warning}
