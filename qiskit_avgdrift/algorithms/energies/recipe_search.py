"""The cheapest way to run the phase protocol.

The error is shared between the formula's shift and the shots, and the damping of draws is traded
against more shots. So a method's head, step, draws and rotations are chosen together with the
ladder, for the least total price.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from qiskit_avgdrift.algorithms.energies.aim import Aim
from qiskit_avgdrift.algorithms.energies.goal import LineError, planned_for
from qiskit_avgdrift.algorithms.energies.ground_line import GroundLine, GroupSample
from qiskit_avgdrift.algorithms.energies.ladder import Ladder, pull
from qiskit_avgdrift.algorithms.energies.plausible import PlausibleStates
from qiskit_avgdrift.algorithms.energies.recipe import Recipe
from qiskit_avgdrift.algorithms.energies.step_prices import PlainPrices, Repetition, ToffoliPrices
from qiskit_avgdrift.algorithms.energies.task import Task
from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.decomposition import Decomposition, decompose
from qiskit_avgdrift.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.planning.families import HUGE_TERMS
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.transpiler.rotations.gradient import Gradient

# The shares of the error that the formula's shift is tried at.
_SHIFT_SHARES = (0.08, 0.2, 0.32, 0.45)
# The longest times that are tried, over the shortest that could do.
_TOPS = np.geomspace(1.03, 14, 16)
_HEAD_GROWTH = 1.4
# A row of choices is left once one costs so many times the best; and so are groups whose draws do.
_PAST_THE_BEST, _HOPELESS = 1.15, 4.0
# The band that the times tell apart reaches at least pi times so many errors from the mean.
_LEAST_BAND = 32
# What a measured shift is multiplied by, and the most times that one is measured.
_MEASURED_MARGIN, _MEASUREMENTS = 1.1, 3
_ROUNDINGS = 8


class Recipes:
    """The search for one task and aim. Without ``simulate``, it goes as for a far wider system."""

    def __init__(self, task: Task, aim: Aim, simulate: bool = True) -> None:
        self._task, self._aim = task, aim._replace(overlap=aim.overlap_of(task.start))
        if not len(task.terms):
            raise ValueError("the Hamiltonian is a constant, so there is no phase to estimate")
        self._options = Options(num_steps=1, **task.options)
        self._longest = 1 / max(task.energy_moments()[1], _LEAST_BAND * aim.stderr)
        named = list(_decompositions(task, self._options))
        plausible = PlausibleStates(task, [groups.steps.blocks for _, groups in named])
        self._line = GroundLine(task, simulate, plausible)
        self._families = [self._family(name, self._line.centred(groups)) for name, groups in named]

    def best(self) -> Recipe:
        """Return the cheapest. Past two million terms it has no formula, whose shift is unknown."""
        drawn, cost = self.of_draws(), self._options.cost
        if len(self._task.terms) > HUGE_TERMS:
            return drawn
        bar = _HOPELESS * drawn.total_price
        hopeful = [each for each in self._families if each.of_draws.total_price <= bar]
        family, hybrid = min(
            ((each, each.estimated()) for each in hopeful), key=lambda pair: _price(pair[1])
        )
        found = [drawn, hybrid and family.checked(hybrid)]
        if cost.is_toffoli:
            return min(filter(None, found), key=_price)
        # Other kinds of block share gates in their own ways, so whole circuits are compared.
        return min(
            filter(None, [*found, self._planned()]),
            key=lambda each: (
                cost.of(each.resources()) * each.ladder.total_time / each.ladder.max_time
            ),
        )

    def _planned(self) -> Recipe | None:
        """Return the recipe of the planner's formula, which may be of any kind of block."""
        shift, time = _SHIFT_SHARES[-1] * self._aim.stderr, self._longest / 2
        goal = LineError(
            shift * time, line=self._line, draws_weight=1.0, handicap=1.0, extrapolates=False
        )
        best = planned_for(self._task, time, goal, ("hybrid", "trotter2", "trotter4"))[0]
        split = best.decomposition.scheduler.split(best.synthesis.sampling)
        if split.order == 1:
            return None
        family = self._family(best.name.split(", ")[0], best.decomposition)
        return family.as_planned(split, time / best.num_steps, shift, best.basis)

    def of_draws(self) -> Recipe:
        """Return the cheapest of independent draws alone, which shift no line."""
        return min((each.of_draws for each in self._families), key=_price)

    def of_paper(self) -> Recipe:
        """Return the cheapest of independent draws of the paper's packets."""
        packets = decompose(self._task.terms, Options(num_steps=1, grouping="packets"))
        return self._family("packets", packets).of_draws

    def _family(self, name: str, decomposition: Decomposition) -> _Family:
        about = (self._line, self._aim, self._options.cost, self._longest)
        return _Family(name, decomposition, self._line.sample(decomposition), *about)


