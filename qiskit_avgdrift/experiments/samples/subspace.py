"""``SubspaceEnergy``: a ground energy from sample-based diagonalization."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_avgdrift.experiments.energies.ground import GroundEnergy
from qiskit_avgdrift.experiments.energies.peaks import Lines
from qiskit_avgdrift.experiments.samples.diagonalizer import Solution
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.support.tables import Report, Table

UPPER_BOUND = (
    "This is an upper bound: the energy of a state in the sampled subspace. Unless that holds "
    "all determinants, the true energy lies lower by an amount that the samples do not show."
)
# A state whose mean of S^2 is off by more is not of the spin that was asked for.
_SPIN_TOLERANCE = 0.05
_NOT_MEASURED = ("stderr", "bias", "bias_stderr", "interval")


@dataclass(frozen=True, kw_only=True, repr=False)
class SubspaceEnergy(GroundEnergy):
    """The result of sample-based quantum diagonalization: an upper bound on the ground energy.

    It has no error bar and measures no signal, so ``stderr``, ``bias``, ``bias_stderr`` and
    ``interval`` are NaN. ``weight`` and ``mean`` are the weight and the energy of the first
    determinant of the initial state, and ``rounds`` counts the rounds of configuration recovery.
    ``resources`` are counted and not estimated.

    Attributes:
        subspace_size: The number of determinants in the subspace.
        spin_square: The mean of S^2 in the state that was found.
        in_sector: The share of the shots that had the right electrons.
        sci_state: That state, as the addon's ``SCIState``. It can be the ``state`` of another plan.
    """

    subspace_size: int
    spin_square: float
    in_sector: float
    sci_state: Any = field(compare=False)

    is_upper_bound = True

    @classmethod
    def of(cls, found: Solution, spin_square: float | None, **about: Any) -> SubspaceEnergy:
        """Return the result for a solution, and warn if it lacks the S (S + 1) that was wanted."""
        square, doubts = float(found.state.spin_square()), []
        if spin_square is not None and abs(square - spin_square) > _SPIN_TOLERANCE:
            doubts.append(
                f"the state has S^2 = {square:.3g} and not {spin_square:g}, so its energy is no "
                "bound for that spin: give more shots or a larger subspace_size"
            )
            warn_user(doubts[0])
        about |= dict.fromkeys(_NOT_MEASURED, math.nan)
        return cls(
            energy=found.energy,
            weight=found.weight,
            doubts=tuple(doubts),
            rounds=found.rounds,
            subspace_size=found.state.amplitudes.size,
            spin_square=square,
            sci_state=found.state,
            protocol="sqd",
            lines=Lines(*np.empty((3, 0))),
            signals=(),
            **about,
        )

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        known = super().summary()
        figures = {k: v for k, v in known.items() if k not in ("sci_state", "lines", "toffolis")}
        figures |= {k: None for k, v in figures.items() if isinstance(v, float) and math.isnan(v)}
        return figures | {"is_upper_bound": True, "remark": UPPER_BOUND}

    def _report(self) -> Report:
        rows = [
            ("determinants in the subspace", self.subspace_size),
            ("mean of S^2", round(self.spin_square, 4) + 0.0),
            ("state", self.state),
            ("method", self.method),
            ("circuits", self.circuits),
            ("most two-qubit gates", round(self.resources.two_qubit)),
            ("shots", self.shots),
            ("shots in the sector", f"{self.in_sector:.1%}"),
        ]
        title = f"Energy at most {self.energy:.10g}"
        return Report([title, Table(("", ""), rows), UPPER_BOUND, *self.doubts])

    def __repr__(self) -> str:
        return str(self._report())

    def _repr_html_(self) -> str:
        return self._report().html()
