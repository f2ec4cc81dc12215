"""The layout of help screens: a description, examples, and options under headings.

Help is written in reStructuredText, which the manual renders as it is. A command's docstring ends
with ``For example::`` and a block of commands. A terminal gets the same text without the markup.
"""

import inspect
import re
from typing import Any

import click

#: The flags under each heading, in the order in which they are shown.
HEADINGS = {
    "What to compute": "--time --times --observable --source --retarded --fermionic --drive "
    "--protocol --total-spin --quick --syk --molecule --realizations",
    "Spectrum": "--frequencies --momenta --positions --window --symmetric",
    "Accuracy and cost": "--infidelity --signal-error --steps --error --metric --precision "
    "--stderr --budget --cost",
    "Input state": "--state --electrons --overlap --inputs --states",
    "Method": "--plan --grouping --weights --sampling --head --order --draws --shift --orbitals "
    "--fit --max-shot-factor --subspace-size --simulate --bounds-only --effort",
    "Device and gate set": "--backend --basis-gates --coupling-map --fractional-gates "
    "--optimization-level --max-layers --clifford-t --ancillas",
    "Circuits and shots": "--run --engine --circuits --shots --check --max-rounds --seed "
    "--max-gates --scheduler",
    "Output": "--output --save --plot --details --json --help",
    "Hamiltonian of a molecule": "--basis --charge --spin --frozen-core --active-space --ecp "
    "--frame --align-orbitals --follow-instability --max-cycles --spin-order",
    "Hamiltonian from a file": "--key --symmetry --tolerance --spin-orbitals --index-order "
    "--one-body --two-body --constant",
}
HAMILTONIAN = (
    "HAMILTONIAN is a lattice or random model (``ising:3x3``, ``heisenberg:8:periodic``, "
    "``hubbard:2x2:interaction=8``, ``syk:10``), a molecule (H2, LiH, BeH2, H2O, NH3, CH4, N2, "
    'femoco, or a geometry in angstrom such as ``"H 0 0 0; H 0 0 0.74"``), or a file (FCIDUMP, '
    ".xyz, HDF5, .npz, a list of Pauli terms, or a decomposition from ``avgdrift analyze --save``)."
)
_HEADING_OF = {flag: heading for heading, flags in HEADINGS.items() for flag in flags.split()}
# Stands for a hyphen while text is wrapped, so that no flag is split between two lines.
_HYPHEN = "\N{NON-BREAKING HYPHEN}"


def heading_of(option: click.Parameter) -> str:
    """Return the heading that an option is listed under."""
    return next((_HEADING_OF[flag] for flag in option.opts if flag in _HEADING_OF), "Options")


def _place(option: click.Parameter) -> int:
    return next((k for k, flag in enumerate(_HEADING_OF) if flag in option.opts), -1)


def _plain(text: str) -> str:
    """Remove the markup of literals, and quote those that would read as words of the sentence."""
    text = re.sub(r"``([a-z_]+|avgdrift [^`]*)``", r"``'\1'``", text)
    return re.sub(r"``([^`]*)``", lambda found: found[1].replace("-", _HYPHEN), text)


class Command(click.Command):
    """A command whose help has examples, and options under :data:`HEADINGS`.

    Attributes:
        description: The help without its examples.
        examples: The lines of the examples: commands, and comments that start with ``#``.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.description, _, block = inspect.cleandoc(self.help or "").partition("For example::")
        self.examples = inspect.cleandoc(block).splitlines()
        # Click cuts a summary that it derives itself, but wraps one that it is given.
        self.short_help = self.description.partition("\n")[0]
        self.params.sort(key=_place)
        for option in self.params:
            # Set on each option, since the manual does not read the context's setting.
            if isinstance(option, click.Option):
                option.show_default = bool(option.to_info_dict()["default"])

    def get_help(self, ctx: click.Context) -> str:
        """Return the help screen."""
        return super().get_help(ctx).replace(_HYPHEN, "-")

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the description and the examples."""
        has_argument = any(isinstance(each, click.Argument) for each in self.params)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(_plain(self.description + HAMILTONIAN * has_argument))
        with formatter.section("Examples"):
            for line in self.examples:
                formatter.write(f"  {line}".rstrip() + "\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the options under their headings."""
        rows: dict[str, list[tuple[str, str]]] = {}
        for option in sorted(self.get_params(ctx), key=_place):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                rows.setdefault(heading_of(option), []).append((row[0], _plain(row[1])))
        for heading, listed in rows.items():
            with formatter.section(heading):
                formatter.write_dl(listed)


class Group(click.Group, Command):
    """A group with the same help, which lists its commands in the order that they were given."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the names of the commands."""
        return list(self.commands)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the commands, and then the few options without headings of their own."""
        self.format_commands(ctx, formatter)
        click.Command.format_options(self, ctx, formatter)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the closing paragraph."""
        formatter.write_paragraph()
        formatter.write_text(_plain(self.epilog or ""))
