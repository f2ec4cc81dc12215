"""``load_experiment``, and the table of the experiments that a file may hold."""

from __future__ import annotations

import importlib
from typing import Any

from qiskit.exceptions import QiskitError

from qiskit_avgdrift.experiments.experiment import Experiment
from qiskit_avgdrift.experiments.saving import archive
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.progress import shows_progress

#: The module and the class of each kind. A file names a kind, and never a module.
KINDS = {
    "correlator": ("qiskit_avgdrift.experiments.correlators.experiment", "CorrelatorExperiment"),
    "dynamics": ("qiskit_avgdrift.experiments.dynamics.experiment", "DynamicsExperiment"),
    "energy": ("qiskit_avgdrift.experiments.energies.experiment", "EnergyExperiment"),
    "plan": ("qiskit_avgdrift.interfaces.plans", "Plan"),
    "samples": ("qiskit_avgdrift.experiments.samples.experiment", "SampleExperiment"),
}
# What fields of the wrong form lead to, in a file whose digest was made to fit them.
_MISFITS = (AttributeError, IndexError, KeyError, QiskitError, TypeError, ValueError)


@shows_progress("Loading the experiment")
def load_experiment(path: PathLike) -> Experiment[Any]:
    """Read a file written by :meth:`Experiment.save`. Nothing in it is run as code.

    The experiment reads the results of the saved one's jobs, and gives the same PUBs for the same
    options. A random plan needs a seed for that, its own or an option: without one, it samples new
    circuits at each call.

    Raises:
        ValueError: If the file is of another kind, damaged, or from a later release.
    """
    contents = archive.read(path)
    if (kind := str(contents.header.get("kind"))) not in KINDS:
        raise ValueError(
            f"{path} holds an experiment of the kind {kind!r}, and this release knows "
            f"{', '.join(KINDS)}: upgrade qiskit-avgdrift"
        )
    module, name = KINDS[kind]
    made: type[Experiment[Any]] = getattr(importlib.import_module(module), name)
    try:
        experiment = made._restored(**contents.fields(made._records))
        vars(experiment)["_saved_digest"] = contents.header["tag"]
    except _MISFITS as error:
        raise archive.damaged(path, error) from error
    return experiment
