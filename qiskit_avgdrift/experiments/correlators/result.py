"""A correlation function, as it was measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_avgdrift.experiments.correlators.spectrum import Series, Spectrum, spectrum_of
from qiskit_avgdrift.experiments.dynamics.result import DynamicsResult
from qiskit_avgdrift.support.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CorrelatorResult(DynamicsResult):
    """A :class:`DynamicsResult` whose ``values[t, k]`` are the complex ``<A_k(t) B>``.

    Each error and standard error is the larger of those of a value's two parts.

    Attributes:
        positions: Each observable's position relative to the source, as the difference of their
            middle qubits' indices.
        is_retarded: Whether the values are those of the retarded function instead.
    """

    positions: np.ndarray
    is_retarded: bool
    _is_real: bool
    _series: Series

    def spectrum(
        self,
        frequencies: Any,
        momenta: Any = None,
        *,
        positions: Any = None,
        window: str = "hann",
        symmetric: bool | None = None,
    ) -> Spectrum:
        r"""Return S(omega) of each observable, or S(q, omega) of all of them together.

        For the values :math:`C_k(t)` up to the last time T, and a window w with w(0) = 1, that is

        .. math:: S(q, \omega) = \frac1\pi \mathrm{Re} \sum_k e^{-i q x_k}
           \int_0^T w(t)\, e^{i \omega t} C_k(t)\, dt

        by the trapezoidal rule. This assumes that the state is stationary, so that an excitation of
        energy E is a peak at omega = E. If times of both signs were measured, the integral is half
        that over both. For a retarded function G, C is iG, which gives the spectral function.

        Args:
            frequencies: The angular frequencies omega.
            momenta: The momenta q, as numbers or as rows of vectors. Without them, no sum is taken.
            positions: The place x of each observable, counted from the source, in the form of the
                momenta. By default it is the attribute ``positions``, which suits a chain.
            window: ``"hann"``, ``"gaussian"``, or ``"rectangular"``, which is sharpest and rings.
            symmetric: Average q and -q, which keeps spectral peaks sharp if the system has open
                ends or is inhomogeneous. That is the default if H and the operators are real
                matrices. Turn it off for a state that carries a current.

        Raises:
            ValueError: If there are fewer than three times, or an argument is not finite or has
                the wrong shape.
        """
        series = self._series.times_i() if self.is_retarded else self._series
        places = self.positions if positions is None else positions
        symmetric = self._is_real if symmetric is None else bool(symmetric)
        return spectrum_of(
            series, self.names, frequencies, momenta, places, window, symmetric, self.notes
        )

    def _columns(self) -> dict[str, np.ndarray]:
        others = {name: each for name, each in super()._columns().items() if name != "value"}
        return {"real": self.values.real, "imag": self.values.imag, **others}

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        return super().summary() | {
            "positions": self.positions.tolist(),
            "retarded": self.is_retarded,
        }

    def plot(self) -> Figure:
        """Plot both parts against time, or over ten values as maps. Needs the ``sim`` extra."""
        figure, (left, right) = new_figure(10.0, ncols=2)
        self._draw(left, self.values.real, self.stderr, "real part")
        self._draw(right, self.values.imag, self.stderr, "imaginary part")
        return figure
