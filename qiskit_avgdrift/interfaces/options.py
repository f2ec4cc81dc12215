"""The one record of options, shared by ``AvgDrift``, the plugin, the planner and the command."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from qiskit_avgdrift.errors.estimates import Target, as_target
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import question_of
from qiskit_avgdrift.methods.probabilities import as_weights
from qiskit_avgdrift.methods.strategy import GROUPINGS, ORBITALS, Strategy
from qiskit_avgdrift.operators.fermions.factorization import Factorization
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.operators.fermions.sectors import Electrons, as_electrons
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import GivenState, as_state
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import Hybrid, as_sampling, sampling_settings
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import generator, one_of, positive_integer, positive_number
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.synthesis.costs import Cost, as_cost
from qiskit_avgdrift.synthesis.coupling import pairs_of
from qiskit_avgdrift.synthesis.device import LAYOUTS, ROUTINGS, Device
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.frames.aim import EDITION
from qiskit_avgdrift.synthesis.hardware import Hardware

#: A plan chooses these, unless its user does.
MAY_BE_FIXED = ("shift", "orbitals")
#: The target when neither steps nor a target are given.
DEFAULT_INFIDELITY = 1e-2
BUDGET_AND_TARGET = "give a budget or an error target, not both: a budget gets its least error"
_OF_STRATEGY = (
    "grouping",
    "weights",
    "sampling",
    "effort",
    "shift",
    "orbitals",
    "factorization",
    "fold",
)
_Check = Callable[[str, Any], Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _as_seed(seed: Any) -> int:
    rng = generator(seed)
    return int(rng.integers(2**63) if isinstance(seed, np.random.Generator) else seed)


class NoElectrons(ValueError):
    """The Hartree-Fock state is named, and the number of electrons is not known."""


class PlannedFor(NamedTuple):
    """What a plan counted its steps for: a digest of the gate and the groups, and the target.

    Where no options describe the plan's method, the digest starts with the label of its family.
    """

    digest: str
    name: str
    value: float

    @classmethod
    def of(cls, problem: Problem, options: Options) -> PlannedFor:
        """Return the record of a problem, and of the options that decide its error."""
        decisive = options.key(option_names("shapes"))
        described = (problem.hamiltonian.fingerprint(), problem.time, problem.question)
        if options.device.saves_gates:
            # Steps that were counted for another order of the blocks are found again.
            decisive = (decisive, EDITION)
        digest = hashlib.sha256(repr((described, decisive)).encode()).hexdigest()
        return cls(digest[:32], *problem.question.target)

    @property
    def family(self) -> str | None:
        """The label of the family that makes the method, if the options do not."""
        return self.digest.rpartition(":")[0] or None

    def by(self, family: str | None) -> PlannedFor:
        """Return the record for a method that a family makes, if one does."""
        return self._replace(digest=f"{family}:{self.digest}") if family else self

    @classmethod
    def read(cls, given: Any) -> PlannedFor:
        """Read the record back from a synthesis's settings."""
        if not isinstance(given, list | tuple) or len(given) != len(cls._fields):
            raise ValueError("planned_for comes from a plan's synthesis, and cannot be made up")
        return cls(*given)


def _among(choices: Collection[str]) -> _Check:
    return lambda name, value: one_of(name, value, choices)


def _read_by(reader: Callable[[Any], Any]) -> _Check:
    return lambda _name, value: reader(value)


