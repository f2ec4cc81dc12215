"""``SampleResult``: the bitstrings of an experiment, and the way to an energy from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_avgdrift.experiments.samples.diagonalizer import DEFAULT_SUBSPACE, Diagonalizer
from qiskit_avgdrift.experiments.samples.subspace import SubspaceEnergy
from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.determinant_search import Diagonal
from qiskit_avgdrift.support.checks import Seed, generator
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.program import Resources

# The bitstrings that a printed result lists.
_SHOWN = 5


class Origin(NamedTuple):
    """What bitstrings are samples of.

    Attributes:
        hamiltonian: The Hamiltonian.
        electrons: The state's numbers of electrons, if it has any that are conserved.
        spin_order: The order of its spin orbitals.
        state: The state, in words.
        leaders: The state's heaviest determinants, a row of bits for each; none if not known.
        seed: The experiment's.
    """

    hamiltonian: PauliSum
    electrons: Electrons | None
    spin_order: str
    state: str
    leaders: np.ndarray
    seed: int

    def diagonalizer(self, subspace_size: int, total_spin: float | None) -> Diagonalizer:
        """Return the addon for these samples, or raise the reason why it cannot serve."""
        return Diagonalizer(
            self.hamiltonian, self.electrons, self.spin_order, subspace_size, total_spin
        )


@dataclass(frozen=True, eq=False, repr=False)
class SampleResult:
    """The bitstrings of a :class:`SampleExperiment`. Bit k is the Hamiltonian's qubit k.

    Attributes:
        samples: All shots, as one ``BitArray``.
        times: The experiment's times.
        by_time: The shots of each of those.
    """

    samples: BitArray
    times: np.ndarray
    by_time: tuple[BitArray, ...]
    _origin: Origin = field(repr=False)
    _method: str
    _circuits: int
    _steps: int
    _resources: Resources

    @cached_property
    def _bits(self) -> np.ndarray:
        return self.samples.to_bool_array(order="little")

    @cached_property
    def in_sector(self) -> np.ndarray | None:
        """Whether each shot has the initial state's electron numbers; None if they are not fixed.

        The circuits conserve them, so any other shot shows an error of the device.
        """
        origin = self._origin
        if origin.electrons is None:
            return None
        species = Sector(self.samples.num_bits, origin.electrons, origin.spin_order).species
        return np.all([self._bits[:, own].sum(axis=1) == count for own, count in species], axis=0)

    @shows_progress("Diagonalizing among the samples")
    def ground_energy(
        self,
        *,
        subspace_size: int = DEFAULT_SUBSPACE,
        total_spin: float | None = None,
        seed: Seed = None,
    ) -> SubspaceEnergy:
        """Diagonalize the Hamiltonian among the sampled determinants, with qiskit-addon-sqd.

        Shots outside the sector are repaired by its configuration recovery.

        Args:
            subspace_size: The most determinants: alpha strings times beta strings.
            total_spin: The spin S that the state must have, such as 0 for a singlet. It must be
                the S_z of the samples.
            seed: Fixes the addon's batches, in place of the experiment's seed.

        Raises:
            ValueError: If the Hamiltonian has no real integrals that both spins share, or the
                state has no fixed electrons of each spin.
        """
        origin, leaders = self._origin, self._origin.leaders
        solver = origin.diagonalizer(subspace_size, total_spin)
        assert self.in_sector is not None
        return SubspaceEnergy.of(
            solver.solved(self._bits, leaders, generator(origin.seed if seed is None else seed)),
            solver.spin_square,
            mean=Diagonal(origin.hamiltonian).energy(leaders[0]) if len(leaders) else math.nan,
            shots=self.samples.num_shots,
            method=self._method,
            max_time=float(np.abs(self.times).max()),
            num_steps=self._steps,
            resources=self._resources,
            circuits=self._circuits,
            state=origin.state,
            in_sector=float(self.in_sector.mean()),
        )

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, and the counts of each time, as data that JSON can hold."""
        share = None if self.in_sector is None else float(self.in_sector.mean())
        figures = {"shots": self.samples.num_shots, "distinct": len(self.samples.get_counts())}
        counts = [each.get_counts() for each in self.by_time]
        return figures | {"in_sector": share, "times": self.times.tolist(), "counts": counts}

    def __repr__(self) -> str:
        counts = sorted(self.samples.get_counts().items(), key=lambda each: -each[1])
        text = f"{self.samples.num_shots:,} shots, of {len(counts):,} distinct bitstrings"
        if self.in_sector is not None:
            text += f"; {self.in_sector.mean():.1%} are in the sector"
        return "\n".join([text, *(f"{bits} {count:,}" for bits, count in counts[:_SHOWN])])
