import io

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qiskit_avgdrift
from qiskit_avgdrift import (
    Signal,
    estimate_errors,
    ground_energy,
    group_hamiltonian,
    plan,
    visualization,
)
from qiskit_avgdrift.hamiltonians import ising, syk

GROUPS = group_hamiltonian(syk(4, seed=1))


def drawn(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure.axes[0]


def test_weights():
    (line,) = drawn(visualization.plot_weights(GROUPS)).lines
    np.testing.assert_allclose(line.get_ydata(), np.sort(GROUPS.probabilities)[::-1])


@pytest.mark.parametrize(
    ("sampling", "label"), [("iid", "a: bound"), ("systematic", "a: estimate")]
)
def test_errors(sampling, label):
    results = [estimate_errors(GROUPS, 0.1, steps, 2, 2, sampling, seed=1) for steps in (5, 9)]
    figure = visualization.plot_errors(
        {"a": GROUPS}, 0.1, [5, 9], {"a": results}, sampling=sampling
    )
    predicted, measured = drawn(figure).lines[:2]
    assert predicted.get_label() == label
    assert list(predicted.get_ydata()) == [result.prediction.infidelity for result in results]
    assert list(measured.get_ydata()) == [result.infidelity for result in results]


def test_improvement():
    bars = drawn(visualization.plot_improvement({"SYK": {"ours": GROUPS, "other": 2.0}})).patches
    assert [bar.get_height() for bar in bars] == [GROUPS.improvement_factor, 2]


def test_signal():
    times, bars = np.array([0.0, 1.0]), np.full(2, 0.1)
    signal = Signal(times, np.array([1, 0.5j]), bars, bars, np.ones(2), 9)
    lines = drawn(visualization.plot_signal(signal, (times, [1, 1j]))).lines
    assert [list(line.get_ydata()) for line in lines] == [[1, 0], [1, 0], [0, 0.5], [0, 1]]


def test_spectrum():
    result = ground_energy(SparsePauliOp(["X", "Z"], [1.0, 0.1]), 0.05, "0", seed=1)
    figure = visualization.plot_spectrum(result)
    assert np.mean(drawn(figure).lines[0].get_ydata()) == pytest.approx(0.45, abs=0.06)
    energies, heights = figure.axes[1].lines[0].get_data()
    assert energies[heights.argmax()] == pytest.approx(1.005, abs=0.03)


def test_costs():
    result = plan(ising(3), 1, 1e-2)
    widths = sorted(bar.get_width() for bar in drawn(visualization.plot_costs(result)).patches)
    assert widths == [candidate.cost for candidate in result.candidates]


def test_every_public_name_loads():
    for name in qiskit_avgdrift.__all__:
        assert getattr(qiskit_avgdrift, name).__name__ == name
