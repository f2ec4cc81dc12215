"""The decomposition itself."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.circuits.building import Time, build_circuit
from qiskit_avgdrift.circuits.pauli_steps import PauliSteps
from qiskit_avgdrift.circuits.program import Resources
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.decomposition import storage
from qiskit_avgdrift.decomposition.probabilities import Weights, probabilities_for
from qiskit_avgdrift.decomposition.protection import least_protected_angle
from qiskit_avgdrift.decomposition.resources import expected_resources, require_fit
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.grouping.given import given_groups
from qiskit_avgdrift.options import MAX_GATES, as_weights
from qiskit_avgdrift.pauli import OperatorLike, PauliSum, as_pauli_sum
from qiskit_avgdrift.prediction.errors import Prediction, as_target
from qiskit_avgdrift.prediction.operator_norms import block_norms, operator_norm
from qiskit_avgdrift.prediction.predictor import Predictor
from qiskit_avgdrift.prediction.variance import least_variance, partition_variance, variance
from qiskit_avgdrift.sampling import SamplingLike, Scheduler
from qiskit_avgdrift.states.inputs import Inputs
from qiskit_avgdrift.support.checks import Seed, finite_number, generator, positive_integer
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.tables import Table

_MAX_CONTROLS = 20


class Decomposition:
    r"""A Hamiltonian :math:`H = c I + \sum_j H_j`, with a probability :math:`p_j` for each group.

    Make one with :func:`group_hamiltonian`, :meth:`from_groups` or :meth:`load`. Norms are
    normalized, :math:`\|A\|^2 = \mathrm{tr}(A^\dagger A) / 2^n`, and leave out the constant.

    Attributes:
        probabilities: The probability of each group.
        grouping: The name of the strategy, or ``"given"`` for a user's groups.
    """

    def __init__(
        self, steps: Steps, probabilities: np.ndarray, grouping: str, inputs: Inputs | None = None
    ) -> None:
        self.steps, self.probabilities, self.grouping = steps, probabilities, grouping
        # Decompositions are cached and shared, so no caller may change one.
        self.probabilities.flags.writeable = False
        self.scheduler = Scheduler(probabilities, steps.arrange)
        self.inputs = inputs or Inputs(self.num_qubits)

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
        return cls(PauliSteps(blocks), probabilities_for(blocks, weights), "given")

    @classmethod
    def load(cls, path: PathLike) -> Decomposition:
        """Read a file written by :meth:`save`.

        Raises:
            ValueError: If the file is of another kind, damaged, or from a later release.
        """
        return cls(*storage.read(path))

    def save(self, path: PathLike) -> None:
        """Write the decomposition to an ``.npz`` archive at exactly this path, atomically."""
        storage.write(path, self.steps, self.probabilities, self.grouping)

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
        """The groups, each made when asked for. They sum to H without its identity term."""
        return _Groups(self.steps.blocks)

    @cached_property
    def variance(self) -> float:
        r""":math:`V = \sum_j \|H_j\|^2 / p_j - \|H\|^2`."""
        return variance(self.steps.blocks, self.probabilities)

    @cached_property
    def improvement_factor(self) -> float:
        """:math:`I_M`: the variance of term-by-term qDRIFT over this one, the saving in steps."""
        return self._improvement(self.variance)

    @cached_property
    def improvement_limit(self) -> float:
        """The :math:`I_M` that no partition into groups of Rz depth one can pass.

        Where groups share terms, it is the limit for such groups.
        """
        overlap = self.steps.blocks.shares is not None
        return self._improvement(least_variance(self.hamiltonian, overlap=overlap))

    def _improvement(self, reached: float) -> float:
        coeffs = self.hamiltonian.coeffs
        single = partition_variance(np.abs(coeffs[coeffs != 0]))
        return single / reached if reached else math.inf if single else 1.0

    def infidelity_bound(self, time: float, num_steps: int) -> float:
        """Return :math:`t^2 V / N`, which bounds the Haar-averaged infidelity of iid draws."""
        return self.predict(time, num_steps).infidelity

    def signal_error_bound(self, time: float, num_steps: int) -> float:
        """Return :math:`t^2 V / 2N`, which bounds the Haar-averaged signal error of iid draws."""
        return self.predict(time, num_steps).signal_error

    def diamond_bound(self, time: float, num_steps: int) -> float:
        r"""Return the worst-case error of iid draws, to leading order in :math:`t / N`.

        It is :math:`(2 t^2 / N) (\sum_j \|H_j\|_\infty^2 / p_j + \|H\|_\infty^2)` in the diamond
        norm. A norm that is too costly to find is replaced by the l1 norm, which is never less.
        """
        time, num_steps = finite_number("time", time), positive_integer("num_steps", num_steps)
        return 2 * time * time * self._worst_case_moment / num_steps

    @cached_property
    def _worst_case_moment(self) -> float:
        norms = block_norms(self.steps.blocks)
        whole = min(operator_norm(self.hamiltonian), norms.sum())
        return float(norms @ (norms / self.probabilities) + whole**2)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.steps, self.scheduler, self.variance)

    def error_curve(
        self, time: float, sampling: SamplingLike = "iid"
    ) -> Callable[[int], Prediction]:
        """Return :meth:`predict` as a function of the number of steps alone."""
        return self._predictor.curve(finite_number("time", time), self.scheduler.split(sampling))

    def predict(self, time: float, num_steps: int, sampling: SamplingLike = "iid") -> Prediction:
        """Return the Haar-averaged errors: bounds for ``"iid"``, estimates for other samplings."""
        return self.error_curve(time, sampling)(positive_integer("num_steps", num_steps))

    def steps_for(
        self,
        time: float,
        *,
        infidelity: float | None = None,
        signal_error: float | None = None,
        sampling: SamplingLike = "iid",
    ) -> int:
        """Return the number of steps at which :meth:`predict` meets one of the two targets.

        Raises:
            ValueError: If not exactly one positive target is given, or the time is a parameter.
        """
        target, time = as_target(infidelity, signal_error), numeric_time(time)
        return self._predictor.steps_for(time, self.scheduler.split(sampling), target)

    def resources(
        self, num_steps: int, sampling: SamplingLike = "iid", *, controlled: bool = False
    ) -> Resources:
        """Estimate the Rz depth, Rz count and two-qubit count of a circuit without building it."""
        num_steps, split = positive_integer("num_steps", num_steps), self.scheduler.split(sampling)
        controls = {self.num_qubits: 1} if controlled else {}
        return expected_resources(
            self.steps,
            self.scheduler,
            num_steps,
            split,
            controls,
            max(64, 30_000 // max(16, self.num_qubits)),
        )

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
        """Draw one circuit for ``exp(-i * time * H)``, of H, S, Sdg, CX and Rz gates.

        Args:
            time: The time, a number or a parameter.
            num_steps: The number of draws, or of repetitions where a product formula takes part.
            seed: Fixes the draws.
            sampling: ``"iid"``, ``"systematic"``, ``"hybrid"``, ``"trotter1"``, ``"trotter2"`` or
                a :class:`Hybrid`.
            controls: For a controlled evolution, the value that each control qubit must have.
                Controls are qubits on which H does not act, or lie past its last.
            max_gates: The limit on the circuit's size.
            protect: Put tiny rotations between barriers, if losing them to Qiskit's optimizer would
                add more than 1% to the predicted infidelity.

        Raises:
            ValueError: If an argument is invalid, a group does not commute, or the circuit would
                be over the limit.
        """
        options: dict[str, Any] = {"sampling": sampling, "controls": controls, "protect": protect}
        return self.circuits(time, num_steps, 1, seed, max_gates=max_gates, **options)[0]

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
    ) -> list[QuantumCircuit]:
        """Draw ``count`` independent circuits as :meth:`circuit` does; the limit is on them all."""
        time, rng, split = _resolved(time), generator(seed), self.scheduler.split(sampling)
        num_steps = positive_integer("num_steps", num_steps)
        count, controls = positive_integer("count", count), self._checked(controls or {})
        max_gates = positive_integer("max_gates", max_gates)
        self.steps.require_exact()
        if isinstance(time, float) and not time:
            return [QuantumCircuit(self.steps.width(controls)) for _ in range(count)]
        require_fit(self.steps, self.scheduler, num_steps, split, count, len(controls), max_gates)
        circuits, error = [], cache(lambda: self.predict(time, num_steps, sampling).infidelity)
        for _ in range(count):
            schedule, angle = self.scheduler.draw(num_steps, split, rng).merged(), math.inf
            if protect and isinstance(time, float):
                angle = least_protected_angle(
                    self.steps.blocks, schedule, time, len(controls), error
                )
            circuits.append(build_circuit(self.steps, schedule, time, controls, angle))
        return circuits

    def _checked(self, controls: Mapping[int, int]) -> Mapping[int, int]:
        if len(controls) > _MAX_CONTROLS:
            raise ValueError(f"at most {_MAX_CONTROLS} controls: each one doubles the rotations")
        for qubit, value in controls.items():
            if not isinstance(qubit, int | np.integer) or qubit < 0 or value not in (0, 1):
                raise ValueError(f"controls must map qubit numbers to 0 or 1, not {controls!r}")
            if qubit < self.num_qubits and self.hamiltonian.support()[qubit]:
                raise ValueError(f"qubit {qubit} cannot be a control: the Hamiltonian acts on it")
        return controls

    def summary(self) -> dict[str, Any]:
        """Return the main figures by name."""
        names = ("num_qubits", "num_terms", "num_groups", "grouping", "variance")
        figures = {name: getattr(self, name) for name in names}
        figures["l1_norm"] = self.hamiltonian.l1_norm
        figures["improvement_factor"] = self.improvement_factor
        figures["improvement_limit"] = self.improvement_limit
        return figures

    def __reduce__(self) -> tuple[Any, ...]:
        return Decomposition, (self.steps, self.probabilities, self.grouping, self.inputs)

    def __repr__(self) -> str:
        return (
            f"<Decomposition of {self.num_terms:,} terms on {self.num_qubits} qubits into "
            f"{self.num_groups:,} groups ({self.grouping}), I_M = {self.improvement_factor:.4g}>"
        )

    def _repr_html_(self) -> str:
        return Table(("", ""), self.summary().items()).html()


class _Groups(Sequence[SparsePauliOp]):
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self._blocks[chosen].to_sparse_pauli_op()


def _resolved(time: Time) -> Time:
    """Return a time as a float, unless it has unbound parameters."""
    if isinstance(time, ParameterExpression):
        if time.parameters:
            return time
        time = time.numeric()
    return finite_number("time", time)


def numeric_time(time: Time) -> float:
    """Return a time as a float, or raise ``ValueError`` with why an error target needs one."""
    time = _resolved(time)
    if isinstance(time, ParameterExpression):
        raise ValueError(
            "an error target needs a numeric time, since the number of steps grows with it: "
            f"bind {time} first, or give num_steps"
        )
    return time
