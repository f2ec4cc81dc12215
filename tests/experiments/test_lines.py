import numpy as np
import pytest

from qiskit_avgdrift import Lines
from qiskit_avgdrift.experiments.energies.peaks import SpectrumFit, periodogram

TIMES = np.arange(1.0, 81.0)


def lines(energies, weights, damping=0.0):
    return Lines(np.array(energies), np.array(weights), np.full(len(weights), damping))


def noisy(truth, deviation, rng):
    return (truth.signal(TIMES) + deviation * rng.normal(size=2 * len(TIMES)).view(complex))[
        :, None
    ]


@pytest.mark.parametrize(
    "truth",
    [
        lines([0.3], [1.0]),
        lines([-1.0, 0.4, 2.5], [0.2, 0.7, 0.1]),
        lines([-0.5, -0.46], [0.5, 0.5]),
        lines([-0.5, 0.5], [0.6, 0.4], damping=0.01),
    ],
    ids=["lone", "lowest is weak", "close", "damped"],
)
def test_lines_are_recovered(truth):
    fit = SpectrumFit(TIMES, noisy(truth, 1e-3, np.random.default_rng(1)), np.pi).search(1e-6)
    for found, expected, tolerance in zip(fit.lines, truth, (1e-4, 3e-3, 1e-4), strict=True):
        np.testing.assert_allclose(found, expected, atol=tolerance)


def test_noise_alone_gives_no_line():
    samples = noisy(lines([0.0], [0.0]), 0.1, np.random.default_rng(1))
    assert not len(SpectrumFit(TIMES, samples, np.pi).search(0.01).lines.weights)


def test_lines_are_followed_past_their_width():
    truth, moved = lines([-1.0, 0.4], [0.3, 0.7]), lines([-0.8, 0.61], [0.3, 0.7])
    fit = SpectrumFit(TIMES, noisy(moved, 1e-3, np.random.default_rng(1)), np.pi).follow(truth)
    np.testing.assert_allclose(fit.lines.energies, moved.energies, atol=1e-4)


@pytest.mark.parametrize("drift", [0.0, 3e-3], ids=["shots", "draws that times share"])
def test_the_standard_error_is_the_scatter(drift):
    rng, scores = np.random.default_rng(2), []
    for _ in range(80):
        draws = [lines([0.3 + drift * rng.normal()], [0.8]) for _ in range(16)]
        fit = SpectrumFit(TIMES, np.hstack([noisy(each, 0.2, rng) for each in draws]), np.pi)
        fit.follow(lines([0.3], [0.8]))
        scores.append((fit.lines.energies[0] - 0.3) / fit.stderrs()[0][0])
    assert np.std(scores) == pytest.approx(1, abs=0.22)


def test_the_periodogram_reads_a_weight():
    heights = periodogram(TIMES, lines([0.3], [0.6]).signal(TIMES), np.array([0.3, 1.3]))
    np.testing.assert_allclose(heights, [0.6, 0], atol=0.02)
