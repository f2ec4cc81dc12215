"""``Decomposition``: the errors, steps and circuits of a method that the user chooses."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.errors.estimates import Evidence, Prediction, as_target
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem, Question
from qiskit_avgdrift.errors.questions import Infidelity, SignalError, question_of
from qiskit_avgdrift.methods.decomposition import figures, storage
from qiskit_avgdrift.methods.decomposition.groups import Groups
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments, moments_of
from qiskit_avgdrift.methods.grouping.given import given_groups
from qiskit_avgdrift.methods.probabilities import Weights, as_weights, normalized, probabilities_for
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.pauli import OperatorLike, PauliSum, as_pauli_sum
from qiskit_avgdrift.operators.states.given import StateLike
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import SamplingLike, as_sampling
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.support.checks import Seed, finite_number, generator, positive_integer
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.synthesis.arguments import checked_controls, numeric_time, resolved_time
from qiskit_avgdrift.synthesis.building import Time, build_circuit
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES, expected_resources, require_fit
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Steps

# The two errors of a prediction, with no limit on either.
_ANY_ERROR = (Infidelity(math.inf), SignalError(math.inf))


class Decomposition:
    r"""A Hamiltonian :math:`H = c I + \sum_j H_j`, with a probability :math:`p_j` for each group.

    Make one with :func:`group_hamiltonian`, :meth:`from_groups` or :meth:`load`. Norms are
    normalized, :math:`\|A\|^2 = \mathrm{tr}(A^\dagger A) / 2^n`, and leave out the constant.
    Errors are those of the state or sector that it was made for, and else of Haar-random inputs.

    Attributes:
        probabilities: The probability of each group.
        grouping: The name of the strategy, or ``"given"`` for a user's groups.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> groups = Decomposition.from_groups([SparsePauliOp("ZZ", 3), SparsePauliOp("XI")])
        >>> groups.probabilities.tolist(), groups.variance
        ([0.75, 0.25], 6.0)
        >>> groups.steps_for(0.5, infidelity=0.01)
        150
    """

    draft = former_member()
    judge = former_member()
    predictor = former_member()
    request = former_member()

    def __init__(
        self, steps: Steps, probabilities: np.ndarray, grouping: str, moments: Moments | None = None
    ) -> None:
        self._take(Fragments(steps, probabilities, grouping, moments))

    def _take(self, fragments: Fragments) -> Decomposition:
        self._fragments, self.steps, self.scheduler = (
            fragments,
            fragments.steps,
            fragments.scheduler,
        )
        self.probabilities, self.grouping = fragments.probabilities, fragments.grouping
        self.moments, self.inputs = fragments.moments, fragments.moments.inputs
        return self

    @classmethod
    def of(cls, fragments: Fragments) -> Decomposition:
        """Return the one decomposition of some blocks, which shares their caches."""
        return fragments.cached(cls._around)

    @classmethod
    def _around(cls, fragments: Fragments) -> Decomposition:
        return cls.__new__(cls)._take(fragments)

    @classmethod
    def from_groups(cls, groups: Sequence[OperatorLike], weights: Weights = "hs") -> Decomposition:
        """Take a user's own blocks, which may share terms and need not commute.

        Identity terms go into the constant. A block with nothing else is left out, and so is its
        entry in an array of weights.

        Raises:
            ValueError: If there are no blocks, their widths differ, or the weights are invalid.
        """
        parts, weights = [as_pauli_sum(group) for group in groups], as_weights(weights)
        blocks = given_groups(parts)
        if not isinstance(weights, str) and len(weights) == len(parts):
            weights = weights[[len(part) > 0 for part in parts]]
        steps = PauliSteps(blocks)
        moments = moments_of(steps, Inputs(blocks.terms.num_qubits))
        return cls(steps, probabilities_for(moments, weights), "given", moments)

    @classmethod
    def load(cls, path: PathLike) -> Decomposition:
        """Read a file written by :meth:`save`.

        Raises:
            ValueError: If the file is of another kind, damaged, or from a later release.
        """
        return cls._from_contents(*storage.read(path))

    def save(self, path: PathLike) -> None:
        """Write the decomposition to an ``.npz`` archive at exactly this path, atomically."""
        storage.write(path, self._contents())

    def _contents(self) -> storage.Contents:
        return storage.Contents(self.steps, self.probabilities, self.grouping, self.inputs)

    @classmethod
    def _from_contents(
        cls, steps: Steps, probabilities: np.ndarray, grouping: str, inputs: Inputs
    ) -> Decomposition:
        return cls(steps, probabilities, grouping, moments_of(steps, inputs))

    def for_state(self, state: StateLike) -> Decomposition:
        """Return the same groups with a state's means subtracted, and probabilities to suit it.

        Args:
            state: A label with qubit 0 rightmost, a ``Statevector``, a circuit, ``"hartree_fock"``,
                or ``"haar"`` for the average over all inputs.

        Raises:
            ValueError: If the state has another width, or lies outside the decomposition's sector;
                or if the gates were fitted for other inputs.
        """
        sector = self.inputs.sector
        promise = () if sector is None else (sector.electrons, sector.spin_order)
        inputs = Inputs.of(self.num_qubits, state, *promise)
        if inputs.is_like(self.inputs):
            return self
        if self.steps.miss is not None:
            raise ValueError(f"these gates were fitted for other inputs ({self.inputs})")
        steps = self.steps.with_blocks(replace(self.steps.blocks, centres=None))
        moments = moments_of(steps, inputs)
        weights = self.probabilities / self.moments.weights * moments.weights
        return Decomposition(steps, normalized(weights), self.grouping, moments)

    @property
    def hamiltonian(self) -> PauliSum:
        """The whole Hamiltonian, with its constant."""
        return self.steps.blocks.hamiltonian

    @property
    def num_qubits(self) -> int:
        """The width of the Hamiltonian."""
        return self.hamiltonian.num_qubits

    @cached_property
    def num_terms(self) -> int:
        """The number of Pauli terms, without the identity."""
        return int(np.count_nonzero(self.hamiltonian.coeffs))

    @property
    def num_groups(self) -> int:
        """The number of groups."""
        return len(self.probabilities)

    @property
    def groups(self) -> Sequence[SparsePauliOp]:
        """The groups, each made when asked for. They sum to H without its identity term.

        For a state or sector each is centred, so that there they sum to H less its mean.
        """
        return Groups(self.steps.blocks)

    @cached_property
    def variance(self) -> float:
        r""":math:`V = \sum_j \|H_j\|^2 / p_j - \|H\|^2`.

        For a state or sector, each squared norm is the variance there at time zero.
        """
        return self.moments.variance(self.probabilities)

    @cached_property
    def improvement_factor(self) -> float:
        """:math:`I_M`: the variance of term-by-term qDRIFT over this one, the saving in steps."""
        return figures.improvement_factor(self.moments, self.variance)

    @cached_property
    def improvement_limit(self) -> float:
        """The :math:`I_M` that no partition into groups of Rz depth one can pass.

        Where groups share terms, it is the limit for such groups. It applies to Haar-random inputs
        and the user's orbitals: a state, a sector or other orbitals can do better.
        """
        return figures.improvement_limit(self.steps.blocks)

    def infidelity_bound(self, time: float, num_steps: int) -> float:
        """Return :math:`t^2 V / N`, which bounds the Haar-averaged infidelity of qDRIFT.

        For a state or sector it is the figure of :meth:`predict`, which says if that is a bound.
        """
        return self.predict(time, num_steps).infidelity

    def signal_error_bound(self, time: float, num_steps: int) -> float:
        """Return :math:`t^2 V / 2N`, which bounds the Haar-averaged signal error of qDRIFT.

        For a state or sector it is the figure of :meth:`predict`, which says if that is a bound.
        """
        return self.predict(time, num_steps).signal_error

    def diamond_bound(self, time: float, num_steps: int, *, in_sector: bool = False) -> float:
        r"""Return the worst-case error of qDRIFT, to leading order in :math:`t / N`.

        It is :math:`(2 t^2 / N) (\sum_j \|H_j\|_\infty^2 / p_j + \|H\|_\infty^2)` in the diamond
        norm. A norm that is too costly to find is replaced by the l1 norm, which is never less.

        After a shift the groups add up to H only in the sector, so what they differ by elsewhere
        is added, unless ``in_sector`` limits the claim to the states there.
        """
        time, num_steps = finite_number("time", time), positive_integer("num_steps", num_steps)
        if self.steps.miss is not None:
            raise ValueError("fitted gates have no bound on their worst case")
        distance = self._estimator(time, _ANY_ERROR[0], "iid", {}).leakage
        if not in_sector and self.inputs.sector is not None:
            distance = abs(time) * figures.departure(self.steps.blocks)
        return 2 * time * time * self._worst_case_moment / num_steps + 2 * min(1.0, distance)

    @cached_property
    def _worst_case_moment(self) -> float:
        return figures.worst_case_moment(self.steps.blocks, self.probabilities)

    def _estimator(
        self, time: float, question: Question, sampling: SamplingLike, controls: Mapping[int, int]
    ) -> ErrorEstimator:
        problem = Problem(self.moments.system, time, question, controls)
        return ErrorEstimator(problem, self._formula(sampling))

    def _formula(self, sampling: SamplingLike) -> Formula:
        return Formula(self.grouping, self._fragments, Strategy(sampling=as_sampling(sampling)))

    @shows_progress("Predicting the error")
    def error_curve(
        self, time: float, sampling: SamplingLike = "iid"
    ) -> Callable[[int], Prediction]:
        """Return :meth:`predict` as a function of the number of steps alone."""
        time = finite_number("time", time)
        estimators = [self._estimator(time, each, sampling, {}) for each in _ANY_ERROR]

        def predict(steps: int) -> Prediction:
            state, signal = (each.estimate(steps) for each in estimators)
            return Prediction(state.total, signal.total, state.evidence is Evidence.PROVED)

        return predict

    @shows_progress("Predicting the error")
    def predict(self, time: float, num_steps: int, sampling: SamplingLike = "iid") -> Prediction:
        """Predict the errors: bounds for ``"iid"`` unless a given state evolves, or estimates."""
        return self.error_curve(time, sampling)(positive_integer("num_steps", num_steps))

    @shows_progress("Finding the steps")
    def steps_for(
        self,
        time: float,
        *,
        infidelity: float | None = None,
        signal_error: float | None = None,
        sampling: SamplingLike = "iid",
        controlled: bool | int = False,
    ) -> int:
        """Return the number of steps at which :meth:`predict` meets one of the two targets.

        With ``controlled`` True or ``BOTH_WAYS``, an infidelity also covers the global phase, which
        a control of that kind exposes.

        Raises:
            ValueError: If not exactly one positive target is given, or the time is a parameter
                and there is more than one group.
        """
        question, sampling = question_of(as_target(infidelity, signal_error)), as_sampling(sampling)
        if self.num_groups < 2 and isinstance(time, ParameterExpression) and not self.steps.miss:
            return 1
        controls = self._control(controlled)
        return self._estimator(numeric_time(time), question, sampling, controls).fewest_steps()

    def _control(self, kind: bool | int) -> Mapping[int, int]:
        return checked_controls({self.num_qubits: int(kind)} if kind else {}, self.steps.blocks)

    @shows_progress("Counting the gates")
    def resources(
        self, num_steps: int, sampling: SamplingLike = "iid", *, controlled: bool | int = False
    ) -> Resources:
        """Estimate the Rz depth, Rz count and two-qubit count of a circuit without building it.

        With ``controlled`` True or ``BOTH_WAYS``, it has one control of that kind.
        """
        num_steps, split = positive_integer("num_steps", num_steps), self.scheduler.split(sampling)
        controls = self._control(controlled)
        return expected_resources(self.steps, self.scheduler, num_steps, split, controls)

    def circuit(
        self,
        time: Time,
        num_steps: int,
        seed: Seed = None,
        *,
        sampling: SamplingLike = "iid",
        controls: Mapping[int, int] | None = None,
        max_gates: int = MAX_GATES,
        protect: bool = True,
    ) -> QuantumCircuit:
        """Build one circuit for ``exp(-i * time * H)``, of H, S, Sdg, CX and Rz gates.

        A device with fractional gates also gets RZZ and X, and Qiskit's router may add swaps.

        Args:
            time: The time, a number or a parameter.
            num_steps: The qDRIFT samples; where a product formula takes part, its Trotter steps.
            seed: Fixes the samples.
            sampling: ``"iid"`` for independent qDRIFT samples; ``"systematic"`` for samples that
                are spread evenly; ``"trotter1"``, ``"trotter2"`` or ``"trotter4"`` for a Trotter
                formula of that order; ``"hybrid"`` or a :class:`Hybrid` for a partially randomized
                formula.
            controls: For a controlled evolution, the value that each control qubit must have;
                or ``BOTH_WAYS``, to evolve forward where it is 0 and backward where it is 1.
                Controls are qubits on which H does not act, or lie past its last.
            max_gates: The limit on the gates; for :meth:`circuits`, on those of all together.
            protect: Put tiny rotations between barriers, if losing them to Qiskit's optimizer could
                add more than 1% to a predicted error; and a barrier in any swap, which it would
                turn into a relabelling of the output qubits.

        Raises:
            ValueError: If an argument is invalid, a group does not commute, or the circuit would
                be over the limit.
        """
        options: dict[str, Any] = {"sampling": sampling, "controls": controls, "protect": protect}
        return self.circuits(time, num_steps, 1, seed, max_gates=max_gates, **options)[0]

    @shows_progress("Building the circuits")
    def circuits(
        self,
        time: Time,
        num_steps: int,
        count: int,
        seed: Seed = None,
        *,
        sampling: SamplingLike = "iid",
        controls: Mapping[int, int] | None = None,
        max_gates: int = MAX_GATES,
        protect: bool = True,
        request: Problem | None = None,
    ) -> list[QuantumCircuit]:
        """Build ``count`` independent circuits as :meth:`circuit` does, within ``max_gates``.

        With the problem that the steps were found for as ``request``, only its error is protected.
        """
        time, rng, split = resolved_time(time), generator(seed), self.scheduler.split(sampling)
        num_steps = positive_integer("num_steps", num_steps)
        count = positive_integer("count", count)
        controls = checked_controls(controls or {}, self.steps.blocks)
        max_gates = positive_integer("max_gates", max_gates)
        self.steps.require_exact()
        if isinstance(time, float) and not time:
            return [QuantumCircuit(self.steps.width(controls)) for _ in range(count)]
        require_fit(self.steps, self.scheduler, num_steps, split, count, len(controls), max_gates)

        @cache
        def spare_distance() -> float:
            asked = (request.time, [request.question], request.controls) if request else None
            when, questions, exposing = asked or (float(time), _ANY_ERROR, controls)
            estimators = (self._estimator(when, each, sampling, exposing) for each in questions)
            return min(each.spare_distance(num_steps) for each in estimators)

        schedules = (self.scheduler.draw(num_steps, split, rng).merged() for _ in range(count))
        spare = spare_distance if protect else None
        return [build_circuit(self.steps, each, time, controls, spare) for each in schedules]

    def summary(self) -> dict[str, Any]:
        """Return the main figures by name."""
        names = ("num_qubits", "num_terms", "num_groups", "grouping", "variance")
        found = {name: getattr(self, name) for name in names}
        found |= {
            "l1_norm": self.hamiltonian.l1_norm,
            "improvement_factor": self.improvement_factor,
        }
        if self.steps.miss is not None:
            found["time"] = self.steps.miss.time
        if self.inputs.is_haar and not self.steps.blocks.is_rewritten:
            return found | {"improvement_limit": self.improvement_limit}
        return found | {"inputs": str(self.inputs)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Decomposition._from_contents, tuple(self._contents())

    def __repr__(self) -> str:
        return (
            f"<Decomposition of {self.num_terms:,} terms on {self.num_qubits} qubits into "
            f"{self.num_groups:,} groups ({self.grouping}), I_M = {self.improvement_factor:.4g}>"
        )

    def _repr_html_(self) -> str:
        return Table(("", ""), self.summary().items()).html()
