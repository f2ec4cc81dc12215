"""Options that several commands share, and what they describe."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from qiskit_avgdrift.circuits.costs import COSTS, Cost, as_cost
from qiskit_avgdrift.decomposition import GROUPINGS, Decomposition, group_hamiltonian
from qiskit_avgdrift.decomposition.storage import is_decomposition
from qiskit_avgdrift.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.hamiltonians.sources import Source, read_source
from qiskit_avgdrift.sampling import SAMPLINGS, Hybrid
from qiskit_avgdrift.support.checks import finite_number, positive_number

COUNT = click.IntRange(min=1)
_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_SOURCE_KEYS = (
    "basis",
    "charge",
    "spin",
    "frozen_core",
    "active_space",
    "align_orbitals",
    "max_cycles",
    "spin_order",
)


def _together(*decorators: _Decorator) -> _Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _checked(check: Callable[[str, Any], float]) -> Callable[..., float | None]:
    """Refuse a bad number before any long work starts."""
    return lambda _context, option, value: None if value is None else check(option.opts[-1], value)


def _read_cost(_context: Any, _option: Any, text: str) -> Cost:
    if "=" not in text:
        return as_cost(text)
    try:
        weights = {key: float(value) for key, value in (p.split("=") for p in text.split(","))}
    except ValueError as error:
        raise click.BadParameter("write weights as rz_depth=1,two_qubit=0.1") from error
    return as_cost(weights)


hamiltonian = _together(
    click.argument("hamiltonian"),
    click.option("--basis", help="A molecule's basis set; sto-3g if not given."),
    click.option("--charge", type=int, help="A molecule's net charge."),
    click.option("--spin", type=int, help="A molecule's unpaired electrons."),
    click.option("--frozen-core", is_flag=True, default=None, help="Freeze the noble-gas cores."),
    click.option("--active-space", type=(int, int), help="Active electrons and orbitals."),
    click.option(
        "--align-orbitals",
        is_flag=True,
        default=None,
        help="Align degenerate orbitals with the axes.",
    ),
    click.option("--max-cycles", type=COUNT, help="The limit on SCF iterations."),
    click.option("--spin-order", type=click.Choice(SPIN_ORDERS), help="Interleaved if not given."),
    click.option(
        "-t",
        "--time",
        type=float,
        callback=_checked(finite_number),
        help="The time; one over the l1 norm if not given.",
    ),
    click.option(
        "--cost",
        default="rz_depth",
        callback=_read_cost,
        help=f"One of {', '.join(COSTS)}; or weights, as rz_depth=1,two_qubit=0.1.",
    ),
    click.option(
        "--effort",
        default=1.0,
        callback=_checked(positive_number),
        help="Scales the grouping's search.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print JSON in place of a table."),
)
target = _together(
    click.option(
        "--infidelity",
        type=float,
        callback=_checked(positive_number),
        help="The target for the average infidelity.",
    ),
    click.option(
        "--signal-error",
        type=float,
        callback=_checked(positive_number),
        help="The target for the average signal error.",
    ),
)
method = _together(
    click.option(
        "-n",
        "--steps",
        "--num-steps",
        "steps",
        type=COUNT,
        help="The number of steps, in place of a target.",
    ),
    target,
    click.option(
        "--grouping", type=click.Choice(GROUPINGS), default="sorted", help="How to group."
    ),
    click.option(
        "--weights",
        type=click.Choice(["hs", "op"]),
        default="hs",
        help="The norm that sets the probabilities.",
    ),
    click.option("--sampling", type=click.Choice(SAMPLINGS), default="iid", help="How to draw."),
    click.option("--head", type=click.IntRange(min=0), help="Hybrid: the groups in the formula."),
    click.option("--order", type=click.IntRange(1, 2), help="Hybrid: the formula's order."),
    click.option("--draws", type=COUNT, help="Hybrid: the draws in each repetition."),
)
seed = click.option("--seed", type=click.IntRange(min=0), help="Fixes the draws.")
scheduler = click.option("--scheduler", help="The address of a Dask scheduler to run on.")


def given(*names: str) -> list[str]:
    """Return the flags, among the named options, that the user typed."""
    context = click.get_current_context()
    typed = click.core.ParameterSource.COMMANDLINE
    return [f"--{n.replace('_', '-')}" for n in names if context.get_parameter_source(n) == typed]


class Job:
    """The Hamiltonian, time and method that the shared options ask for.

    Attributes:
        saved: The decomposition, where the source is a saved one.
        sampling: How to draw.
        length: The steps or the target, as a keyword of ``AvgDrift``; empty if neither was given.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        keys = {"steps": "num_steps", "infidelity": "infidelity", "signal_error": "signal_error"}
        self.length = {key: options[name] for name, key in keys.items() if options.get(name)}
        if len(self.length) > 1:
            raise click.UsageError(f"give only one of {' and '.join(given(*keys))}")
        self.sampling: str | Hybrid = options.get("sampling", "iid")
        split = {k: options[k] for k in ("head", "order", "draws") if options.get(k) is not None}
        if split and self.sampling != "hybrid":
            raise click.UsageError(f"--{next(iter(split))} needs --sampling hybrid")
        if split:
            self.sampling = Hybrid(**split)

        name, self.saved = options["hamiltonian"], None
        if is_decomposition(name):
            if flags := given(
                *_SOURCE_KEYS,
                *(["grouping", "weights", "cost", "effort"] * ("grouping" in options)),
            ):
                raise click.UsageError(f"{flags[0]} cannot change the saved decomposition {name}")
            self.saved = Decomposition.load(name)
            source = Source(self.saved.hamiltonian)
        else:
            source = read_source(
                name, **{k: options[k] for k in _SOURCE_KEYS if options[k] is not None}
            )
        self.terms, self.electrons = source
        self.time: float = options["time"]
        if self.time is None:
            self.time = 1 / (self.terms.l1_norm or 1.0)

    def decomposition(self, coupling_map: Any = None) -> Decomposition:
        """Return the saved decomposition, or group the Hamiltonian."""
        shaping = {key: self.options[key] for key in ("grouping", "weights", "cost", "effort")}
        return self.saved or group_hamiltonian(self.terms, coupling_map=coupling_map, **shaping)

    def steps(self, decomposition: Decomposition, **default: Any) -> int:
        """Return the steps that were given or that the target needs; ``default`` if neither was."""
        length = self.length or default
        return length.get("num_steps") or decomposition.steps_for(
            self.time, sampling=self.sampling, **length
        )
