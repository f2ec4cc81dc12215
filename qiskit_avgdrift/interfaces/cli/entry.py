"""The entry point, where bad input becomes one line and exit status 2."""

import gc
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import click

from qiskit_avgdrift import __version__


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Imports and compilation make many objects and little garbage, so searching wastes seconds."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


with _collecting_rarely():
    from qiskit.exceptions import QiskitError

    from qiskit_avgdrift.interfaces.cli.analyze import analyze
    from qiskit_avgdrift.interfaces.cli.compile import compile_command
    from qiskit_avgdrift.interfaces.cli.correlator import correlator
    from qiskit_avgdrift.interfaces.cli.dynamics import dynamics
    from qiskit_avgdrift.interfaces.cli.energy import energy
    from qiskit_avgdrift.interfaces.cli.estimate import estimate
    from qiskit_avgdrift.interfaces.cli.help_text import HAMILTONIAN, Group
    from qiskit_avgdrift.interfaces.cli.output import say
    from qiskit_avgdrift.interfaces.cli.plan import plan_command
    from qiskit_avgdrift.interfaces.cli.reproduce import reproduce
    from qiskit_avgdrift.interfaces.cli.samples import samples
    from qiskit_avgdrift.interfaces.cli.simulate import simulate
    from qiskit_avgdrift.support.first_use import announce_compilation
    from qiskit_avgdrift.support.progress import progress


@click.group(
    cls=Group,
    commands=[
        plan_command,
        compile_command,
        dynamics,
        correlator,
        samples,
        energy,
        estimate,
        analyze,
        simulate,
        reproduce,
    ],
    epilog=HAMILTONIAN,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__)
@click.pass_context
def avgdrift(context: click.Context) -> None:
    """Plan, compile and run quantum circuits for Hamiltonian simulation.

    Give a Hamiltonian, what you want to compute, and the error that you can accept. avgdrift
    compares Trotter formulas, qDRIFT over groups of commuting terms, and partially randomized
    formulas, and builds the cheapest circuits that it expects to meet that error.

    Start with ``plan`` to compare the methods for exp(-iHt), with ``dynamics`` for observables
    after a quench, or with ``energy`` for a ground energy. ``avgdrift COMMAND --help`` explains
    each command.

    For example::

        avgdrift plan heisenberg:4 --time 1 --infidelity 1e-3
        avgdrift dynamics ising:4 --times 0:1:5 --observable "Z1 Z2"
        avgdrift energy H2 --precision 0.01 --seed 1
    """
    context.with_resource(progress(f"avgdrift {context.invoked_subcommand}"))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is None:
        announce_compilation()
    with warnings.catch_warnings(), _collecting_rarely():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return avgdrift.main(arguments, "avgdrift", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.ClickException as error:
            _say("error", error.format_message())
        except click.Abort as error:
            # Click takes the end of any file for the end of the keyboard's input.
            if isinstance(error.__cause__, EOFError):
                _say("error", f"a file ended too early ({error.__cause__})")
                return 2
            click.echo("avgdrift: interrupted", err=True)
            return 130
        except (ValueError, OSError, MemoryError, ImportError, RuntimeError, QiskitError) as error:
            _say("error", str(error) or type(error).__name__)
    return 2


def _say(kind: str, message: object) -> None:
    say(f"avgdrift: {kind}: {' '.join(str(message).split())}", err=True)
