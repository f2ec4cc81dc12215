"""The one reading of the call stack, for what Qiskit does not tell a synthesis.

Qiskit says neither where its work on a circuit begins nor which of a list that circuit is, and it
copies a synthesis into worker processes. The names of its frames and locals are no public API, so
``tests/interfaces/transpiler/test_streams.py`` checks each one that is read here.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple


class Caller(NamedTuple):
    """The outermost piece of Qiskit that is at work in this thread.

    Attributes:
        work: An object that stands for its work on one circuit; None if Qiskit is not calling.
        circuit: That circuit, if it can be seen.
        call: An object that stands for the call that was given a list of circuits.
        batch: That list, where this process runs all of it.
        task: The circuit's place in the list, where a worker process was sent it alone.
        adds_controls: Whether Qiskit will control the result gate by gate, which barriers break.
        is_export: Whether the circuit is being written as OpenQASM 3.
    """

    work: Any = None
    circuit: Any = None
    call: Any = None
    batch: Sequence[Any] = ()
    task: int = 0
    adds_controls: bool = False
    is_export: bool = False


def find_caller() -> Caller:
    """Read the stack from the inside out, so that outer calls overrule inner ones."""
    found: dict[str, Any] = {}
    frame, is_managed, is_sent = inspect.currentframe(), False, False
    while frame is not None:
        module, function = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        if module in ("concurrent.futures.process", "multiprocessing.process"):
            if is_sent and "call_item" in frame.f_locals:
                found["task"] = frame.f_locals["call_item"].work_id
            if module == "multiprocessing.process":
                # Above this, a forked worker's stack is a stale copy of its parent's.
                break
        elif module.startswith("qiskit.passmanager."):
            names = frame.f_locals
            is_managed, is_sent = True, function == "_run_workflow_in_new_process"
            if function == "execute" and hasattr(names.get("state"), "workflow_status"):
                found.update(work=names["state"].workflow_status, is_export=False)
            if "program" in names:
                found.update(circuit=names["program"], batch=())
            if isinstance(names.get("in_programs"), list | tuple):
                found.update(call=frame, batch=names["in_programs"])
            elif "in_programs" in names:
                found.update(circuit=names["in_programs"], batch=())
        elif module.startswith("qiskit.transpiler.passes.") and function == "run":
            names = frame.f_locals
            if "dag" in names:
                found.update(work=names["self"], circuit=None, batch=())
            for modifier in getattr(names.get("high_level_object"), "modifiers", ()):
                if hasattr(modifier, "num_ctrl_qubits"):
                    found["adds_controls"] = True
        elif module == "qiskit.qasm3.exporter" and function == "build_program":
            builder = frame.f_locals["self"]
            found.update(work=builder, circuit=builder.scope.circuit, batch=(), is_export=True)
        elif module == "qiskit.circuit._add_control":
            found["adds_controls"] = True
        frame = frame.f_back
    is_placed = "task" in found if is_sent else "circuit" in found
    if is_managed and not (is_placed and "work" in found):
        warnings.warn(
            "this version of Qiskit hides which circuit is being transpiled, so circuits of one "
            "seed may share their samples: use ensemble, or give no seed",
            stacklevel=2,
        )
    return Caller(**found)
