"""The samplers and estimators that the commands run on."""

from typing import Any

import click
import numpy as np
from qiskit.primitives import StatevectorEstimator
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_avgdrift.algorithms.dynamics.experiment import DynamicsExperiment
from qiskit_avgdrift.cli import flags
from qiskit_avgdrift.cli.devices import read_backend
from qiskit_avgdrift.support.extras import require

# Qiskit's own simulator is quick enough up to the first width, and Aer's statevector the second.
_PLAIN_QUBITS, _STATEVECTOR_QUBITS = 12, 26
# The weight that a matrix product state may drop at each gate, as a share of the squared error.
_DROPPED_SHARE = 1e-6


def estimator_for(experiment: DynamicsExperiment, device: Any, seed: int | None) -> Any:
    """Return the estimator of a device, or an ideal one that suits the circuits' width."""
    if device is not None:
        estimator = require("qiskit_ibm_runtime", "backends").EstimatorV2(device)
        if seed is not None and not device.name.startswith("ibm_"):
            estimator.options.simulator.seed_simulator = seed
        return estimator
    width = max((pub.circuit.num_qubits for pub in experiment.pubs()), default=0)
    if width <= _PLAIN_QUBITS:
        return StatevectorEstimator(seed=np.random.default_rng(seed))
    options: dict[str, Any] = {}
    if width > _STATEVECTOR_QUBITS:
        # Aer would refuse wide circuits by a loose estimate of their memory.
        options = {"method": "matrix_product_state", "max_memory_mb": -1}
        options["matrix_product_state_truncation_threshold"] = _DROPPED_SHARE * experiment.error**2
    aer = require("qiskit_aer.primitives", "sim")
    return aer.EstimatorV2(options={"backend_options": options})


def sampler_for(engine: str, backend: str | None, seed: int | None) -> dict[str, Any]:
    """Return the ``sampler`` and any ``pass_manager`` of an engine or a backend, as keywords."""
    if backend is None:
        aer = require("qiskit_aer.primitives", "sim") if engine == "aer" else None
        return {"sampler": aer and aer.SamplerV2(seed=seed)}
    if flags.given("engine"):
        raise click.UsageError("give either --engine or --backend")
    device = read_backend(backend)
    sampler = require("qiskit_ibm_runtime", "backends").SamplerV2(device)
    if seed is not None and not backend.startswith("ibm_"):
        sampler.options.simulator.seed_simulator = seed
    manager = generate_preset_pass_manager(1, device, seed_transpiler=seed)
    return {"sampler": sampler, "pass_manager": manager}
