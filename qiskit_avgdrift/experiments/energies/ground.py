"""The ground energy of a Hamiltonian, from a state that need not be close to the ground state."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_avgdrift.experiments.energies.lowest_peak import Reading, ReadingWarning, read
from qiskit_avgdrift.experiments.energies.outcomes import (
    Route,
)
from qiskit_avgdrift.experiments.energies.peaks import Lines
from qiskit_avgdrift.experiments.energies.phase import PhaseReading
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.trials import NoEnergy
from qiskit_avgdrift.experiments.signals.hadamard import Signal
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.program import Resources

#: The most times that the experiment is run.
DEFAULT_ROUNDS = 5
# A weaker lowest peak suggests that the state may miss the ground state altogether.
_POOR_WEIGHT = 0.15
_NO_PEAK = (
    "no peak stands out of the noise: the state is spread over too many eigenvectors, or the "
    "circuits are too noisy. Try a better state, or a coarser precision"
)


@dataclass(frozen=True)
class GroundEnergy:
    """The result of :func:`ground_energy`: the lowest energy found, its error and its cost.

    Attributes:
        energy: The energy, including the Hamiltonian's constant, extrapolated to zero step size.
        stderr: Its standard error, from shots, random circuits, other spectral peaks and the
            Trotter bias together.
        bias: The energy bias at the finer step size. ``energy`` is already corrected for it.
        bias_stderr: The part of ``stderr`` that allows for what the extrapolation misses.
        weight: The weight of the lowest peak: the initial state's squared overlap with that level.
        doubts: Warnings of why the energy may be wrong; empty if it passed every check.
        method: The name of the method that the planner chose.
        max_time: The longest time. Each branch of a circuit evolves for half of it.
        num_steps: The steps of the longest circuit.
        resources: The estimated size of that circuit.
        circuits: The circuits of all rounds.
        shots: The shots of all rounds.
        rounds: How many times the experiment was run.
        mean: The initial state's mean energy.
        interval: The time step of which all evolution times are multiples.
        lines: All fitted spectral peaks at the finer step size, without extrapolation.
        signals: The last round's measurements, at the coarser and at the finer steps.
        state: A description of the initial state.
        protocol: Which one ran. The phase protocol extrapolates nothing, so its ``bias`` is zero
            and ``bias_stderr`` is all that the formula and close peaks may add. It keeps one peak,
            and no ``signals``, since each of its circuits has a single shot.
        toffolis: With the phase protocol and ``cost="toffoli"``, the estimated Toffoli gates of all
            shots that gave the energy.
    """

    energy: float
    stderr: float
    bias: float
    bias_stderr: float
    weight: float
    doubts: tuple[str, ...]
    method: str
    max_time: float
    num_steps: int
    resources: Resources
    circuits: int
    shots: int
    rounds: int
    mean: float
    interval: float
    lines: Lines = field(repr=False)
    signals: tuple[Signal, ...] = field(repr=False)
    state: str = ""
    protocol: str = "spectrum"
    toffolis: float | None = None

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        figures = {name: value for name, value in vars(self).items() if name != "signals"}
        rows = zip(self.lines.energies.tolist(), self.lines.weights.tolist(), strict=True)
        return figures | {
            "doubts": list(self.doubts),
            "resources": self.resources.by_name(),
            "lines": [{"energy": energy, "weight": weight} for energy, weight in rows],
        }


def phase_result(design: PhaseDesign, mean: float, reading: PhaseReading) -> GroundEnergy:
    """Return the result of the phase protocol, for a state of that mean energy."""
    (peak, times, warnings), is_toffoli = reading, design.method.strategy.device.cost.is_toffoli
    return GroundEnergy(
        energy=peak.energy,
        stderr=peak.stderr,
        bias=0.0,
        bias_stderr=design.rounds.bias,
        weight=min(1.0, peak.weight),
        doubts=warnings,
        method=design.name,
        max_time=design.rounds.max_time,
        num_steps=design.num_steps,
        resources=design.resources(),
        circuits=len(times),
        shots=len(times),
        rounds=1,
        mean=mean,
        interval=design.interval,
        lines=Lines(*np.array([[peak.energy], [min(1.0, peak.weight)], [design.rounds.decay]])),
        signals=(),
        protocol="phase",
        toffolis=design.cost(float(times.sum()), len(times)) if is_toffoli else None,
    )


def run_rounds(
    design: Design, method: Segment, route: Route, max_rounds: int, rng: np.random.Generator
) -> GroundEnergy:
    """Run the experiment until its reading raises no warning, or the rounds or gates run out."""
    done: list[tuple[Scan, Scan]] = []
    last, stopped = None, []
    for _ in range(max_rounds):
        scans = Scan.pair(method, design, rng)
        try:
            route.admit(scans)
        except UnsuitableMethod as error:
            if not done:
                raise
            stopped = [f"a further round was not run, since {error}"]
            break
        means = [route.means(scan, rng) for scan in scans]
        done.append(scans)
        warnings = [ReadingWarning("no peak stands out", steps=2, shots=3)]
        if reading := read(design, scans, means):
            last, warnings = (reading, design, scans, means), reading.warnings
        if not warnings:
            break
        steps, time, shots = np.max([warning[1:] for warning in warnings], axis=0).tolist()
        method, design = method.improved(steps), design._replace(shots=shots * design.shots)
        # Long steps can split or broaden a peak by themselves, so they are mended first.
        if steps == 1:
            design = design._replace(num_intervals=time * design.num_intervals)
    if last is None:
        raise NoEnergy(_NO_PEAK)
    return _result(*last, [scan for scans in done for scan in scans], stopped)


def round_result(design: Design, scans: tuple[Scan, Scan], means: list[np.ndarray]) -> GroundEnergy:
    """Return the result of one round that no other can follow."""
    if (reading := read(design, scans, means)) is None:
        raise NoEnergy(_NO_PEAK)
    stopped = ["a further round is needed, which only run() adds"] if reading.warnings else []
    return _result(reading, design, scans, means, list(scans), stopped)


def _result(
    reading: Reading,
    design: Design,
    scans: tuple[Scan, Scan],
    means: list[np.ndarray],
    all_scans: list[Scan],
    stopped: list[str],
) -> GroundEnergy:
    warnings, fine = [warning.reason for warning in reading.warnings], scans[1]
    if reading.weight < _POOR_WEIGHT:
        warnings.append(
            f"the lowest peak holds only {reading.weight:.0%} of the state, so a lower one may be "
            "too weak to see"
        )
    method, num_steps = fine.method, int(fine.num_steps[-1])
    return GroundEnergy(
        energy=reading.energy,
        stderr=reading.stderr,
        bias=reading.bias,
        bias_stderr=reading.bias_stderr,
        weight=reading.weight,
        doubts=(*warnings, *stopped),
        method=method.name,
        max_time=float(fine.times[-1]),
        num_steps=num_steps,
        resources=fine.resources(int(fine.multiples[-1])),
        circuits=sum(scan.num_circuits for scan in all_scans),
        shots=sum(scan.num_circuits * scan.shots for scan in all_scans),
        rounds=len(all_scans) // 2,
        mean=design.mean,
        interval=design.interval,
        lines=reading.peaks,
        signals=tuple(
            Signal.from_means(scan.times, each, scan.num_steps, scan.shots)
            for scan, each in zip(scans, means, strict=True)
        ),
    )
