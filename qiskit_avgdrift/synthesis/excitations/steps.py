"""Excitations of a determinant as blocks, and which of them can change its bitstrings."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.excitations import NO_MODE, NormalForm, blocks_of
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps

# So many determinants are followed. With more, any mode that was flipped may have any value.
_MOST_FOLLOWED = 512


class Rotation(NamedTuple):
    """The evolution of one excitation, in the interaction picture of the modes' energies.

    Attributes:
        modes: Those that it flips, and then those that control it.
        num_flips: How many it flips.
        before: Their occupations where it acts.
        angle: Its amplitude times its duration, with the phase of its time.
        inputs: The occupations that those modes can have by then.
        place: Its place in the schedule.
    """

    modes: tuple[int, ...]
    num_flips: int
    before: tuple[int, ...]
    angle: complex
    inputs: frozenset[tuple[int, ...]]
    place: int


class ExcitationSteps(PauliSteps):
    """A block for each excitation of a normal form, and a last one for the modes' energies.

    As Pauli steps, they have a plain circuit and a simulation for any input. They are never saved.
    """

    kind = "excitations"

    def __init__(self, form: NormalForm) -> None:
        self.form, self.in_layers, self._commute, self._programs = form, False, True, {}

    @cached_property
    def blocks(self) -> Blocks:  # type: ignore[override]
        """The Pauli terms, which the circuits for bitstrings do not need."""
        return blocks_of(self.form)

    def rotations(self, schedule: Schedule) -> list[Rotation]:
        """Return the steps of a schedule of durations that can act on the determinant."""
        bits, energies, own = self.form
        state, clock, found = _Support(bits), 0.0, []
        rows, gaps = list(zip(*(each.tolist() for each in own), strict=True)), own.gaps(energies)
        for place, (group, duration) in enumerate(
            zip(*(e.tolist() for e in schedule), strict=True)
        ):
            if group == len(rows):
                clock += duration
                continue
            padded, flips, pattern, amplitude = rows[group]
            modes, count = tuple(each for each in padded if each != NO_MODE), sum(flips)
            before, inputs = tuple(map(int, pattern[: len(modes)])), state.patterns(modes)
            if duration and {before, flipped(before, count)} & inputs:
                angle = amplitude * duration * np.exp(1j * gaps[group] * clock)
                found.append(Rotation(modes, count, before, complex(angle), inputs, place))
                state.spread(found[-1])
        return found


def flipped(pattern: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Return occupations with the first few reversed."""
    return tuple(bit ^ (place < count) for place, bit in enumerate(pattern))


def without_last_phases(rotations: list[Rotation]) -> list[Rotation]:
    """Drop each coupling whose modes nothing flips later, since a measurement cannot see it."""
    kept, later = [], set[int]()
    for each in reversed(rotations):
        if each.num_flips or later.intersection(each.modes):
            kept.append(each)
        later.update(each.modes[: each.num_flips])
    return kept[::-1]


class _Support:
    """The determinants that a state can hold, as integers, whatever the angles."""

    def __init__(self, bits: np.ndarray) -> None:
        self._start = sum(1 << mode for mode in np.flatnonzero(bits).tolist())
        self._held, self._touched = {self._start}, 0

    def patterns(self, modes: tuple[int, ...]) -> frozenset[tuple[int, ...]]:
        mask = _number(modes, (1,) * len(modes))
        if len(self._held) <= _MOST_FOLLOWED:
            seen = {each & mask for each in self._held}
        else:
            seen = {self._start}
            for mode in modes:
                seen |= {each ^ (1 << mode & self._touched) for each in seen}
        return frozenset(tuple(each >> mode & 1 for mode in modes) for each in seen)

    def spread(self, rotation: Rotation) -> None:
        modes, count, before = rotation[:3]
        mask, flips = _number(modes, (1,) * len(modes)), _number(modes[:count], (1,) * count)
        ends, self._touched = (one := _number(modes, before), one ^ flips), self._touched | flips
        if len(self._held) <= _MOST_FOLLOWED:
            self._held |= {each ^ flips for each in self._held if each & mask in ends}


def _number(modes: tuple[int, ...], pattern: tuple[int, ...]) -> int:
    return sum(bit << mode for mode, bit in zip(modes, pattern, strict=True))
