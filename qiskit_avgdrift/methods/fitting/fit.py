"""Fitted gates as a method. Its steps are single passes through the layers of a lattice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.methods.decomposition.candidates import bond_steps
from qiskit_avgdrift.methods.fitting.ansatz import Layers
from qiskit_avgdrift.methods.fitting.fitter import CannotFit, Fitter
from qiskit_avgdrift.methods.fitting.lattice import Lattice
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import Evolution, Schedule
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.caches import OwnsCache
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.fitted_steps import FittedSteps
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.expected_resources import expected_resources
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Miss, Run, Steps

#: What plans and decompositions call a fit, by whether it is for one state.
FIT_NAMES = {False: "fitted", True: "fitted, right for this state only"}
#: A longer circuit repeats a fitted stretch, or is a plain formula.
MOST_PASSES = 160
# A fit's infidelity falls by about the eighth power of its passes.
_ORDER = 4.0
# The model takes a fitted pass for so many steps of second order: a first try had best be short.
_STEPS_A_PASS = 4


class Attempt(NamedTuple):
    """Fitted layers, the infidelity that their own inputs suggest, and the work of the fit."""

    layers: Layers
    infidelity: float
    work: float


@dataclass(frozen=True, kw_only=True)
class Fit(Method, OwnsCache):
    """Layers of bonds whose angles are fitted anew for each time and number of passes.

    Attributes:
        fitter: The lattice, with the inputs to fit on.
        aim: The infidelity that is wanted.
        budget: About the most work of one fit, in units of about a nanosecond.
        repeats: Into how many equal stretches the time is cut, of which one is fitted.
        reference_steps: The passes of a far finer formula, where no exact state can be held.
        advance: Is told of all work.
    """

    fitter: Fitter
    aim: float
    budget: float
    repeats: int = 1
    reference_steps: int = 0
    advance: Callable[[float], None] = field(default=lambda _work: None, compare=False)
    _attempts: dict[tuple[float, int], Attempt] = field(default_factory=dict, compare=False)
    _runs: dict[tuple[float, int], Run] = field(default_factory=dict, compare=False)

    @property
    def is_random(self) -> bool:
        """A fit is the same on every run."""
        return False

    @property
    def order(self) -> float:
        """The order that fits are seen to have."""
        return _ORDER

    @property
    def work(self) -> float:
        """The work of all its fits so far."""
        return sum(each.work for each in self._attempts.values())

    def attempt(self, time: float, num_steps: int) -> Attempt:
        """Return the fit of so many passes a stretch. Past the most, it is a plain formula."""
        if (time, num_steps) not in self._attempts:
            stretch, repeats, works = time / self.repeats, self.repeats, list[float]()

            def spend(work: float) -> None:
                works.append(work)
                self.advance(work)

            if num_steps > MOST_PASSES:
                layers, error = self.fitter.formula(stretch, num_steps, 4), 0.0
            else:
                limits = (self.aim / repeats, self.budget, spend)
                layers, error = self.fitter.fit(stretch, num_steps, *limits)
            found = Attempt(layers.repeated(repeats), error * repeats, sum(works))
            self._attempts[time, num_steps] = found
        return self._attempts[time, num_steps]

    def runs(self, time: float, num_steps: int) -> list[Run]:
        """Return the one run."""
        if (time, num_steps) not in self._runs:
            steps = self.fitter.steps(self.attempt(time, num_steps).layers, time)
            self._runs[time, num_steps] = run_of(steps, time)
        return [self._runs[time, num_steps]]

    def evolution(self, time: float, num_steps: int) -> Evolution:
        """Return the formula of second order that is about as good."""
        return Evolution(time, self.split._replace(order=2), _STEPS_A_PASS * num_steps)

    def resources(self, time: float, num_steps: int) -> Resources:
        """Return those of the formula with as many passes, which no fit exceeds."""
        fragments, split = self.fragments, self.split._replace(order=2)
        pairs = -(-num_steps * self.repeats // 2)
        return expected_resources(fragments.steps, fragments.scheduler, pairs, split, {})


def run_of(layers: Steps, time: float) -> Run:
    """Return the run in which each layer acts for the time in turn."""
    count = len(layers.blocks)
    return Run(layers, Schedule(np.arange(count), np.full(count, float(time))), 1.0)


def bond_fragments(system: System, strategy: Strategy) -> Fragments:
    """Return the layers of bonds that a fit starts from, or raise ``CannotFit``."""
    steps = bond_steps(system.hamiltonian, strategy)
    if steps is None or len(steps.blocks) < 2 or steps.blocks.all_commute:
        raise CannotFit("only a lattice whose layers do not commute is fitted")
    return Fragments.of(steps, "bonds", system)


def fitter_of(
    fragments: Fragments, inputs: Inputs, cost: Cost, *, is_whole: bool, is_quick: bool = False
) -> Fitter:
    """Return the :class:`Fitter` of :func:`bond_fragments`, for some inputs."""
    assert isinstance(fragments.steps, BondSteps)
    whole = Lattice.of(fragments.steps, inputs)
    return Fitter(fragments.steps, whole, cost, is_whole=is_whole, is_quick=is_quick)


def as_one_block(fit: Fit, run: Run, phase: float, miss: Miss) -> Fragments:
    """Return a fitted run as the one step of the whole Hamiltonian, less a global phase."""
    assert isinstance(run.steps, BondSteps)
    system = fit.fragments.moments.system
    blocks = Blocks.of_all(system.hamiltonian)
    is_reversible = all(
        is_real(each, system.inputs) for each in (blocks.terms, run.steps.blocks.terms)
    )
    whole = FittedSteps(blocks, run.steps, phase / miss.time, miss, is_reversible)
    return Fragments.of(whole, fit.label, system)


def is_real(terms: PauliSum, inputs: Inputs) -> bool:
    """Say whether negated angles give the complex conjugate, and so the evolution backwards."""
    is_odd = count_bits(terms.x & terms.z) % 2
    return not is_odd.any() and not (inputs.state and inputs.state.amplitudes.imag.any())
