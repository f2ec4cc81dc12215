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
    max_measured: int = 2048,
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
    totals = np.sum(
        [steps.joined(*run, controls).resources(steps.width(controls)) for run in runs], axis=0
    )
    scale = num_steps / drawn * length / max(1, sum(len(run.groups) for run in runs))
    return Resources(*(totals * scale).tolist())
