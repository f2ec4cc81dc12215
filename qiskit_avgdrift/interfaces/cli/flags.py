"""Options that several commands share, and what they describe."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import click

from qiskit_avgdrift.hamiltonians.sources import Source, read_source
from qiskit_avgdrift.interfaces.cli import devices
from qiskit_avgdrift.interfaces.cli.sources import SOURCE_KEYS, source_options
from qiskit_avgdrift.interfaces.grouping import decomposition_of
from qiskit_avgdrift.interfaces.options import Options, option_names
from qiskit_avgdrift.methods.decomposition.storage import is_decomposition
from qiskit_avgdrift.methods.strategy import GROUPINGS, ORBITALS
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.operators.fermions.sectors import Electrons, as_electrons
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SAMPLINGS, Hybrid
from qiskit_avgdrift.support.checks import finite_number, positive_number
from qiskit_avgdrift.synthesis.costs import COSTS, Cost, as_cost
from qiskit_avgdrift.synthesis.hardware import Hardware

COUNT = click.IntRange(min=1)
_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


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


def _read_electrons(_context: Any, _option: Any, text: str | None) -> Electrons | None:
    if text is None:
        return None
    if not re.fullmatch(r"\s*\d+\s*(,\s*\d+\s*)?", text):
        raise click.BadParameter("write a number, or alpha and beta as 5,4")
    counts = [int(count) for count in text.split(",")]
    return as_electrons(counts if len(counts) > 1 else counts[0])


hamiltonian = _together(
    source_options,
    click.option(
        "--spin-order",
        type=click.Choice(SPIN_ORDERS),
        help="The order of spin orbitals on qubits: alpha and beta alternating, or all alpha "
        "first. By default they are interleaved.",
    ),
    click.option(
        "-t",
        "--time",
        type=float,
        callback=_checked(finite_number),
        help="The evolution time t. By default it is 1 / lambda, where lambda is the l1 norm of "
        "the Hamiltonian's coefficients.",
    ),
    click.option(
        "--cost",
        default="rz_depth",
        callback=_read_cost,
        help=f"The resource to minimize: {', '.join(COSTS)}, or a weighted sum such as "
        "``rz_depth=1,two_qubit=0.1``.",
    ),
    click.option(
        "--effort",
        default=1.0,
        callback=_checked(positive_number),
        help="Scale the work spent on searching for circuits and on simulating their errors.",
    ),
    click.option(
        "--state",
        default="haar",
        help="The input state on which the error is estimated: ``haar`` for the average over all "
        "states, ``hartree_fock``, or a bitstring such as 0011, with qubit 0 rightmost.",
    ),
    click.option(
        "--electrons",
        callback=_read_electrons,
        help="The number of electrons in the input state, in total (10) or as alpha,beta "
        "(5,5). The circuits are then valid only for such states. Where the state needs "
        "it, the default is that of the molecule or file.",
    ),
    click.option(
        "--shift/--no-shift",
        default=True,
        help="Apply a symmetry shift (BLISS) if the number of electrons is known. Where the "
        "planner picks the method, it decides unless you give this flag.",
    ),
    click.option(
        "--orbitals",
        type=click.Choice(ORBITALS),
        default="given",
        help="Work in the given orbitals, or rotate into optimized ones and back. Where the "
        "planner picks the method, it decides unless you give this flag.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table."),
)
target = _together(
    click.option(
        "--infidelity",
        type=float,
        callback=_checked(positive_number),
        help="The target for the infidelity of the evolved state, averaged over random circuits.",
    ),
    click.option(
        "--signal-error",
        type=float,
        callback=_checked(positive_number),
        help="The target for the error of ``<exp(-iHt)>``, which a Hadamard test measures. It "
        "replaces ``--infidelity``.",
    ),
)
budget = click.option(
    "--budget",
    type=float,
    callback=_checked(positive_number),
    help="The most that a circuit may cost after routing, in the units of ``--cost``. It "
    "replaces the error target: the planner finds the least error within it.",
)
fractional_gates = click.option(
    "--fractional-gates/--no-fractional-gates",
    default=True,
    help="Use the backend's fractional RZZ gates, if it has them. Turn this off for error "
    "mitigation that does not support them.",
)
method = _together(
    click.option(
        "-n",
        "--steps",
        "--num-steps",
        "steps",
        type=COUNT,
        help="The number of qDRIFT samples or Trotter steps. It replaces the error target.",
    ),
    target,
    click.option(
        "--grouping",
        type=click.Choice(GROUPINGS),
        default="sorted",
        help="How to group the terms. ``sorted`` joins commuting terms of similar size, "
        "``overlap`` also lets groups share terms, ``packets`` is Morisaki and Fujii's "
        "grouping, ``single`` is plain qDRIFT, and ``factorized`` is a double factorization.",
    ),
    click.option(
        "--weights",
        type=click.Choice(["hs", "op"]),
        default="hs",
        help="The norm that sets each group's probability: Hilbert-Schmidt or operator norm.",
    ),
    click.option(
        "--sampling",
        type=click.Choice(SAMPLINGS),
        default="iid",
        help="How to apply the groups: by independent (``iid``) or evenly spread (``systematic``) "
        "qDRIFT samples, a partially randomized formula (``hybrid``), or a Trotter formula "
        "of order 1, 2 or 4.",
    ),
    click.option(
        "--head",
        type=click.IntRange(min=0),
        help="With ``--sampling hybrid``, the number of groups in the deterministic part. By "
        "default it has those of more than average probability.",
    ),
    click.option(
        "--order",
        type=COUNT,
        help="With ``--sampling hybrid``, the Trotter order of the deterministic part: 1, 2 or 4. "
        "The default is 2.",
    ),
    click.option(
        "--draws",
        type=COUNT,
        help="With ``--sampling hybrid``, the number of qDRIFT samples in each Trotter step. By "
        "default it follows from the groups' probabilities.",
    ),
)
device = _together(
    click.option(
        "--backend",
        help="The device: a fake backend such as ``fake_torino``, or ``ibm_NAME`` from your saved "
        "IBM account. By default, all qubits are connected.",
    ),
    click.option(
        "--basis-gates",
        help="The device's basis gates, instead of ``--backend``. With a coupling map, the "
        "default is ``cx,rz,sx,x``.",
    ),
    click.option(
        "--coupling-map",
        help="The device's connectivity, instead of ``--backend``: ``line:N``, ``ring:N``, "
        "``grid:RxC``, or pairs such as ``0-1,1-2``.",
    ),
)
fit = click.option(
    "--fit",
    is_flag=True,
    help="For a lattice model, also try gates that are fitted variationally to this "
    "evolution. For a given initial state, the circuit is valid for that state only.",
)
seed = click.option(
    "--seed",
    type=click.IntRange(min=0),
    help="Make the random circuits and any simulated shots reproducible.",
)
run = click.option(
    "--run/--no-run",
    default=None,
    help="Run the circuits, or only print the plan. By default they run on an ideal simulator "
    "if there is no ``--backend``, and do not run if there is one.",
)
sampling = _together(
    click.option(
        "--budget",
        type=float,
        callback=_checked(positive_number),
        help="The most that a sampling circuit may cost after routing, in the units of "
        "``--cost``. For SQD the default is 300.",
    ),
    click.option(
        "--circuits",
        type=COUNT,
        help="The total number of sampling circuits. For SQD the default is 120 random circuits, "
        "or 8 Trotter circuits for a lattice model.",
    ),
)
details = click.option(
    "--details", is_flag=True, help="Print the whole plan instead of a few rows."
)
scheduler = click.option(
    "--scheduler",
    help="The address of a Dask scheduler to run on. By default the work runs on this machine.",
)


def for_a_state(command: click.Command, state: click.Option) -> click.Command:
    """Give a command with the ``hamiltonian`` flags its own ``--state``, and the cost two_qubit."""
    kept = (each for each in command.params if each.name not in ("time", "shift", "orbitals"))
    command.params = [state if each.name == "state" else each for each in kept]
    next(each for each in command.params if each.name == "cost").default = "two_qubit"
    return command


def given(*names: str) -> list[str]:
    """Return the flags, among the named options, that the user typed."""
    context = click.get_current_context()
    typed = click.core.ParameterSource.COMMANDLINE
    return [f"--{n.replace('_', '-')}" for n in names if context.get_parameter_source(n) == typed]


class NeedsElectrons(click.UsageError):
    """The state is Hartree-Fock, and neither the flags nor the source give the electrons."""


class Job:
    """The Hamiltonian, time and method that the shared options ask for.

    Attributes:
        options: The values of the command's flags.
        settings: The record of those that say how to compile.
        length: The steps, target or budget, as a keyword of ``AvgDrift``; empty if none was given.
        backend: The one that ``--backend`` names, if any.
        device: The arguments of ``transpile`` that describe the device, if the flags name one.
        saved: The decomposition, where the source is a saved one.
        terms: The Hamiltonian.
        electrons: Its numbers of electrons, where the source gives them.
        time: The time.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        keys = {"steps": "num_steps", "infidelity": "infidelity", "signal_error": "signal_error"}
        keys["budget"] = "budget"
        self.length = {key: options[name] for name, key in keys.items() if options.get(name)}
        if len(self.length) > 1:
            raise click.UsageError(f"give only one of {' and '.join(given(*keys))}")
        settings = {name: options[name] for name in option_names() if options.get(name) is not None}
        self.backend, self.device = devices.read_device(options if "basis_gates" in options else {})
        settings |= {"coupling_map": None, "backend": Hardware.described(**self.device)}
        settings |= self.length | {"sampling": _sampling(options)}
        as_state(settings["state"])

        name, self.saved = options["hamiltonian"], None
        if is_decomposition(name):
            self.saved = _saved(name, options)
            self.terms, inputs = self.saved.hamiltonian, self.saved.inputs
            self.electrons = inputs.sector and inputs.sector.electrons
            if not given("state"):
                settings["state"] = inputs.state or "haar"
            if inputs.sector is not None:
                settings |= {"electrons": self.electrons, "spin_order": inputs.sector.spin_order}
        else:
            self.terms, self.electrons = _read(name, options)
        if settings["state"] == "hartree_fock" and "electrons" not in settings:
            if self.electrons is None:
                raise NeedsElectrons(f"--state hartree_fock needs --electrons for {name}")
            settings["electrons"] = self.electrons
        self.settings = Options(**settings)
        self.settings.device.require_room(self.terms.num_qubits)
        self.sampling = self.settings.sampling
        if self.saved is not None:
            state = self.settings.inputs(self.terms.num_qubits).state
            self.saved = self.saved.for_state(state or "haar")
        self.time: float = options["time"]
        if self.time is None:
            miss = self.saved and self.saved.steps.miss
            self.time = miss.time if miss else 1 / (self.terms.l1_norm or 1.0)

    def decomposition(self, **default: Any) -> Decomposition:
        """Return the saved decomposition, or group the Hamiltonian; ``default`` as for steps."""
        settings = self.settings.replace(**self.length or default)
        return self.saved or decomposition_of(self.terms, settings)

    def steps(self, decomposition: Decomposition, **default: Any) -> int:
        """Return the steps that were given or that the target needs; ``default`` if neither was."""
        length = self.length or default
        return length.get("num_steps") or decomposition.steps_for(
            self.time, sampling=self.sampling, **length
        )


