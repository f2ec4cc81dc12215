"""Plots. Each function returns a Matplotlib figure, and needs the ``sim`` extra."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_avgdrift.experiments.accuracy.measured_errors import ErrorEstimate
from qiskit_avgdrift.experiments.energies.ground import GroundEnergy
from qiskit_avgdrift.experiments.energies.peaks import periodogram
from qiskit_avgdrift.experiments.signals.hadamard import Signal
from qiskit_avgdrift.interfaces.paper import COMPARED, FACTORS
from qiskit_avgdrift.interfaces.plans import Plan
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import one_of
from qiskit_avgdrift.support.figures import new_figure
from qiskit_avgdrift.support.tables import format_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = {"I_r": "+", "I_sig": "x"}
_SYMBOLS = {"I_M": "$I_M$", "I_r": "$I_r$", "I_sig": r"$I_\mathrm{sig}$"}


def plot_weights(decompositions: Decomposition | Mapping[str, Decomposition]) -> Figure:
    """Plot the groups' probabilities in decreasing order, for one decomposition or several."""
    if isinstance(decompositions, Decomposition):
        decompositions = {decompositions.grouping: decompositions}
    figure, axes = new_figure()
    for name, decomposition in decompositions.items():
        ranks = np.unique(
            np.geomspace(1, max(1, decomposition.num_groups), 2000).round().astype(int)
        )
        ranks = ranks[: decomposition.num_groups]
        values = np.sort(decomposition.probabilities)[::-1][ranks - 1]
        axes.loglog(
            ranks, values, ".-", markersize=3, label=f"{name} ({decomposition.num_groups:,})"
        )
    axes.set(xlabel="group, by rank", ylabel="probability")
    axes.legend(title="groups")
    return figure


def plot_errors(
    decompositions: Mapping[str, Decomposition],
    time: float,
    steps: Sequence[int],
    measured: Mapping[str, Sequence[ErrorEstimate]] | None = None,
    *,
    error: str = "infidelity",
    sampling: SamplingLike = "iid",
) -> Figure:
    """Plot the predicted error against the steps, and any measurements at those steps.

    Args:
        decompositions: The decompositions, by name.
        time: The time.
        steps: The numbers of steps.
        measured: For some of the names, a result of ``estimate_errors`` at each number of steps.
        error: ``"infidelity"`` or ``"signal_error"``.
        sampling: What the prediction is for.
    """
    one_of("error", error, ("infidelity", "signal_error"))
    figure, axes = new_figure()
    for color, (name, decomposition) in enumerate(decompositions.items()):
        predictions = [decomposition.predict(time, count, sampling) for count in steps]
        kind, style = predictions[0].basis, "-" if predictions[0].is_bound else "--"
        values = [getattr(prediction, error) for prediction in predictions]
        axes.loglog(steps, values, f"C{color}{style}", label=f"{name}: {kind}")
        if measured and name in measured:
            means = [getattr(result, error) for result in measured[name]]
            bars = [getattr(result, f"{error}_stderr") for result in measured[name]]
            axes.errorbar(steps, means, bars, fmt=f"C{color}o", label=f"{name}: measured")
    axes.set(xlabel="steps", ylabel=error.replace("_", " "))
    axes.legend(fontsize="small")
    return figure


def plot_improvement(factors: Mapping[str, Mapping[str, float | Decomposition]]) -> Figure:
    """Plot improvement factors as bars, from ``{system: {method: factor or decomposition}}``."""
    figure, axes = new_figure(max(6.4, 0.8 * len(factors)))
    _bars(axes, factors)
    axes.legend()
    return figure


