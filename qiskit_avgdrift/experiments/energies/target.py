"""What a user asks of an energy experiment, whichever protocol runs it."""

from __future__ import annotations

import math
import numbers
from typing import NamedTuple

from qiskit_avgdrift.experiments.energies.task import MARGIN
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.states.starts import Start
from qiskit_avgdrift.support.checks import one_of, positive_integer, positive_number
from qiskit_avgdrift.synthesis.costs import Cost

#: The protocols that use Hadamard tests, and sample-based diagonalization.
PROTOCOLS, SQD = ("spectrum", "phase"), "sqd"
DEFAULT_PRECISION = 1.6e-3
#: The shots of a spectrum's first round, which find a peak that holds 7% of the state.
DEFAULT_SHOTS = 20_000
#: With less, another peak can outweigh the ground state's, and the phase protocol would follow it.
LEAST_OVERLAP = 0.5
#: A state may hold this share of the weight that is stated or estimated for it, unremarked.
TOLERANCE = 0.9


class EnergyTarget(NamedTuple):
    """The checked arguments that :func:`ground_energy` and :func:`energy_cost` share."""

    protocol: str
    stderr: float
    overlap: float | None
    shots: int
    ancillas: int | None

    @classmethod
    def of(
        cls,
        protocol: str,
        precision: float | None,
        stderr: float | None,
        overlap: float | None,
        shots: int | None,
        ancillas: int | None,
        cost: Cost,
    ) -> EnergyTarget:
        """Check a user's arguments; raise ``ValueError`` if one is invalid or two conflict."""
        if isinstance(protocol, str) and protocol == SQD:
            raise ValueError(
                "the protocol 'sqd' has no Hadamard tests: plan_samples plans and counts its "
                "circuits, and their result has ground_energy()"
            )
        is_phase = one_of("protocol", protocol, PROTOCOLS) == "phase"
        if stderr is None:
            precision = DEFAULT_PRECISION if precision is None else precision
            stderr = positive_number("precision", precision) / MARGIN
        elif precision is not None:
            reason = "give only one of precision and stderr"
            _conflict("precision", precision, DEFAULT_PRECISION, reason)
        if is_phase and shots is not None:
            reason = "the phase protocol chooses its own shots: give stderr and overlap"
            _conflict("shots", shots, DEFAULT_SHOTS, reason)
        if overlap is not None:
            if (overlap := positive_number("overlap", overlap)) > 1:
                raise ValueError(f"overlap is a weight, so at most 1, not {overlap}")
            if is_phase and overlap < LEAST_OVERLAP:
                raise ValueError(
                    f"the phase protocol needs an overlap of at least {LEAST_OVERLAP}, not "
                    f"{overlap}: the spectrum protocol works with less"
                )
        if shots is None:
            shots = math.ceil(DEFAULT_SHOTS * max(1, (LEAST_OVERLAP / (overlap or 1)) ** 2))
        if ancillas is not None:
            if (
                isinstance(ancillas, bool)
                or not isinstance(ancillas, numbers.Integral)
                or int(ancillas) < 0
            ):
                raise ValueError(f"ancillas must be a non-negative integer, not {ancillas!r}")
            if not cost.is_toffoli:
                raise ValueError("ancillas are used only with the cost 'toffoli'")
            ancillas = int(ancillas)
        stderr, shots = positive_number("stderr", stderr), positive_integer("shots", shots)
        return cls(protocol, stderr, overlap, shots, ancillas)

    @property
    def precision(self) -> float:
        """The error aimed at, which is four standard errors."""
        return MARGIN * self.stderr

    def overlap_of(self, start: Start) -> float:
        """Return the stated overlap; or else most of a start's estimated one, and at least half."""
        return self.overlap or max(LEAST_OVERLAP, TOLERANCE * (start.weight or 0.0))


def _conflict(name: str, value: float, usual: float, reason: str) -> None:
    """Refuse an argument that cannot be used, but let a program pass on its usual value."""
    if value != usual:
        raise ValueError(reason)
    warn_user(f"{name}={value} is ignored; {reason}")