def _sampling(options: dict[str, Any]) -> str | Hybrid:
    sampling = options.get("sampling", "iid")
    split = {k: options[k] for k in ("head", "order", "draws") if options.get(k) is not None}
    if split and sampling != "hybrid":
        raise click.UsageError(f"--{next(iter(split))} needs --sampling hybrid")
    return Hybrid(**split) if split else sampling


def _saved(name: str, options: dict[str, Any]) -> Decomposition:
    """Load a decomposition. A command that would use its groups as they are cannot reshape them."""
    shaping = ["grouping", "weights", "cost", "effort", "shift", "orbitals", "spin_order"]
    if flags := given(*SOURCE_KEYS, *shaping * ("grouping" in options)):
        raise click.UsageError(f"{flags[0]} cannot change the saved decomposition {name}")
    saved = Decomposition.load(name)
    sector, electrons = saved.inputs.sector, options.get("electrons")
    if sector is not None and electrons not in (None, sector.electrons):
        raise click.UsageError(f"--electrons cannot change the saved decomposition {name}")
    return saved


def _read(name: str, options: dict[str, Any]) -> Source:
    chosen = {key: options[key] for key in SOURCE_KEYS if options[key] is not None}
    order = {"spin_order": options["spin_order"]} if options["spin_order"] else {}
    # These flags use the order of spins even where the source is already on qubits.
    if given("electrons", "orbitals") or options.get("grouping") == "factorized":
        return read_source(name, if_applicable=order, **chosen)
    return read_source(name, **chosen, **order)
