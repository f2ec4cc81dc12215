"""Hamiltonian simulation for Qiskit, by Trotter formulas, grouped qDRIFT and mixtures of the two.

Say what you want to compute and to what error, and a planner chooses the cheapest circuits:

- :func:`plan` compares methods for ``exp(-iHt)``, and :class:`AvgDrift` applies one in
  ``transpile``.

- :func:`plan_dynamics` gives observables over time, and :func:`plan_correlator` two-time
  correlation functions and spectra.

- :func:`plan_samples` gives bitstrings, as for sample-based quantum diagonalization (SQD).

- :func:`ground_energy` finds a ground energy, and :func:`energy_cost` estimates what that costs.

The module ``hamiltonians`` builds molecules and models and reads files. Names are imported on first
use, because Qiskit imports this package in every ``transpile`` call.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_HOMES = {
    "interfaces.evolver": ("AvgDriftQRTE",),
    "experiments.dynamics.experiment": ("DynamicsExperiment",),
    "interfaces.dynamics": ("plan_dynamics",),
    "interfaces.correlators": ("plan_correlator",),
    "experiments.correlators.experiment": ("CorrelatorExperiment",),
    "experiments.correlators.result": ("CorrelatorResult",),
    "experiments.correlators.spectrum": ("Spectrum",),
    "interfaces.samples": ("plan_samples",),
    "experiments.samples.experiment": ("SampleExperiment",),
    "experiments.samples.result": ("SampleResult",),
    "experiments.samples.subspace": ("SubspaceEnergy",),
    "experiments.dynamics.result": ("DynamicsResult",),
    "experiments.energies.budget": ("EnergyCost", "MethodCost"),
    "experiments.energies.ground": ("GroundEnergy",),
    "interfaces.energies": ("energy_cost", "ground_energy", "plan_energy"),
    "experiments.energies.experiment": ("EnergyExperiment",),
    "experiments.experiment": ("Experiment",),
    "interfaces.saved": ("load_experiment",),
    "errors.estimates": ("Evidence", "Prediction"),
    "experiments.energies.peaks": ("Lines",),
    "synthesis.control": ("BOTH_WAYS",),
    "synthesis.program": ("Resources",),
    "planning.advice": ("Advice",),
    "planning.decomposition": ("Decomposition",),
    "support.caches": ("clear_cache",),
    "interfaces.grouping": ("group_hamiltonian",),
    "operators.fermions.factorization": ("Factorization",),
    "operators.pauli": ("PauliSum", "as_pauli_sum"),
    "interfaces.plan": ("plan",),
    "interfaces.plans": ("Candidate", "Plan"),
    "sampling": ("Hybrid",),
    "experiments.energies.phase_estimation": ("EnergyEstimate", "estimate_energy"),
    "experiments.accuracy.measured_errors": ("ErrorEstimate", "estimate_errors"),
    "experiments.signals.hadamard": ("Signal", "estimate_signal", "hadamard_test"),
    "operators.states.inputs": ("hartree_fock_state",),
    "experiments.accuracy.sweeps": ("sweep",),
    "interfaces.transpiler.clifford_t": ("CliffordT", "clifford_t"),
    "interfaces.transpiler.ensembles": ("Average", "Ensemble", "average", "ensemble"),
    "interfaces.transpiler.passes": ("SynthesizeEvolutions",),
    "synthesis.rotations": ("estimate_t_count",),
    "interfaces.transpiler.synthesis": ("AvgDrift",),
}
_SUBMODULES = ("hamiltonians", "visualization")

if TYPE_CHECKING:
    # It needs qiskit-algorithms, so a star import leaves it out.
    from qiskit_avgdrift.errors.estimates import Evidence, Prediction
    from qiskit_avgdrift.experiments.accuracy.measured_errors import ErrorEstimate, estimate_errors
    from qiskit_avgdrift.experiments.accuracy.sweeps import sweep
    from qiskit_avgdrift.experiments.correlators.experiment import CorrelatorExperiment
    from qiskit_avgdrift.experiments.correlators.result import CorrelatorResult
    from qiskit_avgdrift.experiments.correlators.spectrum import Spectrum
    from qiskit_avgdrift.experiments.dynamics.experiment import DynamicsExperiment
    from qiskit_avgdrift.experiments.dynamics.result import DynamicsResult
    from qiskit_avgdrift.experiments.energies.budget import EnergyCost, MethodCost
    from qiskit_avgdrift.experiments.energies.experiment import EnergyExperiment
    from qiskit_avgdrift.experiments.energies.ground import GroundEnergy
    from qiskit_avgdrift.experiments.energies.peaks import Lines
    from qiskit_avgdrift.experiments.energies.phase_estimation import (
        EnergyEstimate,
        estimate_energy,
    )
    from qiskit_avgdrift.experiments.experiment import Experiment
    from qiskit_avgdrift.experiments.samples.experiment import SampleExperiment
    from qiskit_avgdrift.experiments.samples.result import SampleResult
    from qiskit_avgdrift.experiments.samples.subspace import SubspaceEnergy
    from qiskit_avgdrift.experiments.signals.hadamard import Signal, estimate_signal, hadamard_test
    from qiskit_avgdrift.interfaces.correlators import plan_correlator
    from qiskit_avgdrift.interfaces.dynamics import plan_dynamics
    from qiskit_avgdrift.interfaces.energies import energy_cost, ground_energy, plan_energy
    from qiskit_avgdrift.interfaces.evolver import AvgDriftQRTE as AvgDriftQRTE
    from qiskit_avgdrift.interfaces.grouping import group_hamiltonian
    from qiskit_avgdrift.interfaces.plan import plan
    from qiskit_avgdrift.interfaces.plans import Candidate, Plan
    from qiskit_avgdrift.interfaces.samples import plan_samples
    from qiskit_avgdrift.interfaces.saved import load_experiment
    from qiskit_avgdrift.interfaces.transpiler.clifford_t import CliffordT, clifford_t
    from qiskit_avgdrift.interfaces.transpiler.ensembles import Average, Ensemble, average, ensemble
    from qiskit_avgdrift.interfaces.transpiler.passes import SynthesizeEvolutions
    from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
    from qiskit_avgdrift.operators.fermions.factorization import Factorization
    from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
    from qiskit_avgdrift.operators.states.inputs import hartree_fock_state
    from qiskit_avgdrift.planning.advice import Advice
    from qiskit_avgdrift.planning.decomposition import Decomposition
    from qiskit_avgdrift.sampling import Hybrid
    from qiskit_avgdrift.support.caches import clear_cache
    from qiskit_avgdrift.synthesis.control import BOTH_WAYS as BOTH_WAYS
    from qiskit_avgdrift.synthesis.program import Resources
    from qiskit_avgdrift.synthesis.rotations import estimate_t_count

__all__ = [
    "Advice",
    "Average",
    "AvgDrift",
    "Candidate",
    "CliffordT",
    "CorrelatorExperiment",
    "CorrelatorResult",
    "Decomposition",
    "DynamicsExperiment",
    "DynamicsResult",
    "EnergyCost",
    "EnergyEstimate",
    "EnergyExperiment",
    "Ensemble",
    "ErrorEstimate",
    "Evidence",
    "Experiment",
    "Factorization",
    "GroundEnergy",
    "Hybrid",
    "Lines",
    "MethodCost",
    "PauliSum",
    "Plan",
    "Prediction",
    "Resources",
    "SampleExperiment",
    "SampleResult",
    "Signal",
    "Spectrum",
    "SubspaceEnergy",
    "SynthesizeEvolutions",
    "as_pauli_sum",
    "average",
    "clear_cache",
    "clifford_t",
    "energy_cost",
    "ensemble",
    "estimate_energy",
    "estimate_errors",
    "estimate_signal",
    "estimate_t_count",
    "ground_energy",
    "group_hamiltonian",
    "hadamard_test",
    "hartree_fock_state",
    "load_experiment",
    "plan",
    "plan_correlator",
    "plan_dynamics",
    "plan_energy",
    "plan_samples",
    "sweep",
]


class _FormerPaths:
    """An import hook that is asked last, so only about modules that no longer exist."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> Any:
        if not name.startswith(f"{__name__}.") or name.startswith(f"{__name__}.compat"):
            return None
        return importlib.import_module(f"{__name__}.compat.modules").spec_of(name)


sys.meta_path.append(_FormerPaths())


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "BOTH_WAYS", *_SUBMODULES, "__version__"]