def _option(default: Any, check: _Check, *roles: str) -> Any:
    """Declare an option.

    Its roles say where it counts: it sets the circuit's ``"length"``; it ``"shapes"`` the
    decomposition; the planner has it ``"chosen"``; it is ``"always"`` listed in the settings.
    """
    return dataclasses.field(default=default, metadata={"check": check, "roles": roles})


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """How to compile an evolution. :class:`AvgDrift` and :func:`group_hamiltonian` explain each.

    Raises:
        ValueError: If an option is invalid, or more than one sets the number of steps.
    """

    num_steps: int | None = _option(None, positive_integer, "length", "chosen")
    infidelity: float | None = _option(None, positive_number, "length")
    signal_error: float | None = _option(None, positive_number, "length")
    budget: float | None = _option(None, positive_number, "length")
    grouping: str = _option("sorted", _among(GROUPINGS), "shapes", "chosen", "always")
    weights: str | np.ndarray = _option("hs", _read_by(as_weights), "shapes", "chosen", "always")
    sampling: str | Hybrid = _option("iid", _read_by(as_sampling), "shapes", "chosen", "always")
    seed: int | None = _option(None, _read_by(_as_seed), "always")
    cost: Cost = _option("rz_depth", _read_by(as_cost), "shapes", "always")
    effort: float = _option(1.0, positive_number, "shapes", "always")
    coupling_map: np.ndarray | None = _option(None, _read_by(pairs_of), "shapes")
    max_gates: int = _option(MAX_GATES, positive_integer, "always")
    protect: bool = _option(True, _read_by(bool), "always")
    state: str | GivenState = _option("haar", _read_by(as_state), "shapes")
    electrons: Electrons | None = _option(None, _read_by(as_electrons), "shapes")
    spin_order: str = _option("interleaved", _among(SPIN_ORDERS), "shapes")
    shift: bool = _option(True, _read_by(bool), "shapes", "chosen")
    orbitals: str = _option("given", _among(ORBITALS), "shapes", "chosen")
    factorization: Factorization = _option(
        Factorization(), _read_by(Factorization.of), "shapes", "chosen"
    )
    fold: bool | None = _option(None, _read_by(bool), "shapes")
    backend: Hardware | None = _option(None, _read_by(Hardware.of), "shapes")
    layout: str | None = _option(None, _among(LAYOUTS), "shapes")
    routing: str | None = _option(None, _among(ROUTINGS), "shapes")
    fit: bool = _option(False, _read_by(bool))
    budget_cost: Cost | None = _option(None, _read_by(as_cost), "chosen")
    planned_for: PlannedFor | None = _option(None, _read_by(PlannedFor.read), "chosen")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))
        if (
            sum(each is not None for each in (self.num_steps, self.infidelity, self.signal_error))
            > 1
        ):
            raise ValueError("give only one of num_steps, infidelity and signal_error")
        if self.budget is not None and (self.infidelity or self.signal_error):
            raise ValueError(BUDGET_AND_TARGET)
        if self.budget is not None and self.routing == "qiskit" and not self.can_pin_swaps:
            raise ValueError(
                "a budget takes routing='qiskit' only with a free layout, on a backend of CX, CZ "
                "or ECR gates: leave routing out"
            )
        if self.fit and self.num_steps is not None:
            raise ValueError("fit=True finds the length for a target, so it takes no num_steps")
        if self.state == "hartree_fock" and self.electrons is None:
            raise NoElectrons("state='hartree_fock' needs the number of electrons: give electrons")

    machine = former_member()
    request = former_member()
    __setstate__ = former_member()

    @classmethod
    def of(cls, given: Mapping[str, Any], allowed: Collection[str] | None = None) -> Options:
        """Make the record from a user's keywords; raise ``TypeError`` if one is not allowed."""
        allowed = option_names() if allowed is None else allowed
        if unknown := sorted(set(given).difference(allowed)):
            raise TypeError(f"unknown option {unknown[0]!r}; known: {', '.join(allowed)}")
        return cls(**given)

    def replace(self, **changes: Any) -> Options:
        """Return a changed copy. New steps, a target or a budget take the place of the old."""
        lengths = option_names("length")
        is_new = set(lengths) & set(changes)
        cleared: dict[str, Any] = dict.fromkeys([*lengths, "planned_for"]) if is_new else {}
        return dataclasses.replace(self, **cleared | changes)

    @property
    def target(self) -> Target | None:
        """The error to meet; None where the number of steps or a budget is given."""
        if self.num_steps is not None or self.budget is not None:
            return None
        is_given = self.infidelity or self.signal_error
        return as_target(self.infidelity if is_given else DEFAULT_INFIDELITY, self.signal_error)

    @property
    def unit(self) -> Cost:
        """What the budget counts. A plan may have shaped the groups for another cost."""
        return self.budget_cost or self.cost

    @property
    def can_pin_swaps(self) -> bool:
        """Whether the swaps of Qiskit's router can be written into a circuit, and counted."""
        is_free = self.coupling_map is None and self.layout != "given"
        return is_free and (self.backend is None or self.backend.native == "cx")

    @property
    def device(self) -> Device:
        """What circuits are built for, and what they cost there."""
        device = Device(self.cost, self.backend, self.coupling_map, self.layout, self.routing)
        # Our own swaps bring every qubit home, so the gates around an evolution need no more.
        needs_own = self.budget is not None and device.is_routed and self.routing is None
        return dataclasses.replace(device, routing="own") if needs_own else device

    @property
    def strategy(self) -> Strategy:
        """How to cut the Hamiltonian. Without given steps, terms that all commute make one."""
        own = {name: getattr(self, name) for name in _OF_STRATEGY}
        return Strategy(self.device, **own, joins_commuting=self.num_steps is None)

    def following(self, strategy: Strategy) -> Options:
        """Return the options whose :attr:`strategy` is another."""
        own = {name: getattr(strategy, name) for name in _OF_STRATEGY}
        is_other = self.budget is not None and self.unit != strategy.device.cost
        return self.replace(
            **own, **vars(strategy.device), budget_cost=self.unit if is_other else None
        )

    def inputs(self, num_qubits: int) -> Inputs:
        """Return the inputs on which the target must hold."""
        return Inputs.of(num_qubits, self.state, self.electrons, self.spin_order)

    def system(self, terms: PauliSum) -> System:
        """Return a Hamiltonian with those inputs."""
        return System.of(terms, self.state, self.electrons, self.spin_order)

    def problem(
        self, terms: PauliSum, time: float, controls: Mapping[int, int] | None = None
    ) -> Problem:
        """Return the problem of an evolution, with the target given or that of a plan."""
        usual = ("", "infidelity", DEFAULT_INFIDELITY)
        question = question_of(self.target or Target(*(self.planned_for or usual)[1:]))
        return Problem(self.system(terms), time, question, controls or {}, self.budget)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that make an equal record, as data that JSON can hold."""
        settings = self.target.keywords if self.target else {}
        for field in dataclasses.fields(self):
            value = _plain(getattr(self, field.name))
            if "always" in field.metadata["roles"] or value != _plain(field.default):
                settings[field.name] = value
        return settings

    def key(self, names: Collection[str]) -> tuple:
        """Return a hashable value that two records share when they agree on these options."""
        values = (getattr(self, name) for name in names)
        values = (each.amplitudes if isinstance(each, GivenState) else each for each in values)
        return tuple(
            (each.shape, hashlib.sha256(each.tobytes()).digest())
            if isinstance(each, np.ndarray)
            else each
            for each in values
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Cost):
        return {name: weight for name, weight in value._asdict().items() if weight}
    if isinstance(value, PlannedFor):
        return list(value)
    if isinstance(value, Hybrid):
        return sampling_settings(value)
    if isinstance(value, GivenState | Factorization | Hardware):
        return value.settings
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value


def option_names(role: str | None = None) -> list[str]:
    """Return the names of all options, or of those with one of the roles of :func:`_option`."""
    fields = dataclasses.fields(Options)
    return [field.name for field in fields if role is None or role in field.metadata["roles"]]


def left_to_the_planner() -> list[str]:
    """Return the options that a plan chooses, and that its user cannot fix."""
    return [name for name in option_names("chosen") if name not in MAY_BE_FIXED]


def lists_options(names: Collection[str]) -> Callable[[_Function], _Function]:
    """Show options by name, in place of ``**options``, to ``help`` and to notebooks."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        listed = [
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for field in dataclasses.fields(Options)
            if field.name in names and field.name not in signature.parameters
        ]
        function.__dict__["__signature__"] = signature.replace(parameters=[*own, *listed])
        return function

    return decorate
