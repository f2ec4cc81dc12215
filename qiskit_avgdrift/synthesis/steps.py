"""What every kind of block offers: gates, their cost, an action on states, and arrays to save.

Sampling, planning, the engines and storage see blocks only through :class:`Steps`.
"""

from __future__ import annotations

import copy
import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.program import Program, Resources, concatenate
from qiskit_avgdrift.synthesis.routing.placement import Placement, warn_of_dead

# The heaviest block's angle where gates are counted. At a tiny one, a bond is taken to need none.
_ANY_ANGLE = 0.3
# So many blocks show which couplers are used.
_SAMPLED_BLOCKS = 32


class Piece(NamedTuple):
    """A stretch of a circuit.

    Attributes:
        program: Its operations.
        num_steps: How many of the schedule's steps it completes.
        key: Equal for equal pieces, which are then built once; None for one that will not recur.
    """

    program: Program
    num_steps: int
    key: Hashable | None = None


class Pulses(NamedTuple):
    """An evolution as the engine takes it.

    Block ``generators[k]`` of :attr:`Steps.generators` acts for ``times[k]``, and the state is
    multiplied by ``exp(1j * phase)``.
    """

    generators: np.ndarray
    times: np.ndarray
    phase: float = 0.0


class DiagonalFactors(NamedTuple):
    """Blocks of Z and ZZ terms in several bases, whose Pauli strings cannot be compared.

    Attributes:
        in_order: Their numbers, from the outside of a formula to its inside.
        couplings: Gives a block's matrix, as ``DiagonalBlocks.couplings`` does.
        bases: The orbitals of every block.
    """

    in_order: np.ndarray
    couplings: Callable[[int], np.ndarray]
    bases: OrbitalBases


class Miss(NamedTuple):
    """How far a step that is not exact ends from the exact state, at the one time that it is for.

    Attributes:
        time: That time.
        distance: The root mean square over the decomposition's inputs, with the global phase.
        basis: The evidence for that figure: a ``"simulated estimate"`` or an ``"estimate"``.
    """

    time: float
    distance: float
    basis: str

    def require(self, time: float | None) -> None:
        """Raise ``ValueError`` for any other time; None stands for a parameter."""
        if time is None or not math.isclose(time, self.time, rel_tol=1e-13):
            raise ValueError(
                f"these gates were fitted for time {self.time!r}, and are wrong for "
                f"{'a parameter' if time is None else repr(time)}: plan again with fit=True"
            )


