"""Fitting a given number of passes through the blocks: on which patches, and from which formula."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_avgdrift.methods.fitting.ansatz import Ansatz, Blueprint, Layers
from qiskit_avgdrift.methods.fitting.descent import descend
from qiskit_avgdrift.methods.fitting.freedom import Freedom
from qiskit_avgdrift.methods.fitting.lattice import Lattice, Likeness
from qiskit_avgdrift.methods.fitting.loss import Loss, Sample
from qiskit_avgdrift.sampling import PASSES, Schedule
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.fitted_steps import layer_blocks, pauli_terms
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.steps import Steps

#: The widest lattice that is simulated whole, and the patch on which a fit is finished.
MOST_QUBITS, LARGE_PATCH = 20, 16
# The layers of a wider lattice would take gigabytes to write down.
_WIDEST = 2000
# The patches that a fit begins on. One state shows less of a gate than random ones do.
_PATCH, _PATCH_OF_A_STATE = 12, 14
# A lattice repeats if so many patches have all its kinds of bond; and the most that are fitted.
_FEW_PATCHES, _MOST_PATCHES = 3, 32
# Rows of three: the radius within which a change, such as an end, gives a bond angles of its own;
# that out to which some patch has the true bonds around each; and the most patches. With a state,
# or with many patches, more angles at the cuts would hide errors. The last row suits a ladder.
_REACHES = ((2, 4, _FEW_PATCHES), (1, 4, _MOST_PATCHES), (1, 2, _MOST_PATCHES))
# A state moves differently for so many bonds from an end. Angles of their own gain much there, but
# on a wide lattice they would hide the errors of its far longer middle.
_REACH_OF_AN_END = 4
# From so many passes on, fourth order is the better start, although its own error may be larger.
# With fewer, either can win on random inputs.
_FOURTH_ORDER_FROM = 24


class CannotFit(UnsuitableMethod):
    """Says why a problem gets the plain plan."""


class Fitter:
    """Fits the gates of a lattice's formula to its evolution for one time.

    Args:
        base: The blocks of bonds.
        whole: Their bonds, with the inputs to fit on.
        cost: What a gate may not take more of.
        is_whole: Whether a gate may have strings that its bond has not.
        is_quick: Whether to keep to the smaller patches.

    Raises:
        CannotFit: If the lattice is too wide, and its patches cannot stand for it.
    """

    def __init__(
        self, base: BondSteps, whole: Lattice, cost: Cost, *, is_whole: bool, is_quick: bool = False
    ) -> None:
        if whole.width > _WIDEST:
            raise CannotFit(f"the lattice has over {_WIDEST} qubits")
        self._base, self.whole = base, whole
        self._head = base.arrange(np.argsort(-base.blocks.hs_norms, kind="stable"))
        self._small, self._large, radius = self._patches(is_quick)
        is_whole &= self._likeness.is_detailed
        freedom = Freedom(whole, cost, base.native, is_whole=is_whole)
        self._ansatz = Ansatz(whole, [*self._small, *self._large], self._likeness, radius, freedom)
        self._blueprints: dict[Lattice, Blueprint] = {}
        self._samples: dict[tuple[Lattice, float], Sample] = {}

    def _patches(self, is_quick: bool) -> tuple[list[Lattice], list[Lattice], int]:
        """Return the patches to begin on, those to finish on, and the radius of a kind of bond."""
        whole, state = self.whole, self.whole.inputs.state
        size = _PATCH_OF_A_STATE if state else _PATCH
        is_cut = whole.is_thin and (state is None or state.is_product)
        is_cut &= whole.width > (LARGE_PATCH if state and not is_quick else size)
        # With no state, only angles that like bonds share can be confirmed on another patch.
        is_carried = whole.width > MOST_QUBITS and not state
        end_reach = _REACH_OF_AN_END if whole.width <= MOST_QUBITS else 0
        tries = itertools.product((True, False)[: 1 + is_carried], _REACHES[bool(state) :])
        for is_detailed, (radius, reach, most) in tries if is_cut else ():
            self._likeness, self._reach = (
                Likeness(whole, is_detailed=is_detailed, end_reach=end_reach),
                reach,
            )
            if small := self.cover(size, _FEW_PATCHES if is_carried else most):
                is_small = whole.width <= LARGE_PATCH
                large = [whole] if is_small else self.cover(LARGE_PATCH, _FEW_PATCHES)
                return small, [] if is_quick else large, radius
        if whole.width > (LARGE_PATCH if is_quick else MOST_QUBITS):
            raise CannotFit("the lattice is too wide to fit whole, and no few patches stand for it")
        self._likeness = Likeness(whole, is_detailed=True)
        return [whole], [], whole.width

    def cover(self, size: int, most: int) -> list[Lattice]:
        """Return patches that have every kind of bond between them; none if that takes too many."""
        return self._likeness.cover(self.whole, size, self._reach, most)

    def blueprint(self, lattice: Lattice) -> Blueprint:
        """Return the gates of the lattice, or of a patch of it."""
        if lattice not in self._blueprints:
            self._blueprints[lattice] = self._ansatz.on(lattice)
        return self._blueprints[lattice]

    def formula(self, time: float, passes: int, order: int) -> Layers:
        """Return a formula of any number of passes, with as many steps of an order as fit."""
        own = PASSES[order]
        count, left = divmod(passes, len(own))
        # Steps of second order go between the others, and an odd pass at the end.
        after = np.linspace(0, count, left // 2 + 2)[1:-1].round().repeat(2).astype(int) * len(own)
        shares = np.insert(np.tile(own, count) * len(own), after, 1.0).tolist() + [1.0] * (left % 2)
        groups = np.concatenate([self._head[:: -1 if k % 2 else 1] for k in range(passes)])
        merged = Schedule(groups, np.repeat(shares, len(self._head)) * time / passes).merged()
        return self._ansatz.start(merged.groups.tolist(), merged.fractions.tolist())

    def fit(
        self,
        time: float,
        passes: int,
        aim: float,
        budget: float,
        spend: Callable[[float], None],
    ) -> tuple[Layers, float]:
        """Return fitted layers, and the infidelity that their own inputs suggest for the lattice.

        Args:
            time: The time.
            passes: The passes through the blocks.
            aim: The infidelity that is wanted. Far from it, less work is done.
            budget: About the most work to do.
            spend: Is told of all work.
        """
        orders = [4 if passes >= _FOURTH_ORDER_FROM else 2]
        if self.whole.inputs.is_random and len(PASSES[4]) <= passes < _FOURTH_ORDER_FROM:
            orders.append(4)
        starts = (self.formula(time, passes, order) for order in orders)
        fits = (self._improved(each, time, aim, budget / len(orders), spend) for each in starts)
        return min(fits, key=lambda each: each[1])

    def _improved(
        self, layers: Layers, time: float, aim: float, budget: float, spend: Callable[[float], None]
    ) -> tuple[Layers, float]:
        angles, guides = np.hstack(layers.angles), self._losses(self._small, time, layers)
        for patches in (self._small, self._large)[: 1 + bool(self._large)]:
            losses = guides if patches is self._small else self._losses(patches, time, layers)
            scale = self.whole.width / sum(each.width for each in patches)
            angles, loss = descend(losses, guides, angles, aim / scale / 8, budget / 2, spend)
            if (error := -math.expm1(-loss * scale)) > 2 * aim:
                break
        ends = np.cumsum([len(each) for each in layers.angles])
        return layers._replace(angles=np.split(angles, ends[:-1])), error

    def _losses(self, patches: Sequence[Lattice], time: float, layers: Layers) -> list[Loss]:
        for patch in patches:
            if (patch, time) not in self._samples:
                self._samples[patch, time] = Sample.of(patch, time)
        return [Loss(self.blueprint(each), self._samples[each, time], layers) for each in patches]

    def steps(self, layers: Layers, time: float, patch: Blueprint | None = None) -> Steps:
        """Return the layers as blocks that each act for the time; a patch's, only to simulate."""
        blueprint = patch or self.blueprint(self.whole)
        lattice, (pairs, rows, places) = blueprint.lattice, blueprint.in_order(layers)
        exponents = blueprint.distinct(layers)[rows]
        terms = pauli_terms(lattice.width, pairs, exponents / time, lattice.is_fermionic)
        sizes = np.bincount(places, np.count_nonzero(exponents, axis=1)).astype(int)
        blocks = layer_blocks(terms, sizes)
        return self._base.among(lattice.sites, blocks) if patch else self._base.for_blocks(blocks)
