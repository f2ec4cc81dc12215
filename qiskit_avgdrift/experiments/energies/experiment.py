"""``EnergyExperiment``: the planned Hadamard tests of a ground energy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from qiskit_avgdrift.experiments.energies.advice import advice_on
from qiskit_avgdrift.experiments.energies.fixed_tests import FixedPhase, FixedSpectrum
from qiskit_avgdrift.experiments.energies.ground import (
    DEFAULT_ROUNDS,
    GroundEnergy,
    phase_result,
    run_rounds,
)
from qiskit_avgdrift.experiments.energies.outcomes import NativeRoute, SamplerRoute, native_start
from qiskit_avgdrift.experiments.energies.phase import estimate_phase
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.energies.phase_shots import NativeShots, SamplerShots
from qiskit_avgdrift.experiments.energies.phase_tuner import PhaseSearch
from qiskit_avgdrift.experiments.energies.rounds import Rounds
from qiskit_avgdrift.experiments.energies.scans import Scan
from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.energies.step_costs import Repetition
from qiskit_avgdrift.experiments.energies.target import TOLERANCE, EnergyTarget
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.experiments.energies.trials import NoEnergy, lowest_result, with_warnings
from qiskit_avgdrift.experiments.experiment import Experiment
from qiskit_avgdrift.experiments.primitives.backends import transpiler_for
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome
from qiskit_avgdrift.experiments.primitives.seeds import reseeded
from qiskit_avgdrift.experiments.printed_plans import PrintedPlan
from qiskit_avgdrift.experiments.signals.ancilla import mean_outcomes, pubs_of_tests
from qiskit_avgdrift.planning.advice import Advice, reported
from qiskit_avgdrift.support.checks import Seed, generator, positive_integer
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.support.tables import Report, Table
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.rotations.gradient import Gradient

_Fixed = FixedSpectrum | FixedPhase


class _ForBackend:
    """Transpiles tests, and refuses those that need feed-forward where the backend has none."""

    def __init__(self, backend: Any, seed: int) -> None:
        self._transpiler = transpiler_for(backend, seed)
        self._lacks_if_else = isinstance(backend, Target) and "if_else" not in backend

    def run(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        if self._lacks_if_else and any("if_else" in each.count_ops() for each in circuits):
            raise ValueError(
                "the circuits need if_else, as those of the cost 'toffoli' do to clear their "
                "ancillas, and the backend lacks it: give ancillas=0, another cost, or a backend "
                "with if_else"
            )
        return self._transpiler.run(circuits)


class EnergyExperiment(Experiment[GroundEnergy], PrintedPlan):
    """The Hadamard tests that :func:`plan_energy` chose, for a ``SamplerV2``.

    :meth:`run` adapts to the outcomes, as :func:`ground_energy` does, and returns a
    :class:`GroundEnergy`. :meth:`pubs`, :meth:`jobs`, :meth:`read` and :meth:`summary` cover only
    the tests that can be fixed in advance, from the best initial state. For the spectrum protocol
    these are the first round, and :meth:`read` warns if another is needed. For the phase protocol
    they are all rounds, with the last in two fixed quadratures at twice the shots.

    :meth:`pubs` and :meth:`jobs` take ``pass_manager`` and ``max_gates``, as :meth:`run` does.
    """

    kind = "energy"
    _records = (
        *(EnergyTarget, FixedSpectrum, Design, Segment, Scan),
        *(FixedPhase, PhaseDesign, Repetition, Gradient, Rounds),
    )

    def __init__(self, task: Task, target: EnergyTarget, seed: int, backend: Any = None) -> None:
        self._task, self._target, self._seed, self._backend = task, target, seed, backend

    @cached_property
    def _fixed(self) -> _Fixed:
        """The tests that are known in advance, from the first start that has the overlap."""
        trials, rng = self._task.trials(), generator(self._seed)
        if self._target.protocol == "spectrum":
            return FixedSpectrum.of(trials[0].start, *self._spectrum_design(trials[0]), rng)
        trial = next((each for each in trials if not self._lack_of_overlap(each)), trials[0])
        self._require_overlap(trial)
        return FixedPhase.of(trial, self._phase_design(trial), rng)

    def _known(self, trial: Task) -> _Fixed | None:
        """Return the fixed tests, if they have been planned and are of this start."""
        fixed = vars(self).get("_fixed")
        return fixed if fixed is not None and fixed.state == trial.start.name else None

    def _spectrum_design(self, trial: Task) -> tuple[Design, Segment]:
        if isinstance(known := self._known(trial), FixedSpectrum):
            return known.design, known.scans[0].method
        design = Design.of(trial, self._target.precision, self._target.shots)
        return design, Segment.planned(trial, design)

    def _phase_design(self, trial: Task) -> PhaseDesign:
        known = self._known(trial)
        design = (
            known.design if isinstance(known, FixedPhase) else PhaseSearch(trial, self._target).best
        )
        trial.require_room(design.repetition.ancillas)
        return design

    def _lack_of_overlap(self, trial: Task) -> bool:
        weight = trial.start.weight
        return weight is not None and weight < TOLERANCE * self._target.overlap_of(trial.start)

    def _require_overlap(self, trial: Task) -> None:
        if self._lack_of_overlap(trial):
            raise NoEnergy(
                f"the ground state holds about {trial.start.weight:.2f} of {trial.start.name}, and "
                f"not the overlap of {self._target.overlap_of(trial.start):g}: state a lower one, "
                "or use the spectrum protocol"
            )

    def _transpiler(self, pass_manager: Any) -> Any:
        if pass_manager is None and self._backend is not None:
            return _ForBackend(self._backend, self._seed)
        return pass_manager

    def _pubs(self, pass_manager: Any = None, max_gates: int = MAX_GATES) -> Iterator[SamplerPub]:
        transpiler = self._transpiler(pass_manager)
        for circuits, shots in self._fixed.tests(positive_integer("max_gates", max_gates)):
            yield from pubs_of_tests(circuits, shots, transpiler)

    @property
    def _num_pubs(self) -> int:
        return self._fixed.num_circuits

    def _answer(self, outcomes: Sequence[Outcome]) -> GroundEnergy:
        task, fixed = self._task, self._fixed
        found = replace(fixed.result(mean_outcomes(outcomes)), state=fixed.state)
        others = (each.start for each in task.trials() if each.start.name != fixed.state)
        unused = [(start, "only run() tries other initial states") for start in others]
        return with_warnings(task, found, unused, self._target.precision)

    @shows_progress("Finding the energy")
    def run(  # type: ignore[override]
        self,
        sampler: Any = None,
        *,
        pass_manager: Any = None,
        max_rounds: int = DEFAULT_ROUNDS,
        max_gates: int = MAX_GATES,
        seed: Seed = None,
    ) -> GroundEnergy:
        """Run the protocol, adding rounds or trying other initial states if the outcomes require.

        Args:
            sampler: Any ``SamplerV2``; by default the built-in ideal simulator. See
                :func:`ground_energy` for ``pass_manager``, ``max_rounds`` and ``max_gates``.
            seed: In place of the experiment's own, for an independent run.
        """
        rng = generator(self._seed if seed is None else seed)
        check_running(sampler, pass_manager, max_rounds, max_gates)
        transpiler = None if sampler is None else self._transpiler(pass_manager)
        sampler, sampled = reseeded(sampler), list[SamplerRoute | SamplerShots]()

        def on_sampler(trial: Task) -> tuple[QuantumCircuit, Any, Any, int]:
            gates_left = max(1, sampled[-1].gates_left) if sampled else max_gates
            return trial.start.circuit(), sampler, transpiler, gates_left

        def spectrum(trial: Task) -> GroundEnergy:
            if sampler is not None:
                sampled.append(SamplerRoute(*on_sampler(trial)))
            route: Any = sampled[-1] if sampled else NativeRoute(trial.state)
            return run_rounds(*self._spectrum_design(trial), route, max_rounds, rng)

        def phase(trial: Task) -> GroundEnergy:
            self._require_overlap(trial)
            start = native_start(trial.state) if sampler is None else None
            design, moments = self._phase_design(trial), trial.energy_moments()
            if start is None:
                sampled.append(SamplerShots(design, *on_sampler(trial)))
            measure: Any = sampled[-1] if start is None else NativeShots(design, start)
            reading = estimate_phase(design.rounds, moments, measure, rng)
            return phase_result(design, moments[0], reading)

        protocol = phase if self._target.protocol == "phase" else spectrum
        return lowest_result(self._task, protocol, self._target.precision)

    def summary(self) -> dict[str, Any]:
        """Return the figures of :meth:`pubs` by name. ``resources`` is of the longest circuit.

        It is an estimate, after routing if there is a backend, and leaves out preparing the state.
        """
        target, fixed = self._target, self._fixed
        about = {"protocol": target.protocol, "precision": target.precision, "state": fixed.state}
        return about | {"circuits": fixed.num_circuits, **fixed.summary()}

    @cached_property
    def advice(self) -> Advice:
        """How much of the signal survives the device's noise, and the shots and machine time."""
        return advice_on(self._fixed.load(), Calibration(self._backend))

    def _saved_fields(self) -> dict[str, Any]:
        own = {"target": self._target, "seed": self._seed, "backend": self._backend}
        return {"task": self._task.arguments, "fixed": self._fixed, **own}

    @classmethod
    def _restored(cls, task: dict[str, Any], fixed: _Fixed, **own: Any) -> EnergyExperiment:
        experiment = cls(Task.of(**task), **own)
        experiment._fixed = fixed
        return experiment

    def _table(self) -> Table:
        figures = self.summary()
        figures |= {name: round(count) for name, count in figures.pop("resources").items()}
        return Table(("", ""), [(name.replace("_", " "), each) for name, each in figures.items()])

    def _report(self, is_brief: bool) -> Report:
        return reported(self.advice if self._backend is not None else None, self._table())


def check_running(sampler: Any, pass_manager: Any, max_rounds: int, max_gates: int) -> None:
    """Raise unless these are valid arguments of :meth:`EnergyExperiment.run`."""
    positive_integer("max_rounds", max_rounds)
    positive_integer("max_gates", max_gates)
    if sampler is None and pass_manager is not None:
        raise ValueError("pass_manager needs a sampler: the native engine builds no circuits")
    if sampler is not None and not callable(getattr(sampler, "run", None)):
        raise TypeError(f"sampler must be a SamplerV2 or None, not {type(sampler).__name__}")
