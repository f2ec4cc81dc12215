"""What a circuit would cost, measured on a sample of its steps without building it."""

from collections.abc import Mapping

import numpy as np

from qiskit_avgdrift.circuits.program import Resources
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.sampling import Schedule, Scheduler, Split

_MAX_DRAWN_STEPS = 200_000
# Steps are measured in runs, so that what neighbours share or cancel is counted.
_RUNS = 8


def expected_resources(
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    controls: Mapping[int, int],
    max_measured: int,
) -> Resources:
    """Estimate the resources of one draw, from at most ``max_measured`` of its steps."""
    if len(steps.blocks) < 2:
        num_steps = 1
    drawn = min(num_steps, max(2, _MAX_DRAWN_STEPS // max(1, split.length)))
    schedule = scheduler.draw(drawn, split, np.random.default_rng(0)).merged()
    length, runs = len(schedule.groups), [schedule]
    if length > max_measured:
        size = max_measured // _RUNS
        starts = ((np.arange(_RUNS) + 0.5) * length / _RUNS - size / 2).astype(int)
        runs = [Schedule(*(part[start : start + size] for part in schedule)) for start in starts]
    counted = [steps.joined(run, controls).resources(steps.width(controls)) for run in runs]
    totals = np.sum([list(each.by_name().values()) for each in counted], axis=0)
    scale = num_steps / drawn * length / max(1, sum(len(run.groups) for run in runs))
    return Resources(*(totals * scale).tolist())


def require_fit(
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    count: int,
    num_controls: int,
    max_gates: int,
) -> None:
    """Raise ``ValueError``, with the size needed, if the circuits would be over the limit."""
    blocks = steps.blocks
    largest = int(blocks.sizes.max(initial=0)) * (8 * blocks.terms.num_qubits + 2**num_controls)
    draws = num_steps * split.length if len(blocks) > 1 else 1
    if count * draws * largest <= max_gates:
        return
    _, rotations, gates = expected_resources(steps, scheduler, num_steps, split, {}, 64)
    # A two-qubit gate comes with one or two changes of basis, and a control with gates too.
    each = 2.5 * gates + rotations * (2.5 * 2**num_controls if num_controls else 1)
    # Draws take memory even where most of them merge.
    needed = count * max(each, draws / 2)
    if needed > max_gates:
        circuits = f" in each of {count:,} circuits" if count > 1 else ""
        raise ValueError(
            f"{num_steps:,} steps{circuits} need about {needed:.2g} gates, over the limit of "
            f"{max_gates:,}: raise max_gates, or ask for less time or a looser target"
        )