def _bars(axes: Any, factors: Mapping[str, Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Draw the bars, and return where those of each method stand."""
    methods = list({method: None for row in factors.values() for method in row})
    width, places = 0.84 / max(1, len(methods)), {}
    for index, method in enumerate(methods):
        entries = [row.get(method) for row in factors.values()]
        values = np.array([getattr(each, "improvement_factor", each) for each in entries], float)
        places[method] = np.arange(len(factors)) + width * (index + 0.5) - 0.42
        color = "0.6" if method == "published" else f"C{index}"
        bars = axes.bar(places[method], values, width, color=color, label=method)
        axes.bar_label(bars, fmt="%.3g", fontsize=7, padding=6, rotation=90)
    axes.set_xticks(range(len(factors)), [name.replace("/", "\n") for name in factors])
    axes.set_ylabel("saving in steps over term-by-term qDRIFT")
    axes.margins(y=0.2)
    return places


def plot_signal(
    signal: Signal, exact: tuple[Sequence[float], Sequence[complex]] | None = None
) -> Figure:
    """Plot a measured signal with its error bars, over exact (times, values) if given."""
    figure, axes = new_figure()
    parts = (("real", np.real, signal.real_stderr), ("imaginary", np.imag, signal.imag_stderr))
    for color, (name, part, bars) in enumerate(parts):
        axes.errorbar(signal.times, part(signal.values), bars, fmt=f"C{color}.", label=name)
        if exact is not None:
            axes.plot(exact[0], part(np.array(exact[1])), f"C{color}", lw=1, label=f"{name}, exact")
    axes.set(xlabel="time", ylabel=r"$\langle\psi|e^{-iHt}|\psi\rangle$")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_spectrum(result: GroundEnergy) -> Figure:
    """Plot the signal behind a ground energy with its fit, and below it the signal's spectrum.

    The signal is shown turned back by the lowest peak's phase, so that this peak alone is flat.

    Raises:
        ValueError: If the result is of the phase protocol, whose single shots show no signal.
    """
    if not result.signals:
        raise ValueError("only the spectrum protocol measures a signal to plot")
    figure, (above, below) = new_figure(7.2, 6.0, nrows=2)
    signal, peaks, lowest = result.signals[-1], result.lines, result.energy + result.bias
    times = np.linspace(0, result.max_time, 4000)
    measured = signal.values * np.exp(1j * lowest * signal.times)
    fitted = peaks.signal(times) * np.exp(1j * lowest * times)
    bars = np.hypot(signal.real_stderr, signal.imag_stderr) / np.sqrt(2)
    for color, (name, part) in enumerate((("real", np.real), ("imaginary", np.imag))):
        above.plot(times, part(fitted), f"C{color}", lw=0.6, alpha=0.5)
        above.errorbar(signal.times, part(measured), bars, fmt=f"C{color}.", lw=0.8, label=name)
    above.set(xlabel="time", ylabel=r"$e^{iE_0t}\,\langle\psi|e^{-iHt}|\psi\rangle$")
    above.legend(title="measured, and the fit", fontsize="small", title_fontsize="small", ncols=2)

    margin = 0.15 * np.ptp(peaks.energies) + 30 / result.max_time
    energies = np.linspace(peaks.energies[0] - margin, peaks.energies[-1] + margin, 4000)
    heights = periodogram(signal.times, signal.values, energies)
    below.plot(energies, heights, "0.6", lw=0.7, label="Fourier transform")
    below.plot(peaks.energies, peaks.weights, "C0o", label="fitted peaks")
    below.vlines(peaks.energies, 0, peaks.weights, "C0")
    label = f"$E_0$ = {result.energy:.5f} ± {result.stderr:.5f}"
    below.axvline(result.energy, color="C3", ls=":", label=label)
    below.set(xlabel="energy", ylabel="weight in the state")
    below.legend(fontsize="small")
    return figure


def plot_costs(plan: Plan) -> Figure:
    """Plot what each method of a plan costs, colored by the evidence for its error."""
    figure, axes = new_figure(9, 1.2 + 0.3 * len(plan.candidates))
    for color, basis in enumerate(("bound", "estimate", "simulated estimate")):
        rows = [(row, each.cost) for row, each in enumerate(plan.candidates) if each.basis == basis]
        if rows:
            bars = axes.barh(*zip(*rows, strict=True), color=f"C{color}", label=basis)
            axes.bar_label(bars, [format_cell(round(cost)) for _, cost in rows], padding=2)
    axes.set_yticks(range(len(plan.candidates)), [each.name for each in plan.candidates])
    axes.invert_yaxis()
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xlim(0, 30 * max(1, plan.candidates[-1].cost))
    axes.set_xlabel(f"cost at {plan.target.name.replace('_', ' ')} {plan.target.value:g}")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def plot_reproduction(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Plot both panels of Morisaki and Fujii's Fig. 1 from the rows of ``avgdrift reproduce``."""
    figure, (left, right) = new_figure(13, 4.6, ncols=2, width_ratios=(2, 3))
    systems = list({row["system"]: None for row in rows})

    def medians(names: Sequence[str], column: str) -> np.ndarray:
        values = [[row[column] for row in rows if row["system"] == name] for name in names]
        return np.array([np.median(np.array(each, float)) for each in values])

    models = [name for name in systems if name.startswith("syk")]
    molecules = [name for name in systems if name not in models]
    columns = {method: medians(molecules, f"I_M_{method}") for method in (*COMPARED, "published")}
    labels = [name + "*" * (name == "FeMoco") for name in molecules]
    table = {label: {m: columns[m][at] for m in columns} for at, label in enumerate(labels)}
    places, sizes = _bars(right, table), medians(models, "qubits")
    for color, method in enumerate(COMPARED):
        left.plot(sizes, medians(models, f"I_M_{method}"), f"C{color}.-", label=f"{method}, $I_M$")
    left.plot(
        sizes,
        medians(models, "I_M_published"),
        "s",
        c="0.5",
        mfc="none",
        ms=9,
        label="published $I_M$",
    )
    left.plot(sizes, sizes, "k:", lw=1, label="number of qubits")
    for factor in FACTORS[1:]:
        style = {"marker": _MARKERS[factor], "color": "k", "ls": "", "ms": 5, "mew": 0.7}
        for method in COMPARED:
            label = f"measured {_SYMBOLS[factor]}" if method == COMPARED[0] else None
            left.plot(sizes, medians(models, f"{factor}_{method}"), label=label, **style)
        for method, where in places.items():
            right.plot(where, medians(molecules, f"{factor}_{method}"), **style)
    left.set(
        title="(a) SYK", xlabel="qubits", ylabel=right.get_ylabel(), xscale="log", yscale="log"
    )
    right.set(title="(b) Molecules (STO-3G unless named)", yscale="log", ylabel="", ylim=(1, None))
    for axis in (left.xaxis, left.yaxis, right.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
    if "FeMoco" in molecules:
        right.set_xlabel("* The published value is for other integrals, and is not comparable.")
    left.legend(fontsize="small")
    if molecules:
        right.legend(fontsize="small", loc="upper left")
    return figure
