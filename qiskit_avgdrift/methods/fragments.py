"""A Hamiltonian cut into blocks, each with a probability: what every method starts from."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from qiskit_avgdrift.methods.probabilities import normalized
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import Scheduler
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.caches import OwnsCache
from qiskit_avgdrift.synthesis.steps import Steps


class Fragments(OwnsCache):
    """Blocks that add up to a Hamiltonian. Users get them as a :class:`Decomposition`.

    Attributes:
        steps: The blocks, with the gates that evolve each.
        probabilities: How often each is sampled. A product formula applies the likeliest first.
        grouping: The name of the way that they were cut.
        moments: Their means and variances in the inputs; by default, in Haar-random ones.
        scheduler: What samples schedules of them.
    """

    def __init__(
        self, steps: Steps, probabilities: np.ndarray, grouping: str, moments: Moments | None = None
    ) -> None:
        blocks = steps.blocks
        self.moments = moments or moments_of(steps, Inputs(blocks.terms.num_qubits))
        if not self.moments.inputs.is_haar and blocks.centres is None:
            steps = steps.with_blocks(replace(blocks, centres=self.moments.start.means))
        self.steps, self.probabilities, self.grouping = steps, probabilities, grouping
        # Fragments are cached and shared, so no caller may change them.
        self.probabilities.flags.writeable = False
        self.scheduler = Scheduler(probabilities, steps.arrange)

    @classmethod
    def of(cls, steps: Steps, grouping: str, system: System | None = None) -> Fragments:
        """Return blocks with probabilities that follow their norms, for a system's inputs."""
        moments = None if system is None else Moments(steps.blocks, system)
        return cls(steps, normalized(steps.blocks.hs_norms), grouping, moments)

    def __len__(self) -> int:
        return len(self.probabilities)

    def __reduce__(self) -> tuple:
        return restored, (self.steps, self.probabilities, self.grouping, self.moments.inputs)

    @cached_property
    def draft(self) -> Fragments:
        """The same blocks with gates that are quicker to arrange and count, for a first look."""
        steps = self.steps.draft()
        if steps is self.steps:
            return self
        return Fragments(steps, self.probabilities, self.grouping, self.moments)


def moments_of(steps: Steps, inputs: Inputs) -> Moments:
    """Return the moments of blocks that share their system with no others."""
    return Moments(steps.blocks, System(steps.blocks.hamiltonian, inputs))


def restored(steps: Steps, probabilities: np.ndarray, grouping: str, inputs: Inputs) -> Fragments:
    """Return the fragments that a file or a pickle holds."""
    return Fragments(steps, probabilities, grouping, moments_of(steps, inputs))
