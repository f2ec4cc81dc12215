"""``avgdrift dynamics``."""

import re
from typing import Any

from qiskit_avgdrift.interfaces.cli.quenches import QuenchJob, quench_command, read_operator
from qiskit_avgdrift.interfaces.dynamics import plan_dynamics


@quench_command
def dynamics(**given: Any) -> None:
    """Compute expectation values of observables at a series of times.

    The command plans the cheapest circuits that keep every value within ``--error``, or the most
    accurate ones within ``--budget``. It prints the plan, runs the circuits on an ideal simulator,
    and prints the values. With ``--backend`` it only plans, unless you add ``--run``.

    An observable may also be a projector: a label such as ``01I+``, or ``return`` for the return
    probability of an initial state that ``--state`` gives as a label or a file.

    For example::

        # The magnetization of each site after a quench from the Neel state
        avgdrift dynamics heisenberg:4 --state neel --times 0:1:5
        # One correlation, written to a file
        avgdrift dynamics ising:4 --times 0.5,1 -O "Z1 Z2" -o values.csv
    """
    job, observables = QuenchJob(given), dict[str, Any]()
    for name in job.names:
        if name == "return":
            if (state := job.arguments["state"] or "0" * job.width) in ("haar", "hartree_fock"):
                raise ValueError("'return' needs a label or a circuit as --state")
            observables[name] = state
        elif re.fullmatch(r"[IXYZ01+\-rl]+", name) and len(name) == job.width and _projects(name):
            observables[name] = name
        else:
            observables[name] = read_operator(name, job.width, job.spin_order)
    scale = max(getattr(each, "l1_norm", 1.0) for each in observables.values())
    job.finish(plan_dynamics(observables=observables, **job.arguments), scale)


def _projects(label: str) -> bool:
    """Say whether a label has a projector, and cannot be a sum such as ``Z0`` or ``X0+Z1``."""
    return bool(re.search("[01+rl-]", label)) and not re.fullmatch(
        r"([+-]?[01]*([XYZ][01]+)+)+", label
    )