def _price(recipe: Recipe | None) -> float:
    return math.inf if recipe is None else recipe.total_price


def _least(recipes: Iterable[Recipe | None], rise: float = _PAST_THE_BEST) -> Recipe | None:
    """Return the cheapest of a row whose prices fall and then rise."""
    best = None
    for recipe in recipes:
        if _price(recipe) > rise * _price(best):
            break
        best = min(best, recipe, key=_price)
    return best


def _decompositions(task: Task, options: Options) -> Iterator[tuple[str, Decomposition]]:
    """Yield sorted groups about the state, and for a molecule in the orbitals of least norm."""
    is_molecule = options.electrons is not None
    try:
        split_electronic(task.terms, options.spin_order)
    except NotElectronic:
        is_molecule = False
    is_free = is_molecule and "orbitals" not in task.options
    # Told of no state, the search may mix filled orbitals with empty ones, and so localize all.
    options = options.replace(state="haar")
    if is_free or options.orbitals == "optimized":
        yield "optimized orbitals", decompose(task.terms, options.replace(orbitals="optimized"))
    if options.orbitals == "given" and not (is_free and len(task.terms) > HUGE_TERMS):
        yield "sorted", decompose(task.terms, options)


class _Family:
    """The recipes of one decomposition."""

    def __init__(
        self,
        name: str,
        decomposition: Decomposition,
        sample: GroupSample,
        line: GroundLine,
        aim: Aim,
        cost: Cost,
        longest: float,
    ) -> None:
        self._name, self._groups, self._line, self._aim = name, decomposition, line, aim
        self._sample, self._cost, self._longest, steps = sample, cost, longest, decomposition.steps
        self._prices: list[PlainPrices | ToffoliPrices] = []
        if cost.is_toffoli:
            self._prices.append(ToffoliPrices(steps, sample, aim.ancillas))
        if not cost.is_toffoli or aim.ancillas is not None:
            self._prices.append(PlainPrices(steps, sample, cost))

    @cached_property
    def of_draws(self) -> Recipe:
        """The cheapest without a formula."""
        recipe = self._cheapest(0, self._longest / 2, 0.0, "no shift")
        assert recipe is not None
        return self._finished(recipe)

    def estimated(self, scale: float = 1.0, longest: float | None = None) -> Recipe | None:
        """Return the cheapest with a formula, if its shift is so many times the algebra's."""
        groups = self._groups
        shifts = self._line.estimated_shifts(groups.steps, groups.scheduler.split("trotter2").head)
        longest = longest or self._line.longest_step(groups.steps)

        def with_head(head: int) -> Recipe | None:
            rate = scale * shifts[head - 1]
            steps = {
                min(
                    math.sqrt(share * self._aim.stderr / (rate or 1e-300)),
                    longest,
                    self._longest / 2,
                )
                for share in _SHIFT_SHARES
            }
            found = (self._cheapest(head, step, rate * step**2, "estimate") for step in steps)
            return min(found, key=_price)

        count = groups.num_groups
        heads = np.unique(np.ceil(_HEAD_GROWTH ** np.arange(math.log(count, _HEAD_GROWTH))))
        hybrid = _least(with_head(int(head)) for head in heads if head < count - 1)
        return min(hybrid, with_head(count), key=_price)

    def checked(self, recipe: Recipe) -> Recipe | None:
        """Return the cheapest whose shift was measured, starting from one; itself if too wide."""
        best, trial, scale = None, recipe, 1.0
        for _ in range(_MEASUREMENTS):
            shift = self._line.measured_shift(self._groups.steps, trial.split, trial.step)
            if shift is None:
                return self._finished(recipe)
            shift = _MEASURED_MARGIN * abs(shift)
            best = min(
                best,
                self._cheapest(trial.head, trial.step, shift, "simulated estimate"),
                key=_price,
            )
            ratio = float(np.clip(shift / (trial.shift or 1e-300), 0.25, 4))
            is_free = trial.shift > 0.99 * _SHIFT_SHARES[0] * self._aim.stderr
            if 0.8 < ratio < 1.2 and is_free:
                break
            scale *= ratio
            following = self.estimated(scale, trial.step * (2 if shift < self._aim.stderr else 0.7))
            if following is None:
                break
            trial = following
        return best and self._finished(best)

    def as_planned(self, split: Split, step: float, shift: float, basis: str) -> Recipe | None:
        """Return the cheapest with a planned formula, which was judged to shift no further."""
        measured = self._line.measured_shift(self._groups.steps, split, step)
        shift = shift if measured is None else min(shift, _MEASURED_MARGIN * abs(measured))
        recipe = self._cheapest(len(split.head), step, shift, basis, split.order)
        return recipe and self._finished(recipe)

    def _cheapest(
        self, head: int, step: float, shift: float, basis: str, order: int = 2
    ) -> Recipe | None:
        """Return the best draws, rotations and ladder for a formula and its step."""
        stderr, overlap = self._aim.stderr, self._aim.overlap or 1.0
        if shift >= stderr:
            return None
        repeats = max(1, int(self._longest / (2 * step) + 1e-9))
        kind = f"hybrid (order {order}, head {head})" if head else "iid"
        name = f"{self._name}, {f'trotter{order}' if head == self._groups.num_groups else kind}"
        tops = (pull(overlap) / (stderr - shift) * _TOPS).tolist()

        def timed(each: Repetition, top: float) -> Recipe | None:
            ladder = Ladder.of(stderr, overlap, top, 2 * step * repeats, shift, each.decay)
            about = (name, self._groups, head, order, step, repeats, each, shift, basis)
            return ladder and Recipe(*about, ladder)

        return _least(
            (
                _least(_least(timed(each, top) for top in tops) for each in options)
                for options in (way.options(head, order, step, 1 / tops[0]) for way in self._prices)
            ),
            math.inf,
        )

    def _finished(self, recipe: Recipe) -> Recipe:
        """Return a chosen recipe, counted again, with its price in each plausible state."""
        formula = recipe.head, recipe.step, recipe.shift, recipe.basis, recipe.order
        noises, shares = self._sample.noises, []
        for state in noises if len(noises) > 1 else ():
            sample = self._sample._replace(noises={state: noises[state]})
            about = (self._line, self._aim, self._cost, self._longest)
            alone = _Family(self._name, self._groups, sample, *about)._cheapest(*formula)
            shares.append((state, min(1.0, _price(alone) / recipe.total_price)))
        return self._recounted(recipe)._replace(shares=tuple(shares))

    def _recounted(self, recipe: Recipe) -> Recipe:
        """Count the Toffoli gates on more roundings, lest the search's luck stay in the figure."""
        (draws, gradient, *_), prices = recipe.repetition, self._prices[0]
        if gradient is None or not isinstance(prices, ToffoliPrices):
            return recipe
        room, found = gradient.room, []
        while room:
            smaller = Gradient.with_room(gradient.bits, room)
            found.append(
                prices.counted(recipe.head, recipe.order, recipe.step, draws, smaller, _ROUNDINGS)
            )
            room //= 3
        return recipe._replace(repetition=found[0], trade=tuple(found[1:]))