class Steps(ABC):
    """Blocks, with the way to evolve each exactly. Constants and centres are left to the caller.

    Attributes:
        blocks: The blocks.
        placement: The device that the gates are for and where on it, if one was named.
        device: A tree of its couplers, where gates to controls follow one.
        miss: None, unless there is one block and its step is only nearly right.
    """

    #: What a saved file calls this kind.
    kind: ClassVar[str]
    #: Whether a frame is restored by new gates, which can include swaps.
    may_swap: bool = False
    #: Whether the blocks act on the user's qubits, so that a patch of them can be simulated.
    has_pieces: ClassVar[bool] = True
    #: Whether each block is a layer of two-qubit gates on bonds, perhaps with swaps between layers.
    has_bonds: ClassVar[bool] = False
    #: Whether steps share or move gates among them, so that a term cannot be cut out alone.
    shares_gates: ClassVar[bool] = True

    blocks: Blocks
    placement: Placement | None = None
    device: CouplingTree | None = None
    miss: Miss | None = None

    @abstractmethod
    def require_exact(self) -> None:
        """Raise ``ValueError``, naming the block, unless each can be evolved exactly."""

    @abstractmethod
    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield the circuit of a schedule in order; ``time`` is None where it is a parameter."""

    @abstractmethod
    def costs(self, cost: Cost) -> np.ndarray:
        """Estimate what one step of each block costs."""

    @abstractmethod
    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the JSON settings and the arrays that a file needs besides the blocks."""

    @classmethod
    @abstractmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`; raise ``ValueError`` for anything that a kernel could not trust."""

    def arrange(self, head: np.ndarray) -> np.ndarray:
        """Put a product formula's blocks, given heaviest first, in the order to apply them."""
        return head

    def arranging_work(self, head: np.ndarray) -> float:
        """Return about the nanoseconds that :meth:`arrange` takes."""
        return 0.0

    def draft(self) -> Steps:
        """Return steps that are quicker to arrange and to count, and may cost a little more."""
        return self

    @property
    def for_count(self) -> Steps:
        """These steps, as they are when shaped for the number of two-qubit gates."""
        return self

    def for_piece(self, blocks: Blocks) -> Steps:
        """Return steps of this kind for the blocks of a patch. They are only ever simulated."""
        make: Callable[..., Steps] = type(self)
        return make(blocks)

    def measurable(self, wanted: int, probabilities: np.ndarray) -> int:
        """Return how many sampled steps, of those wanted, can be counted in good time."""
        return wanted

    def compiles_pass_whole(self, head: np.ndarray) -> bool | None:
        """Say whether a pass through some blocks is compiled as a whole; None if size decides."""
        return None

    @property
    def factors(self) -> DiagonalFactors | None:
        """The blocks that are diagonal in orbitals of their own, if there are any."""
        return None

    @property
    def generators(self) -> Blocks:
        """The groups of commuting terms, on the user's qubits, that :meth:`pulses` refers to."""
        return self.blocks

    def pulses(self, schedule: Schedule, time: float) -> Pulses:
        """Return the action of a schedule on a state."""
        return Pulses(schedule.groups, time * schedule.fractions)

    def joined(self, schedule: Schedule, controls: Mapping[int, int]) -> Program:
        """Return the whole program of a schedule at unit time."""
        return concatenate([piece.program for piece in self.pieces(schedule, 1.0, controls)])

    def to_count(self, schedule: Schedule, controls: Mapping[int, int]) -> Program:
        """Return the program of a schedule at a time that is not special, whatever the unit."""
        if self.miss is not None:
            return self.joined(schedule, controls)
        time = _ANY_ANGLE / (float(self.blocks.hs_norms.max(initial=0.0)) or 1.0)
        return concatenate([piece.program for piece in self.pieces(schedule, time, controls)])

    def resources(self, schedule: Schedule, controls: Mapping[int, int]) -> Resources:
        """Count the gates of a schedule, as the device has them."""
        return self.to_count(schedule, controls).resources(self.width(controls), self.native)

    def warn_of_dead_parts(self) -> None:
        """Warn if the gates of the first blocks lie on a dead qubit or coupler."""
        place, groups = self.placement, np.arange(min(len(self.blocks), _SAMPLED_BLOCKS))
        if place is not None and place.may_meet_dead:
            sample = self.to_count(Schedule(groups, np.ones(len(groups))), {})
            warn_of_dead(place.dead_parts(sample.pairs()))

    @property
    def native(self) -> str:
        """The device's kind of two-qubit gate."""
        return "cx" if self.placement is None else self.placement.hardware.native

    def on(self, placement: Placement | None) -> Steps:
        """Mark new steps as being for a place on a device, and return them."""
        self.placement = placement
        return self

    def width(self, controls: Mapping[int, int]) -> int:
        """Return the number of qubits, with any controls that lie past the Hamiltonian's."""
        return max(self.blocks.terms.num_qubits, max(controls, default=-1) + 1)

    def with_blocks(self, blocks: Blocks) -> Steps:
        """Return these steps for blocks of the same terms, with other centres or origin."""
        steps = copy.copy(self)
        steps.blocks = blocks
        return steps

    def for_blocks(self, blocks: Blocks) -> Steps:
        """Return steps of the same kind and on the same device, for other blocks."""
        return type(self).restored(blocks, *self.saved()).on(self.placement)

    @property
    def is_lattice(self) -> bool:
        """Whether the blocks are layers of local terms, so that light cones are narrow."""
        is_bonds_in_place = self.has_bonds and not self.shares_gates
        return is_bonds_in_place or is_local(self.blocks.hamiltonian)

    @property
    def needs_matrices(self) -> bool:
        """Whether some bonds have terms that do not commute, and are quicker to apply whole."""
        return self.has_bonds and not self.blocks.commute_within()

    @property
    def is_in_one_basis(self) -> bool:
        """Whether all blocks are written in the same orbitals, so that their terms compare."""
        return self.blocks.bases is None or not np.ptp(self.blocks.bases.labels)

    @property
    def are_rz_layers(self) -> bool:
        """Whether each block is one layer of Rz gates, one for each term, between Cliffords."""
        return self.blocks.kind == "independent" and self.is_in_one_basis


class Run(NamedTuple):
    """One evolution, from which both its circuit and its simulation are derived.

    Attributes:
        steps: The blocks and their gates.
        schedule: Which block acts when, with durations in place of fractions of the time.
        weight: What its results count for among the runs of one time.
    """

    steps: Steps
    schedule: Schedule
    weight: float

    @property
    def key(self) -> Hashable:
        """What is equal for runs of the same gates, whatever their weights."""
        return self.steps, hashlib.sha256(np.concatenate(self.schedule).tobytes()).digest()

    def fractions_of(self, time: float) -> Schedule:
        """Return the schedule with fractions of a time in place of its durations."""
        groups, durations = self.schedule
        return Schedule(groups, durations / time).with_head(self.schedule.head)
