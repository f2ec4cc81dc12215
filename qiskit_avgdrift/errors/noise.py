"""What a device's noise does to observables, and the total of that, the method's error and shots.

Errors are added with their signs, observable by observable. That matters for a multi-product
formula, whose negative weights cancel much of the noise as they cancel the Trotter error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.simulation.noisy.windows import NoisyValues
from qiskit_avgdrift.support.caches import memoized

# The sets of normal numbers over which the largest error of several values is averaged.
_NORMAL_DRAWS = 64
# The share by which noise is taken to differ from what a device's last calibration says.
_DRIFT = 0.25


class Noise(NamedTuple):
    """The effect of noise on each observable of one circuit.

    Attributes:
        values: The values without noise, and without the observables' constants.
        shifts: How far the errors of gates and of waiting move them.
        losses: Minus the logarithm of the share of a typical value that those errors leave.
        contrasts: The share that readout leaves.
    """

    values: np.ndarray
    shifts: np.ndarray
    losses: np.ndarray
    contrasts: np.ndarray

    @classmethod
    def none(cls, values: np.ndarray) -> Noise:
        """Return that of a perfect device."""
        return cls(values, np.zeros(len(values)), np.zeros(len(values)), np.ones(len(values)))

    @classmethod
    def of(cls, shown: NoisyValues, values: np.ndarray) -> Noise:
        """Take what windows show, and let the part of each value that they miss decay."""
        values = shown.ideal if shown.is_whole else values
        missed = (values - shown.ideal) * np.expm1(-shown.wider_losses)
        return cls(values, shown.noisy - shown.ideal + missed, shown.losses, shown.contrasts)

    def scaled(self, factor: float, values: np.ndarray, *, is_alike: bool) -> Noise:
        """Carry the noise over to a circuit with a multiple of the errors, and with other values.

        Values decay. A circuit of the same evolution also keeps whatever else was seen.
        """
        decay, own = np.expm1(-factor * self.losses), np.expm1(-self.losses)
        shifts = values * decay
        if is_alike:
            growth = np.divide(decay, own, out=np.full(len(own), factor), where=own < 0)
            shifts += growth * (self.shifts - self.values * own)
        return Noise(values, shifts, factor * self.losses, self.contrasts)


class ErrorParts(NamedTuple):
    """The errors of one time, each over the observables by the quench's metric.

    Attributes:
        method: That of the method.
        noise: That of the device's gates and of waiting.
        readout: That of its measurements.
        shot_noise: The standard error from shots; zero if none are planned.
        total: What they are expected to come to.
    """

    method: float
    noise: float
    readout: float
    shot_noise: float
    total: float


def error_parts(
    quench: Quench,
    method_error: float,
    exact: np.ndarray | None,
    weights: Sequence[float],
    noises: Sequence[Noise],
    shots: int | None,
    is_whole: bool = False,
) -> ErrorParts:
    r"""Return the errors of one time, from the weight and the noise of each of its circuits.

    A value is off by :math:`\sum_r w_r c_r (v_r + s_r) - v`, for the circuits' values, shifts and
    contrasts and the exact value v. So noise and the method's own error can cancel, though not to
    less than the noise may drift by. If v is not known, the two are added. Unless the values are of
    the whole system, the margin in the method's error counts too.
    """
    values, shifts, _, contrasts = np.array(noises).swapaxes(0, 1)
    from_gates, from_readout = weights @ shifts, weights @ ((values + shifts) * (contrasts - 1))
    errors = from_gates + from_readout
    errors = np.abs(errors) + method_error if exact is None else errors + weights @ values - exact
    spreads, total = np.zeros(len(errors)), quench.overall(errors)
    if shots is not None:
        l1_norms, l2_norms = quench.norms
        shares = np.minimum(1, np.abs(values[0] + shifts[0]) / np.maximum(l1_norms, 1e-300))
        # The value of a Pauli string lowers its variance. An unknown one is taken to be zero.
        spreads = l2_norms * np.sqrt((1 - shares**2 * (exact is not None)) / shots)
        spreads *= math.fsum(map(abs, weights))
        total = _expected(quench, errors, spreads)
    noise, readout, shot_noise = map(quench.overall, (from_gates, from_readout, spreads))
    least = max(0.0 if is_whole else method_error - noise - readout, _DRIFT * noise)
    return ErrorParts(method_error, noise, readout, shot_noise, max(total, least))


def _expected(quench: Quench, errors: np.ndarray, spreads: np.ndarray) -> float:
    """Return the mean of the overall error, where each value has a normal error besides."""
    if quench.metric == "rms":
        return quench.overall(np.hypot(errors, spreads))
    return float(np.abs(errors + spreads * _normal_numbers(len(errors))).max(axis=1).mean())


@memoized(4)
def _normal_numbers(count: int) -> np.ndarray:
    """Return fixed samples, of which each column has the quantiles of the normal distribution."""
    quantiles = ndtri((np.arange(_NORMAL_DRAWS) + 0.5) / _NORMAL_DRAWS)
    return np.random.default_rng(0).permuted(np.tile(quantiles[:, None], count), axis=0)
