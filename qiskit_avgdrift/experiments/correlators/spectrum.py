"""The Fourier transform of a correlation function, with its window, resolution and errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.support.checks import one_of
from qiskit_avgdrift.support.figures import MOST_CURVES, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Each window as a function of t / T, and the full width at half maximum of a peak, times T.
WINDOWS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], float]] = {
    "hann": (lambda share: np.cos(math.pi / 2 * share) ** 2, 2 * math.pi),
    "gaussian": (lambda share: np.exp(-4.5 * share**2), 7.09),
    "rectangular": (np.ones_like, 3.791),
}


class Series(NamedTuple):
    """Complex values over time.

    Attributes:
        times: The times, in any order.
        values: A row for each time.
        variances: Those of the real and of the imaginary part of each value in turn.
        planned: For each time, the most by which a part of a value was planned to be off.
        measured: The errors of the values, if a check has measured them.
    """

    times: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    planned: np.ndarray
    measured: np.ndarray | None

    def times_i(self) -> Series:
        """Return the series with each value multiplied by i."""
        exchanged = self.variances[:, np.arange(self.variances.shape[1]) ^ 1]
        measured = None if self.measured is None else 1j * self.measured
        return self._replace(values=1j * self.values, variances=exchanged, measured=measured)


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """A spectrum S(omega) or S(q, omega), from :meth:`CorrelatorResult.spectrum`.

    Attributes:
        frequencies: The angular frequencies.
        momenta: The momenta, if any were given.
        names: The name of each observable.
        values: A row for each frequency, and a column for each momentum or else each observable.
        stderr: Their standard errors, if the shots of all values are independent.
        error: The most by which a value is off, if every value in time has its planned error in the
            worst direction. It does not count the window's broadening.
        trotter_errors: The size of the method's error in each value, if a check has measured it.
        window: The name of the window.
        symmetric: Whether the values at q and at -q were averaged.
        resolution: The full width at half maximum that the window gives a sharp spectral peak.
        notes: Any warnings and caveats of the result that it came from.
    """

    frequencies: np.ndarray
    momenta: np.ndarray | None
    names: tuple[str, ...]
    values: np.ndarray
    stderr: np.ndarray
    error: float
    trotter_errors: np.ndarray | None
    window: str
    symmetric: bool
    resolution: float
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        fields = {**vars(self), "names": list(self.names), "notes": list(self.notes)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}

    def plot(self) -> Figure:
        """Plot each column against frequency, or over ten as a map. Needs the ``sim`` extra."""
        (figure, axes), order = new_figure(), np.argsort(self.frequencies)
        frequencies, values, momenta = self.frequencies[order], self.values[order], self.momenta
        title = "$S(\\omega)$" if momenta is None else "$S(q, \\omega)$"
        axes.set_title(f"{self.window} window, resolution {self.resolution:.2g}", fontsize="medium")
        if (count := values.shape[1]) > MOST_CURVES:
            is_line = momenta is not None and momenta.ndim == 1
            places = momenta if momenta is not None and is_line else np.arange(count)
            own = np.argsort(places)
            mesh = axes.pcolormesh(places[own], frequencies, values[:, own], shading="nearest")
            figure.colorbar(mesh, label=title)
            across = (
                "$q$" if is_line else "observable" if momenta is None else "number of the momentum"
            )
            axes.set(xlabel=across, ylabel="$\\omega$")
            return figure
        labels = self.names if momenta is None else [f"q = {each.round(3)}" for each in momenta]
        for label, curve, bars in zip(labels, values.T, self.stderr[order].T, strict=True):
            (line,) = axes.plot(frequencies, curve, label=label)
            axes.fill_between(
                frequencies, curve - bars, curve + bars, color=line.get_color(), alpha=0.2
            )
        axes.set(xlabel="$\\omega$", ylabel=title)
        axes.legend(fontsize="small")
        return figure

    def __repr__(self) -> str:
        columns = f"{self.values.shape[1]:,} {'observables' if self.momenta is None else 'momenta'}"
        text = (
            f"A spectrum of {len(self.frequencies):,} frequencies and {columns}, with a "
            f"{self.window} window and a resolution of {self.resolution:.3g}. Its largest value is "
            f"{self.values.max():.3g}. Shots add a standard error of up to "
            f"{self.stderr.max():.2g}, and the planned errors at worst {self.error:.2g}."
        )
        if self.symmetric:
            text += " The momenta q and -q are averaged."
        if self.trotter_errors is not None:
            text += f" The check shows Trotter errors of up to {self.trotter_errors.max():.2g}."
        return "\n".join([text, *self.notes])


def spectrum_of(
    series: Series,
    names: tuple[str, ...],
    frequencies: Any,
    momenta: Any,
    positions: Any,
    window: str,
    symmetric: bool,
    notes: Sequence[str],
) -> Spectrum:
    """Do what :meth:`CorrelatorResult.spectrum` says."""
    shape, width = WINDOWS[one_of("window", window, WINDOWS)]
    frequencies, (times, rows) = (
        _finite("frequencies", frequencies, 1),
        np.unique(series.times, True),
    )
    if len(times) < 3:
        raise ValueError(f"a spectrum needs at least three different times, not {len(times)}")
    gaps, longest = np.diff(times), np.abs(times).max()
    if np.abs(frequencies).max() > (1 + 1e-9) * (highest := math.pi / gaps.max()):
        warn_user(
            f"times that are {gaps.max():.3g} apart resolve frequencies up to {highest:.3g}, and "
            "higher ones repeat those"
        )
    # Where both signs of a time were measured, each counts half.
    lengths = gaps / np.where(np.abs(times[1:] + times[:-1]) / 2 < min(-times[0], times[-1]), 2, 1)
    weights = (np.append(lengths, 0) + np.append(0, lengths)) / 2 * shape(times / longest) / math.pi
    in_time = weights * np.exp(1j * np.outer(frequencies, times))
    in_space = None
    if momenta is not None:
        momenta, places = _finite("momenta", momenta, 2), _finite("positions", positions, 2)
        if places.shape != (len(names), *momenta.shape[1:]):
            raise ValueError(
                f"positions must have the shape {(len(names), *momenta.shape[1:])}, for these "
                f"observables and momenta, not {places.shape}"
            )
        phases = places.reshape(len(places), -1) @ momenta.reshape(len(momenta), -1).T
        in_space = np.cos(phases) if symmetric else np.exp(-1j * phases)

    def transformed(values: np.ndarray, power: int = 1) -> np.ndarray:
        found = in_time**power @ values[rows]
        return (found if in_space is None else found @ in_space**power).real

    # Re(fz) has the variance |f|^2 (u + v) / 2 + Re(f^2) (u - v) / 2, for those of z's parts.
    real, imaginary = series.variances[:, ::2], series.variances[:, 1::2]
    even = weights**2 @ (real + imaginary)[rows]
    even = even if in_space is None else even @ np.abs(in_space) ** 2
    variances = (even + transformed(real - imaginary, 2)) / 2
    # A part that is zero by construction has no error.
    parts = math.sqrt(series.values.real.any() + 1 * series.values.imag.any())
    worst = parts * float(weights @ series.planned[rows]) * (1 if in_space is None else len(names))
    return Spectrum(
        frequencies=frequencies,
        momenta=momenta,
        names=names,
        values=transformed(series.values),
        stderr=np.sqrt(np.maximum(variances, 0)),
        error=worst,
        trotter_errors=None if series.measured is None else np.abs(transformed(series.measured)),
        window=window,
        symmetric=symmetric and momenta is not None,
        resolution=float(width / longest),
        notes=tuple(notes),
    )


def _finite(name: str, given: Any, most_axes: int) -> np.ndarray:
    array = np.atleast_1d(np.asarray(given))
    if (
        array.dtype.kind not in "iuf"
        or array.ndim > most_axes
        or not array.size
        or not np.isfinite(array).all()
    ):
        kinds = "numbers" if most_axes == 1 else "numbers or vectors"
        raise ValueError(f"{name} must be a list of finite real {kinds}")
    return array.astype(float)
