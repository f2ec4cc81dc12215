"""What a circuit would cost, measured on a sample of its steps without building it."""

from collections.abc import Mapping

import numpy as np

from qiskit_avgdrift.sampling import Schedule, Scheduler, Split
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routed_resources import routed
from qiskit_avgdrift.synthesis.steps import Steps

#: The default limit on the gates of one call. Qiskit holds so many in about 4 GB.
MAX_GATES = 50_000_000
_MAX_DRAWN_STEPS = 200_000
# Steps are measured in runs, so that what neighbours share or cancel is counted.
_RUNS = 8
# The steps that are measured, times the qubits.
_MEASURED = 30_000
# A circuit of few qDRIFT samples can be free by luck, so circuits are averaged up to so many.
_FEWEST_SAMPLES = 32


def expected_resources(
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    controls: Mapping[int, int],
    max_measured: int | None = None,
) -> Resources:
    """Estimate the resources of one random circuit, from about ``max_measured`` of its steps."""
    usual = max(64, _MEASURED // max(16, steps.blocks.terms.num_qubits))
    most = steps.measurable(max_measured or usual, scheduler.probabilities)
    arguments = (steps, scheduler, num_steps, split, controls)
    return routed(_as_built(*arguments, most), *arguments)


def _as_built(
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    controls: Mapping[int, int],
    max_measured: int,
) -> Resources:
    if len(steps.blocks) < 2:
        num_steps = 1

    def count(schedule: Schedule) -> np.ndarray:
        resources = steps.resources(schedule, controls)
        return np.array(list(resources.by_name().values()), float)

    def draw(repetitions: int, split: Split, seed: int = 0) -> Schedule:
        return scheduler.draw(repetitions, split, np.random.default_rng(seed)).merged()

    # What even an empty schedule pays, such as a change of orbitals, is paid once.
    once = count(Schedule(split.head[:0], np.empty(0)))

    def in_runs(repetitions: int, split: Split, most: int) -> np.ndarray:
        drawn = min(repetitions, max(2, _MAX_DRAWN_STEPS // max(1, split.length)))
        schedule = draw(drawn, split)
        length, runs = len(schedule.groups), [schedule]
        if length > most:
            size = most // _RUNS
            starts = ((np.arange(_RUNS) + 0.5) * length / _RUNS - size / 2).astype(int)
            runs = [
                Schedule(*(part[start : start + size] for part in schedule)) for start in starts
            ]
        scale = repetitions / drawn * length / max(1, sum(len(run.groups) for run in runs))
        return scale * np.sum([count(run) - once for run in runs], axis=0)

    in_passes = split.passes * len(split.head)
    if not in_passes and split.is_random:
        seeds = range(min(_FEWEST_SAMPLES, max_measured) // (num_steps * split.draws))
        if len(seeds) > 1:
            mean = np.mean([count(draw(num_steps, split, seed)) for seed in seeds], axis=0)
            return Resources(*mean.tolist())
    if (is_whole := steps.compiles_pass_whole(split.head)) is None:
        is_whole = in_passes <= max_measured
    if not in_passes or not is_whole:
        return Resources(*(once + in_runs(num_steps, split, max_measured)).tolist())

    # Passes share their gates, so only whole repetitions tell their cost.
    most_samples = max(_RUNS, max_measured // 4)
    measured = split._replace(draws=min(split.draws, most_samples))
    repetitions = min(max_measured // measured.length, most_samples // max(1, measured.draws))
    repetitions = min(num_steps, max(1 if split.draws else 2, repetitions))
    totals = count(draw(repetitions, measured)) - once
    if split.draws or repetitions == num_steps:
        totals *= num_steps / repetitions
    else:
        # The ends of a formula do not merge, so the first repetition costs more than the others.
        each = (totals + once - count(draw(1, split))) / (repetitions - 1)
        totals += (num_steps - repetitions) * each
    if left_out := num_steps * (split.draws - measured.draws):
        randomized = split._replace(head=split.head[:0], draws=1)
        totals += in_runs(left_out, randomized, max(4 * _RUNS, max_measured // 2))
    return Resources(*(once + totals).tolist())


def require_fit(
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    count: int,
    num_controls: int,
    max_gates: int,
) -> None:
    """Raise ``UnsuitableMethod``, with the size needed, if the circuits would be over the limit."""
    blocks = steps.blocks
    largest = int(blocks.sizes.max(initial=0)) * (8 * blocks.terms.num_qubits + 2**num_controls)
    applied = num_steps * split.length if len(blocks) > 1 else 1
    if count * applied * largest <= max_gates:
        return
    _, rotations, gates = expected_resources(steps, scheduler, num_steps, split, {}, 64)
    # A two-qubit gate comes with one or two changes of basis, and a control with gates too.
    each = 2.5 * gates + rotations * (2.5 * 2**num_controls if num_controls else 1)
    # Samples take memory even where most of them merge.
    needed = count * max(each, applied / 2)
    if needed > max_gates:
        circuits = f" in each of {count:,} circuits" if count > 1 else ""
        raise UnsuitableMethod(
            f"{num_steps:,} steps{circuits} need about {needed:.2g} gates, over the limit of "
            f"{max_gates:,}: raise max_gates, or ask for less time or a looser target"
        )
