"""Reading the lowest energy from two scans, and deciding whether to trust it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.experiments.energies.peaks import Lines, SpectrumFit
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.task import MARGIN

# The chance that noise passes for the lowest peak.
_FALSE_GROUND = 1e-5
# A weaker peak may have folded in from beyond the band.
_LEAST_WEIGHT = 0.036
# The share of the extrapolation that is counted as its own error: for a formula, and with samples.
_FORMULA_UNCERTAINTY, _RANDOM_UNCERTAINTY = 0.2, 0.4
# Systematic samples move a peak about as much as they damp it, by no one power of the step length.
_SHIFT_PER_DAMPING = 0.75
# A step that outlasts an excitation's period, as that of a core electron, can resonate with it. The
# bias is then erratic in the step length; at planned steps, about this share of the precision.
_RESONANCE = 1 / 12
# The share of the allowed standard error that the bias may take.
_BIAS_SHARE = 0.7
# Past this damping times the longest time, little of the peak is left to measure.
_MOST_DAMPING = 0.8
_MOST_GROWTH = 8


class ReadingWarning(NamedTuple):
    """A reason to distrust a reading, and the factors by which the next round should grow."""

    reason: str
    steps: int = 1
    time: int = 1
    shots: int = 1


class Reading(NamedTuple):
    """The lowest peak, extrapolated to steps of no length. :class:`GroundEnergy` explains each."""

    energy: float
    noise: float
    bias: float
    bias_stderr: float
    weight: float
    peaks: Lines
    warnings: list[ReadingWarning]

    @property
    def stderr(self) -> float:
        """The standard error from all sources."""
        return math.hypot(self.noise, self.bias_stderr)


def _fit(design: Design, scan: Scan, means: np.ndarray) -> SpectrumFit:
    samples = (means[:, 0] + 1j * means[:, 1]) * np.exp(1j * design.mean * scan.times)[:, None]
    return SpectrumFit(scan.times, samples, math.pi / design.interval)


def read(design: Design, scans: tuple[Scan, Scan], means: list[np.ndarray]) -> Reading | None:
    """Return what the outcomes of a coarse and a fine scan show; None if no peak stands out."""
    coarse, fine = (_fit(design, *each) for each in zip(scans, means, strict=True))
    method, circuits = scans[1].method, len(scans[1].seeds)
    variance = max(0.5, 1 - np.mean(means[1].mean(axis=2) ** 2)) / (circuits * scans[1].shots)
    if circuits > 1:
        variance = max(variance, means[1].var(axis=2, ddof=1).mean() / circuits)
    peaks = fine.search(float(variance)).lines
    is_clear = (fine.significances > fine.threshold(_FALSE_GROUND)) & (
        peaks.weights > _LEAST_WEIGHT
    )
    if not is_clear.any():
        return None
    low, moved = int(is_clear.argmax()), coarse.follow(peaks).lines
    (coarse_errors, coarse_spreads), (errors, spreads) = coarse.stderrs(), fine.stderrs()

    share = 1 / (2**method.order - 1)
    bias = share * float(moved.energies[low] - peaks.energies[low])
    # Halving the steps cuts the damping about threefold, so each scan gives the finer one's.
    damping = float(peaks.dampings[low] + moved.dampings[low] / 3) / 2
    reading = Reading(
        energy=design.mean + float(peaks.energies[low]) - bias,
        noise=math.hypot((1 + share) * errors[low], share * coarse_errors[low]),
        bias=bias,
        bias_stderr=_missed_bias(design, scans[0].method, bias, damping),
        weight=float(peaks.weights[low]),
        peaks=peaks._replace(energies=design.mean + peaks.energies),
        warnings=[],
    )

    # Halving the steps at least halves the damping that samples cause. Any more is the peak's own.
    width, spread = peaks.dampings[low], spreads[low]
    if method.is_random and moved.dampings[low] > width:
        width, spread = 2 * width - moved.dampings[low], math.hypot(2 * spread, coarse_spreads[low])
    return reading._replace(warnings=list(_warnings(reading, design, scans[1], low, width, spread)))


def _missed_bias(design: Design, coarse: Segment, bias: float, damping: float) -> float:
    """Estimate the bias that is left after a correction of ``bias``."""
    split, step = coarse.split, design.interval / (2 * coarse.num_steps)
    parts = [bias * (_RANDOM_UNCERTAINTY if coarse.is_random else _FORMULA_UNCERTAINTY)]
    if coarse.is_random and not split.is_iid:
        parts.append(_SHIFT_PER_DAMPING * max(0.0, damping))
    if len(split.head) > 1 and step * coarse.decomposition.hamiltonian.l1_norm > math.pi:
        parts.append(_RESONANCE * design.precision)
    return math.hypot(*parts)


def _factor(need: float) -> int:
    """Return a whole factor with room to spare, but not so large that one bad reading is costly."""
    return math.ceil(min(_MOST_GROWTH, 1.3 * need))


def _warnings(
    reading: Reading, design: Design, scan: Scan, low: int, width: float, spread: float
) -> Iterator[ReadingWarning]:
    """Check the peak at place ``low``, whose own damping is ``width`` give or take ``spread``."""
    peaks, longest, allowed = reading.peaks, design.max_time, design.precision / MARGIN
    gap = np.abs(np.delete(peaks.energies, low) - peaks.energies[low]).min(initial=np.inf)
    is_merged = False
    if gap * longest < math.pi:
        is_merged = True
        yield ReadingWarning("the lowest peak is not resolved from its neighbour", time=2)
    # Merged peaks of standard deviation s decay about as a damping of s^2 T / 2 does.
    elif width > max(2 * spread, (design.precision / 2) ** 2 * longest / 2):
        is_merged = True
        yield ReadingWarning(
            "the lowest peak is broad, from hidden neighbours or a noisy device", time=2
        )
    excess = reading.bias_stderr / (_BIAS_SHARE * allowed)
    left = allowed * math.sqrt(1 - (_BIAS_SHARE * min(1, excess)) ** 2)
    if scan.method.is_random:
        excess = max(excess, peaks.dampings[low] * longest / _MOST_DAMPING)
    if excess > 1:
        yield ReadingWarning(
            "the steps are too long for the lowest peak", steps=_factor(excess**0.5)
        )
    if (ratio := reading.noise / left) > 1:
        shots = len(scan.seeds) * scan.shots
        from_shots = 1.5 / (reading.weight * math.sqrt(shots * (scan.times @ scan.times)))
        if scan.method.is_random and reading.noise > 1.5 * from_shots:
            # The noise of independent samples falls only with the root of their number.
            need = ratio**2 if scan.method.split.is_iid else ratio
            yield ReadingWarning(
                "the random circuits are too noisy for the precision", steps=_factor(need)
            )
        elif not is_merged:
            yield ReadingWarning(
                "the lowest peak is too weak for the precision", shots=_factor(ratio**2)
            )
    if low:
        yield ReadingWarning(f"a faint peak may lie lower, at {peaks.energies[0]:.6g}", shots=3)
    # No ground energy lies above a state's mean.
    if reading.energy - design.mean > MARGIN * reading.stderr + allowed:
        yield ReadingWarning("the lowest peak lies above the state's mean energy", shots=3)
