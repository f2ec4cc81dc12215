"""``plan_energy``, ``ground_energy`` and ``energy_cost``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.budget import EnergyCost, cost_of
from qiskit_avgdrift.experiments.energies.experiment import EnergyExperiment, check_running
from qiskit_avgdrift.experiments.energies.ground import (
    DEFAULT_ROUNDS,
    GroundEnergy,
)
from qiskit_avgdrift.experiments.energies.target import PROTOCOLS, SQD, EnergyTarget
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.experiments.primitives.backends import target_of
from qiskit_avgdrift.interfaces.grouping import read_arguments, read_with_spin
from qiskit_avgdrift.interfaces.options import MAY_BE_FIXED, Options, lists_options
from qiskit_avgdrift.interfaces.sampled_energy import energy_by_samples
from qiskit_avgdrift.operators.states.given import StateLike
from qiskit_avgdrift.support.checks import Seed, generator, one_of
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.costs import Cost, as_cost
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES

# Checks the arguments that say what is aimed at, once the cost is known.
_Aim = Callable[[Cost], EnergyTarget]
#: The options of :func:`plan` that an energy takes.
PLANNER_OPTIONS = (
    "state",
    "electrons",
    "spin_order",
    "cost",
    "effort",
    "shift",
    "orbitals",
    "backend",
)


@lists_options(PLANNER_OPTIONS)
@shows_progress("Planning the energy")
def plan_energy(
    hamiltonian: Any,
    precision: float | None = None,
    state: StateLike | None = None,
    *,
    protocol: str = "spectrum",
    stderr: float | None = None,
    overlap: float | None = None,
    ancillas: int | None = None,
    shots: int | None = None,
    total_spin: float | None = None,
    seed: Seed = None,
    **options: Any,
) -> EnergyExperiment:
    """Plan the Hadamard tests for a ground energy, without running them.

    Use it instead of :func:`ground_energy` to inspect the circuits, to submit the jobs yourself, or
    to save the experiment and read its results later. Arguments that are not listed here are those
    of :func:`ground_energy`.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts.
        precision: The target error, in the Hamiltonian's unit; 1.6e-3 by default.
        state: The initial state. By default a classical search picks one with the given
            ``electrons``.
        protocol: ``"spectrum"`` or ``"phase"``. For sample-based diagonalization, use
            :func:`plan_samples`.
        seed: Fixes the times and the random circuits. Without one, the experiment picks its own and
            keeps it, so that its PUBs are the same each time.

    Returns:
        An :class:`EnergyExperiment`.

    Raises:
        TypeError: If an option is unknown.
        ValueError: If an argument is invalid, or the device has no room for the control.
        RuntimeError: If no state found has the overlap.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> operator = SparsePauliOp(["X", "Z"], [0.8, 0.6])
        >>> experiment = plan_energy(operator, precision=0.05, state="1", seed=1)
        >>> experiment.summary()["num_qubits"], round(experiment.run().energy, 1)
        (2, -1.0)
    """
    aim = partial(EnergyTarget.of, protocol, precision, stderr, overlap, shots, ancillas)
    experiment = _unplanned(
        hamiltonian, aim, {"state": state, "total_spin": total_spin, **options}, seed
    )
    # The search runs now, so that what it refuses is refused here.
    experiment.summary()
    return experiment


@lists_options(PLANNER_OPTIONS)
@shows_progress("Finding the energy")
def ground_energy(
    hamiltonian: Any,
    precision: float | None = None,
    state: StateLike | None = None,
    *,
    protocol: str = "spectrum",
    stderr: float | None = None,
    overlap: float | None = None,
    ancillas: int | None = None,
    sampler: Any = None,
    pass_manager: Any = None,
    shots: int | None = None,
    max_rounds: int = DEFAULT_ROUNDS,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
    total_spin: float | None = None,
    budget: float | None = None,
    circuits: int | None = None,
    subspace_size: int | None = None,
    **options: Any,
) -> GroundEnergy:
    r"""Find a ground energy, by phase estimation or by sample-based quantum diagonalization.

    This plans the circuits and runs them, on an ideal simulator unless you give a ``sampler``. To
    see the cost first, use :func:`energy_cost`. To submit the jobs yourself, use
    :func:`plan_energy`. There are three protocols.

    ``"spectrum"`` measures the signal :math:`\sum_k w_k e^{-i E_k t}` by Hadamard tests, at two
    step sizes and up to a time of ``0.5 / precision``. It fits the spectral peaks, and extrapolates
    the lowest to zero step size. If that peak is unresolved, weak or strongly biased, it runs
    another round with more time, shots or steps. It warns if a problem remains after the last
    round, or if a classical search finds a state of lower energy.

    ``"phase"`` is robust phase estimation: single shots at times that double, which needs far fewer
    gates in total. It relies on ``overlap``, and warns if the shots contradict that.

    ``"sqd"`` is sample-based quantum diagonalization, whose circuits are short enough for today's
    devices. It runs :func:`plan_samples`, and gives an upper bound without an error bar. It takes a
    ``budget`` instead of a precision, and needs the extra ``sqd``.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts.
        precision: The target error, in the Hamiltonian's unit. It is at least four standard errors.
            The default is 1.6e-3, which is chemical accuracy in hartree.
        state: The initial state: a bitstring with qubit 0 rightmost, ``"hartree_fock"``, a
            ``Statevector``, a circuit, a CI vector, or determinants with coefficients. By default a
            classical search picks a determinant, a mean-field state or a short sum of determinants
            that is close to the ground state.
        electrons: The number of electrons, in total or as (alpha, beta). The search and
            ``"hartree_fock"`` need it. See :func:`group_hamiltonian` for ``spin_order``, ``cost``
            and ``effort``.
        protocol: ``"spectrum"``, ``"phase"`` or ``"sqd"``.
        stderr: The target root mean square error, instead of ``precision``.
        overlap: A lower limit on the squared overlap of the initial state with the ground state.
            The phase protocol needs at least 0.5; by default it uses 90% of the search's estimate,
            or else 0.5. For the spectrum protocol, a value under 0.5 raises the default ``shots``.
        ancillas: With ``cost="toffoli"``, the most qubits besides the Hamiltonian's and the
            control. By default, as many as save gates and fit on the backend.
        sampler: Any ``SamplerV2``. By default, shots are sampled from each circuit's exact outcome
            probabilities, which the built-in simulator computes.
        backend: A ``BackendV2`` or ``Target`` to plan for, with room for one control qubit. The
            ``cost`` is then ``"two_qubit"`` unless given, and gates are counted after routing. A
            sampler gets circuits that are transpiled for it.
        pass_manager: Turns the circuits into a backend's, in place of that transpilation.
        shots: The approximate shots of the spectrum protocol's first round. Four times as many
            detect a peak half as strong. The default is 20,000, or ``5000 / overlap**2`` if that is
            more. For ``"sqd"``, the shots of each circuit.
        max_rounds: The most times that a spectrum is measured from one state.
        seed: Fixes the times, the random circuits and the built-in simulator's shots.
        max_gates: With a sampler, the limit on the gates of all circuits together.
        total_spin: The spin S whose lowest energy is wanted, such as 0 for a singlet and 1 for a
            triplet. With no state or Hartree-Fock, only the total of ``electrons`` then counts.
        budget: For ``"sqd"``, the most that a circuit may cost after routing; 300 by default.
        circuits: For ``"sqd"``, the number of circuits; see :func:`plan_samples`.
        subspace_size: For ``"sqd"``, the most determinants to diagonalize among; 40,000 by default.
        shift: Whether to apply a symmetry shift (BLISS). The planner decides unless you give it,
            and likewise for ``orbitals``.

    Returns:
        A :class:`GroundEnergy`, with ``energy`` and ``stderr``; for ``"sqd"``, a
        :class:`SubspaceEnergy`.

    Raises:
        TypeError: If an option is unknown.
        ValueError: If an argument is invalid, or the first round is over a limit.
        RuntimeError: If no peak stands out of the noise, or no state found has the overlap.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> operator = SparsePauliOp(["X", "Z"], [0.8, 0.6])
        >>> found = ground_energy(operator, precision=0.02, state="0", seed=1)
        >>> round(found.energy, 1), round(found.weight, 1)
        (-1.0, 0.2)
    """
    check_running(sampler, pass_manager, max_rounds, max_gates)
    sampling = {"budget": budget, "circuits": circuits, "subspace_size": subspace_size}
    if one_of("protocol", protocol, (*PROTOCOLS, SQD)) == SQD:
        unused = {"precision": precision, "stderr": stderr, "overlap": overlap}
        unused |= {"ancillas": ancillas, "pass_manager": pass_manager}
        unused["max_rounds"] = None if max_rounds == DEFAULT_ROUNDS else max_rounds
        _refuse(unused, "does not apply to protocol='sqd', which takes a budget and a backend")
        given = {"state": state, "total_spin": total_spin, "seed": seed, **sampling, **options}
        return energy_by_samples(
            hamiltonian, sampler, {"shots": shots, "max_gates": max_gates, **given}
        )
    _refuse(sampling, "needs protocol='sqd'")
    aim = partial(EnergyTarget.of, protocol, precision, stderr, overlap, shots, ancillas)
    # A generator is left to the run, which uses it directly.
    is_shared = isinstance(seed, np.random.Generator)
    experiment = _unplanned(
        hamiltonian,
        aim,
        {"state": state, "total_spin": total_spin, **options},
        0 if is_shared else seed,
    )
    limits = {"max_rounds": max_rounds, "max_gates": max_gates}
    return experiment.run(sampler, pass_manager=pass_manager, seed=seed, **limits)


@lists_options(PLANNER_OPTIONS)
@shows_progress("Counting the energy's cost")
def energy_cost(
    hamiltonian: Any,
    precision: float | None = None,
    state: StateLike | None = None,
    *,
    protocol: str = "spectrum",
    stderr: float | None = None,
    overlap: float | None = None,
    ancillas: int | None = None,
    shots: int | None = None,
    total_spin: float | None = None,
    **options: Any,
) -> EnergyCost:
    """Estimate the gates and shots that :func:`ground_energy` needs, without running it.

    The result compares the planner's best method with the grouped qDRIFT of Morisaki and Fujii. For
    a fault-tolerant estimate, give ``protocol="phase"`` and ``cost="toffoli"``. State preparation
    is not counted. Arguments that are not listed here are those of :func:`ground_energy`.

    For the spectrum protocol, the figures are for one round. That is enough if the squared overlap
    with the ground state is about 0.5 and no other eigenvalue is close. For the phase protocol,
    they are for any input with the stated ``overlap``. If the ground state is too large to
    simulate, they are for the worst of several plausible ground states, and ``cost_range`` spans
    all of those.

    Args:
        hamiltonian: A ``SparsePauliOp``, or any other operator that :func:`group_hamiltonian`
            accepts.
        precision: The target error, in the Hamiltonian's unit; 1.6e-3 by default.
        state: The state on which errors are estimated. By default a classical search picks one with
            the given ``electrons``.
        protocol: ``"spectrum"`` or ``"phase"``.
        cost: The resource that the best method minimizes. Its other resources are reported too.

    Returns:
        An :class:`EnergyCost`, which prints as a table.

    Raises:
        TypeError: If an option is unknown.
        ValueError: If an argument is invalid, or the best method does not fit on the backend.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import ising
        >>> found = energy_cost(ising(3), precision=0.05, state="000")
        >>> found.best.total.rz_depth < found.paper.total.rz_depth
        True
    """
    aim = partial(EnergyTarget.of, protocol, precision, stderr, overlap, shots, ancillas)
    task, target = _task_and_target(
        hamiltonian, aim, {"state": state, "total_spin": total_spin, **options}
    )
    found = cost_of(task, target)
    task.require_room(found.logical_qubits - found.num_qubits)
    return found


def _refuse(arguments: Mapping[str, Any], reason: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]} {reason}")


def _task_and_target(
    hamiltonian: Any, aim: _Aim, given: Mapping[str, Any]
) -> tuple[Task, EnergyTarget]:
    given = {"cost": "rz_depth" if given.get("backend") is None else "two_qubit", **given}
    target = aim(as_cost(given["cost"]))
    task = task_of(hamiltonian, given)
    device = task.strategy.device
    if target.ancillas is None and device.backend is not None and device.cost.is_toffoli:
        target = target._replace(ancillas=device.backend.num_qubits - task.terms.num_qubits - 1)
    return task, target


def _unplanned(
    hamiltonian: Any, aim: _Aim, given: Mapping[str, Any], seed: Seed
) -> EnergyExperiment:
    """Return the experiment, which plans each start only when it needs to."""
    own = Options.of({"seed": generator(None) if seed is None else seed}).seed
    task, target = _task_and_target(hamiltonian, aim, given)
    return EnergyExperiment(task, target, own or 0, target_of(given.get("backend")))


def task_of(hamiltonian: Any, given: Mapping[str, Any]) -> Task:
    """Read a user's arguments. A state of None stands for the best that a search finds.

    Raises:
        ValueError: If they name neither a state nor electrons, or the two do not fit.
    """
    named = given.get("state")
    terms, own, spin = read_with_spin(hamiltonian, given)
    terms, record = read_arguments(terms, own, PLANNER_OPTIONS)
    state = None if named is None else record.state
    circuit = named if isinstance(named, QuantumCircuit) else None
    fixed = tuple(name for name in MAY_BE_FIXED if name in given)
    planning = {
        "strategy": record.replace(num_steps=1).strategy,
        "fixed": fixed,
        "total_spin": spin,
    }
    task = Task.of(terms, state, record.electrons, record.spin_order, circuit, **planning)
    task.require_room()
    return task
