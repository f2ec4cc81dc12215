"""The shortest fitted circuit that meets a request, if one is shorter than the plain formula."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qiskit_avgdrift.circuits.bonds.bond_steps import BondSteps
from qiskit_avgdrift.circuits.bonds.fitted_steps import FittedSteps
from qiskit_avgdrift.circuits.control import BOTH_WAYS
from qiskit_avgdrift.circuits.steps import Miss
from qiskit_avgdrift.decomposition import Decomposition
from qiskit_avgdrift.decomposition.cache import Cache
from qiskit_avgdrift.decomposition.candidates import bond_steps
from qiskit_avgdrift.decomposition.problem import Problem
from qiskit_avgdrift.fitting.ansatz import Layers
from qiskit_avgdrift.fitting.confirmation import Confirmation, Finding, OnLargerPatches, OnTheWhole
from qiskit_avgdrift.fitting.emission import emission_error
from qiskit_avgdrift.fitting.fitter import MOST_QUBITS, CannotFit, Fitter
from qiskit_avgdrift.fitting.lattice import Lattice
from qiskit_avgdrift.fitting.matrix_products import SHARE, OnMatrixProducts
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.options import Options, option_names
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.prediction.goals import Infidelity
from qiskit_avgdrift.prediction.moments import Moments
from qiskit_avgdrift.prediction.reference import Reference
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.prediction.simulated_system import ROUGH
from qiskit_avgdrift.states.inputs import Inputs
from qiskit_avgdrift.support.progress import progress

#: What plans and decompositions call a fit, by whether it is for one state.
NAMES = {False: "fitted", True: "fitted, right for this state only"}
# The first guess, as a share of the plain formula's sweeps, by whether it is for one state.
_GUESS = {False: 0.65, True: 0.4}
#: The power of the sweeps by which a fit's error falls.
POWER = 8.0
# The share of the sweeps that is not worth another fit, and the most that two fits differ by.
_SLACK, _MOST_CHANGE = 0.02, 1.5
# The work of all fits of up to 16 qubits, in units of about a nanosecond, and one's share of it.
_BUDGET, _ONE_FIT = 2.5e10, 0.3
# A search that has met no target yet may take this many times that work.
_WHILE_UNMET = 1.5
#: A longer circuit repeats a fitted stretch.
MOST_SWEEPS = 160
# Overlaps are known to about 1e-15, which leaves too little of a smaller infidelity.
_LEAST_INFIDELITY = 1e-12
# Options that shape other decompositions, and no fit.
_UNHEEDED = ("grouping", "weights", "sampling", "shift", "orbitals", "factorization")
_recent: Cache[Decomposition | str] = Cache(16)


def fitted(request: Request, options: Options) -> Decomposition | None:
    """Return the fit of :func:`fit_or_reason`, or None if there is none."""
    found = fit_or_reason(request, options)
    return None if isinstance(found, str) else found


def fit_or_reason(request: Request, options: Options) -> Decomposition | str:
    """Return one block whose step meets the request and beats a formula, or why there is none.

    Raises:
        ImportError: If a wide lattice with a state needs quimb, and that is not installed.
    """
    terms, goal, controls = request.hamiltonian, request.goal, request.controls
    terms = terms.without_zeros()
    # A gate whose strings do not commute takes eight CX under a control.
    options = options.replace(fold=options.fold is not False and not controls)
    options = options.replace(routing=options.routing or "own")
    distance, both_ways = goal.distance_between(0.0, goal.value), BOTH_WAYS in controls.values()
    if not request.time:
        return "the time is zero"
    if distance**2 < _LEAST_INFIDELITY:
        return f"the target asks for an infidelity under {_LEAST_INFIDELITY:g}"
    if both_ways and not _is_real(terms, request.inputs):
        return "a fit runs both ways only if the Hamiltonian and the state are real"

    def make() -> Decomposition | str:
        try:
            return _Search(terms, request.time, distance, options).run()
        except CannotFit as error:
            return str(error)

    own = options.key([name for name in option_names("shapes") if name not in _UNHEEDED])
    return _recent.get((terms.fingerprint(), request.time, distance, own), len(terms), make)


def _is_real(terms: PauliSum, inputs: Inputs) -> bool:
    """Say whether negated angles give the complex conjugate, and so the evolution backwards."""
    is_odd = count_bits(terms.x & terms.z) % 2
    return not is_odd.any() and not (inputs.state and inputs.state.amplitudes.imag.any())


class _Search:
    """Fits and confirms circuits of several lengths; raises ``CannotFit`` if none can be."""

    def __init__(self, terms: PauliSum, time: float, distance: float, options: Options) -> None:
        self._time, self._aim, base = time, distance**2, bond_steps(terms, options)
        if not isinstance(base, BondSteps) or len(base.blocks) < 2 or base.blocks.all_commute:
            raise CannotFit("only a lattice whose layers do not commute is fitted")
        self._problem = problem = Problem.of(terms, terms.fingerprint(), options)
        inputs, norms = problem.inputs, base.blocks.hs_norms
        whole, self._has_state = Lattice.of(base, inputs), inputs.state is not None
        if whole.width > MOST_QUBITS and not (whole.is_thin and (inputs.is_haar or inputs.state)):
            raise CannotFit("a wide lattice must be thin, and have no sector for its inputs")
        self._plain = Decomposition(
            base, norms / norms.sum(), "bonds", Moments(base.blocks, problem)
        )
        self._ceiling = min(self._plain_sweeps(order, self._aim) for order in (2, 4))
        self._repeats = math.ceil(self._ceiling * _GUESS[self._has_state] / MOST_SWEEPS)
        if self._repeats > 1 and self._has_state:
            whole = replace(whole, inputs=Inputs(whole.width))
        self._fitter = Fitter(base, whole, options.cost, is_whole=bool(options.fold))
        self._confirm = self._confirmation(distance)
        self._budget = _BUDGET * options.effort * max(1.0, whole.width / 16)
        self._spent = 0.0

    def _plain_sweeps(self, order: int, infidelity: float) -> int:
        plain = self._plain
        split = plain.scheduler.split(f"trotter{order}")
        request = plain.request(self._time, Infidelity(infidelity))
        return split.sweeps * plain.judge.steps_for(request, split, ROUGH)

    def _confirmation(self, distance: float) -> Confirmation:
        fitter, time = self._fitter, self._time
        if fitter.whole.width <= MOST_QUBITS:
            return OnTheWhole(fitter, Reference.shared(self._problem), time)
        # The simulations of a wide lattice know its Hamiltonian only by its bonds.
        if not fitter.whole.adds_up_to(self._problem.hamiltonian):
            raise CannotFit("the bonds do not add up to the Hamiltonian")
        if not self._has_state:
            return OnLargerPatches(fitter, time)
        if self._repeats > 1:
            raise CannotFit("the time is too long for matrix products")
        sweeps = self._plain_sweeps(4, (SHARE * distance) ** 2)
        return OnMatrixProducts(fitter, fitter.formula(time, sweeps, 4), distance)

    def run(self) -> Decomposition:
        """Return the shortest circuit that was confirmed."""
        failed, met = 0, (self._ceiling - 1) // self._repeats + 1
        aim, best = self._ceiling * _GUESS[self._has_state] / self._repeats, None
        with progress("Fitting the gates", self._budget) as advance:
            while met - failed > max(1, _SLACK * met) and self._has_work(is_met=best is not None):
                sweeps = min(max(round(aim), failed + 1), met - 1)
                layers, found = self._attempt(sweeps, advance)
                if found.squared <= self._aim:
                    met, best = sweeps, (layers, found)
                else:
                    failed = sweeps
                change = (max(found.squared, 0.0) / self._aim) ** (1 / POWER)
                aim = 0.5 + sweeps * min(max(change, 1 / _MOST_CHANGE), _MOST_CHANGE)
        if best is None:
            raise CannotFit("no fit that is shorter than a formula was found to meet the target")
        layers, found = best
        if self._fitter.whole.width > MOST_QUBITS:
            distance = found.squared**0.5 + emission_error(self._fitter, layers, self._time)
            if (found := found._replace(squared=distance**2)).squared > self._aim:
                raise CannotFit("the emitted gates are not those that were fitted")
        return self._decomposition(layers, found)

    def _has_work(self, *, is_met: bool) -> bool:
        return self._spent < self._budget * (1.0 if is_met else _WHILE_UNMET)

    def _attempt(self, sweeps: int, advance: Callable[[float], None]) -> tuple[Layers, Finding]:
        """Fit so many sweeps a stretch. An error that meets the target is a confirmed one."""

        def spend(work: float) -> None:
            self._spent += work
            advance(work)

        repeats = self._repeats
        limits = (self._aim / repeats, _ONE_FIT * self._budget, spend)
        stretch, error = self._fitter.fit(self._time / repeats, sweeps, *limits)
        layers, own = stretch.repeated(repeats), Finding(error * repeats, 0.0)
        return layers, own if own.squared > self._aim else self._confirm(layers)

    def _decomposition(self, layers: Layers, found: Finding) -> Decomposition:
        steps, problem = self._fitter.steps(layers, self._time), self._problem
        assert isinstance(steps, BondSteps)
        blocks = Blocks.of_all(problem.hamiltonian)
        miss = Miss(self._time, found.squared**0.5, self._confirm.basis)
        is_real = all(_is_real(each, problem.inputs) for each in (blocks.terms, steps.blocks.terms))
        whole = FittedSteps(blocks, steps, found.phase / self._time, miss, is_real)
        return Decomposition(whole, np.ones(1), NAMES[self._has_state], Moments(blocks, problem))
