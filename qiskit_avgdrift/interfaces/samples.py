"""``plan_samples``: circuits whose bitstrings are those of an evolving state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.experiments.dynamics.on_device import RunSettings
from qiskit_avgdrift.experiments.primitives.backends import target_of
from qiskit_avgdrift.experiments.samples.experiment import SampleExperiment
from qiskit_avgdrift.experiments.samples.planning import SampleTask
from qiskit_avgdrift.experiments.samples.result import Origin
from qiskit_avgdrift.interfaces.grouping import read_with_state
from qiskit_avgdrift.interfaces.operator_arguments import as_times, has_drives
from qiskit_avgdrift.interfaces.options import BUDGET_AND_TARGET, Options, lists_options
from qiskit_avgdrift.interfaces.state_arguments import as_start, modelled
from qiskit_avgdrift.operators.bonds import Bonds
from qiskit_avgdrift.operators.fermions.conservation import (
    conserves,
    other_spin_order,
    require_conserved,
)
from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.determinant_search import label_of
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.operators.states.given import GivenState, StateLike
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import generator, positive_integer, positive_number
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.costs import CostLike
from qiskit_avgdrift.synthesis.fractional import without_fractional_gates

#: The fields of ``Options`` that are taken as keywords.
OPTIONS = ("electrons", "spin_order", "effort", "seed", "max_gates")
#: What is kept to where neither is given: the first without times, and the second with them.
DEFAULT_BUDGET, DEFAULT_ERROR = 300, 0.01
#: The most circuits, which take about an hour to plan.
MAX_CIRCUITS = 20_000
# So many of a state's determinants are noted, for the subspace to start from.
_LEADERS = 1000
# A lattice's series prepares a sum of so many determinants, if the budget allows.
_PREPARED_DETERMINANTS = 64


@lists_options(OPTIONS)
@shows_progress("Planning the samples")
def plan_samples(
    hamiltonian: Any,
    state: StateLike = "hartree_fock",
    *,
    times: Any = None,
    error: float | None = None,
    budget: float | None = None,
    backend: Any = None,
    circuits: int | None = None,
    shots: int | None = None,
    cost: CostLike = "two_qubit",
    fractional_gates: bool = True,
    **options: Any,
) -> SampleExperiment:
    """Plan circuits that evolve a state and sample its bitstrings.

    Without ``times``, the circuits are for sample-based quantum diagonalization (SQD). They spread
    the state over the important determinants, by randomly sampled excitations or, for a lattice
    model, by a series of Trotter circuits. With ``times`` and an ``error``, they give the counting
    statistics of a quench. Every circuit conserves the electron numbers that the Hamiltonian
    conserves.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts. It must conserve the number of electrons, unless ``times`` are given.
        state: The initial state: ``"hartree_fock"``, a bitstring with qubit 0 rightmost, a
            ``Statevector``, a circuit, a CI vector, or determinants with coefficients. Without
            ``times``, each random circuit starts from one determinant, sampled by its weight.
        times: One time or a list. If not given, the plan chooses them.
        error: With ``times``, the target for the total variation distance from the exact
            distribution at each time, without shot noise and device noise. It is 0.01 unless there
            is a budget.
        budget: In place of an error, the most that any circuit may cost after routing, in the units
            of ``cost``. Without ``times`` it is 300 if not given.
        backend: A ``BackendV2`` or ``Target`` to build, count and transpile the circuits for.
        circuits: The total number of circuits. The default is 120 for sampled excitations, 8 for a
            Trotter series, or 32 at each time for a partially randomized formula. A product formula
            needs one circuit for each given time, and no method uses fewer.
        shots: The shots of each circuit, unless a run asks for others. If not given, 12,000 are
            shared by all circuits, or by those of each given time.
        cost: The resource that the budget limits, or that is minimized in the longest circuit.
        fractional_gates: Whether to use a backend's RZZ gates.
        electrons: The number of electrons, in total or as (alpha, beta), as ``"hartree_fock"``
            needs. See :func:`group_hamiltonian` for ``spin_order`` and ``effort``.
        seed: Fixes the random circuits. Without one, the experiment picks its own and keeps it.
        max_gates: The limit on the gates of all circuits together.

    Returns:
        A :class:`SampleExperiment`. Its ``run(sampler)`` gives the bitstrings, and their
        ``ground_energy`` method diagonalizes the Hamiltonian among them.

    Raises:
        TypeError: If an option is unknown.
        ValueError: If an argument is invalid, the Hamiltonian conserves no number of electrons, or
            no excitation or Trotter step fits the budget.

    Examples:
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit_avgdrift.hamiltonians import hubbard
        >>> experiment = plan_samples(hubbard(2), "1001", budget=30)
        >>> result = experiment.run(StatevectorSampler(seed=1), shots=100)
        >>> sorted(result.samples.get_counts())
        ['0011', '0110', '1001', '1100']
    """
    aim = {"times": times, "error": error, "budget": budget, "circuits": circuits, "shots": shots}
    device = {"backend": backend, "cost": cost, "fractional_gates": fractional_gates}
    return SampleRequest.of(hamiltonian, state=state, **aim, **device, **options).planned()


class SampleRequest(NamedTuple):
    """The arguments of :func:`plan_samples`, read and checked."""

    task: SampleTask
    origin: Origin
    shots: int | None

    @classmethod
    def of(cls, hamiltonian: Any, **given: Any) -> SampleRequest:
        """Read them by name, or raise what :func:`plan_samples` lists."""
        if has_drives(hamiltonian):
            raise TypeError(
                "plan_samples takes no drives: plan_dynamics reads projectors under them"
            )
        aim = _Aim.of(*(given.pop(name, None) for name in _Aim._fields))
        if not given.pop("fractional_gates", True):
            given["backend"] = without_fractional_gates(given.get("backend"))
        known = (*OPTIONS, "state", "backend", "cost")
        Options.of(dict.fromkeys(set(given).difference(known)), known)
        given = {"cost": "two_qubit", **given, "budget": aim.budget}
        given["seed"] = generator(None) if given.get("seed") is None else given["seed"]
        terms, given = read_with_state(hamiltonian, given)
        start, determinants, record, system = _read_state(terms, given, is_free=aim.times is None)
        record.device.require_room(terms.num_qubits)
        sector, electrons = _conserved(system, determinants, given.get("electrons"))
        if sector is None and aim.times is None:
            raise ValueError(
                "the Hamiltonian does not conserve the number of electrons, or of ones, so it has "
                "no sector to sample for diagonalization. For a quench, give times"
            )
        task = SampleTask(
            system=system,
            start=start,
            determinants=determinants,
            sector=sector,
            times=aim.times,
            error=aim.error,
            circuits=aim.circuits,
            strategy=record.strategy,
            target=target_of(given.get("backend")),
            settings=RunSettings(record.cost, record.max_gates, record.seed, aim.budget),
        )
        nothing = np.empty((0, terms.num_qubits), bool)
        origin = Origin(
            hamiltonian=terms,
            electrons=electrons,
            spin_order=(sector or record).spin_order,
            state=_in_words(given["state"], determinants),
            leaders=nothing if determinants is None else determinants.bits[:_LEADERS].copy(),
            seed=record.seed or 0,
        )
        return cls(task, origin, aim.shots)

    def planned(self) -> SampleExperiment:
        """Return the experiment."""
        (method, circuits, estimates, dropped), given = self.task.planned(), self.task.times
        times = np.array([each.time for each in circuits]) if given is None else given
        errors = evidence = None
        if estimates and given is not None:
            errors = np.array([min(1.0, math.sqrt(estimates[t].total)) for t in times.tolist()])
            evidence = tuple(estimates[time].evidence for time in times.tolist())
        return SampleExperiment(
            method=method,
            times=times,
            errors=errors,
            evidence=evidence,
            dropped=dropped,
            _measured=circuits,
            _origin=self.origin,
            _has_free_times=given is None,
            _shots=self.shots,
            _target=self.task.target,
        )


class _Aim(NamedTuple):
    """The checked arguments of these names. With a budget, the error sizes simulations alone."""

    times: np.ndarray | None
    error: float
    budget: float | None
    circuits: int | None
    shots: int | None

    @classmethod
    def of(cls, times: Any, error: Any, budget: Any, circuits: Any, shots: Any) -> _Aim:
        if error is not None and budget is not None:
            raise ValueError(BUDGET_AND_TARGET)
        if error is not None and times is None:
            raise ValueError("an error needs times: without them, give a budget")
        if (error := positive_number("error", DEFAULT_ERROR if error is None else error)) >= 1:
            raise ValueError(f"error is a total variation distance, so under 1, and not {error:g}")
        if circuits is not None and positive_integer("circuits", circuits) > MAX_CIRCUITS:
            raise ValueError(f"{circuits:,} circuits are over the limit of {MAX_CIRCUITS:,}")
        budget = DEFAULT_BUDGET if budget is None and times is None else budget
        budget = None if budget is None else positive_number("budget", budget)
        shots = None if shots is None else positive_integer("shots", shots)
        return cls(None if times is None else as_times(times), error, budget, circuits, shots)


def _read_state(
    terms: PauliSum, given: Mapping[str, Any], *, is_free: bool
) -> tuple[GivenState | CircuitState | None, Determinants | None, Options, System]:
    """Return the state as it is prepared, its determinants, the options and the system.

    A sum that will only be shared out is not prepared, and its first determinant stands in.
    """
    state = given["state"]
    determinants = state if isinstance(state, Determinants) else None
    is_prepared = not is_free or determinants is None or len(determinants) == 1
    if determinants is not None and not is_prepared:
        is_prepared = len(determinants) <= _PREPARED_DETERMINANTS and bool(Bonds.of(terms))
    start = as_start(state if is_prepared else Determinants(state.bits[:1], np.ones(1)))
    own = modelled(start, terms) if isinstance(start, CircuitState) else {"state": start}
    record = Options(**{**given, **own})
    system = record.system(terms)
    if system.inputs.state is None and not isinstance(start, CircuitState):
        raise ValueError("bitstrings need one state: give a label, a circuit or a CI vector")
    if determinants is None and system.inputs.state is not None:
        determinants = Determinants.of_state(system.inputs.state)
    if determinants is not None and given.get("electrons") is not None:
        promised = Sector(terms.num_qubits, given["electrons"], record.spin_order)
        if determinants.electrons_in(promised) != promised.electrons:
            raise ValueError(f"the state does not have {promised.electrons} electrons throughout")
    prepared = start if isinstance(start, CircuitState) else system.inputs.state
    return prepared if is_prepared else None, determinants, record, system


def _conserved(
    system: System, determinants: Determinants | None, promised: Any
) -> tuple[Sector | None, Electrons | None]:
    """Return the finest kind of sector that is conserved, and the state's electrons in it."""
    terms, order = system.hamiltonian, system.spin_order
    width = terms.num_qubits
    kinds = [Sector(width, (0, 0), e) for e in (order, other_spin_order(order)) if width % 2 == 0]
    sector = next((e for e in (*kinds, Sector(width, 0, order)) if conserves(terms, e)), None)
    if sector is None or determinants is None:
        # Too wide for a vector, a circuit's state is taken at its user's word.
        if promised is not None:
            require_conserved(terms, own := Sector(width, promised, order))
            return sector, own.electrons
        return sector, None
    total = determinants.electrons_in(Sector(width, 0))
    return sector, determinants.electrons_in(sector) or total


def _in_words(named: Any, determinants: Determinants | None) -> str:
    if determinants is None:
        return "the given state"
    label = label_of(determinants.bits[0])
    if len(determinants) > 1:
        return f"a sum of {len(determinants):,} determinants, led by {label}"
    is_named = isinstance(named, str) and named == "hartree_fock"
    return f"{'Hartree-Fock,' if is_named else 'the determinant'} {label}"
