"""The entry point ``PauliEvolution.avgdrift``.

Every ``transpile`` call imports every installed plugin, so this module imports the rest of the
package only when it runs.
"""

from __future__ import annotations

import itertools
import warnings
from collections import Counter
from collections.abc import Collection
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin


class AvgDriftPlugin(HighLevelSynthesisPlugin):
    """Synthesizes evolutions with :class:`AvgDrift`, whose keywords are the plugin's options.

    With the further option ``plan=True``, :func:`plan` chooses the grouping, the sampling and the
    number of steps for each gate; ``fit=True`` implies it, and so does a ``budget`` unless you name
    the method. The device is the one that ``transpile`` is given.
    """

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def run(
        self,
        high_level_object: Any,
        coupling_map: Any = None,
        target: Any = None,
        qubits: Any = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        """Return a circuit for a ``PauliEvolutionGate``, and None for anything else.

        Raises:
            TypeError: If an option is unknown.
            ValueError: If a layout has put the gate on qubits that it cannot connect.
        """
        if not isinstance(high_level_object, PauliEvolutionGate):
            return None
        from qiskit_avgdrift.interfaces.options import left_to_the_planner, option_names
        from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
        from qiskit_avgdrift.synthesis.hardware import Hardware
        from qiskit_avgdrift.synthesis.routing.in_place import kept_to

        options = _users_options(options, [*option_names(), "plan"])
        chosen = set(options).intersection(left_to_the_planner())
        is_implied = options.get("budget") is not None and not chosen
        wants_plan = options.pop("plan", is_implied) or options.get("fit", False)
        if wants_plan and chosen:
            raise ValueError(f"plan=True chooses {', '.join(sorted(chosen))} itself")
        # A target that Qiskit made from a list of gates may know nothing of the coupling map.
        is_whole = target is not None and (not coupling_map or target.build_coupling_map())
        device = target if is_whole else coupling_map
        # Qiskit names the qubits once a layout is chosen, and then no router need follow.
        if is_placed := device is not None and qubits is not None and len(qubits) > 1:
            device = Hardware.of(device)
        synthesis = AvgDrift(**options).on_device(device, high_level_object.num_qubits, qubits)
        # With an unbound time only commuting terms can meet a target, and they need no plan.
        if wants_plan and not high_level_object.is_parameterized():
            from qiskit_avgdrift.interfaces.plan import planned

            synthesis = planned(synthesis, high_level_object, options)
        synthesis.stream_counts = self._counts
        circuit = synthesis.synthesize(high_level_object)
        return kept_to(circuit, device, qubits) if is_placed else circuit


def _users_options(options: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Tell the user's options from those that Qiskit, of whichever version, appends to them."""
    from qiskit_avgdrift.interfaces.transpiler.plugin_options import qiskits_options

    qiskits = qiskits_options()
    unknown = [n for n in options if n not in known and n not in qiskits and n[:1] != "_"]
    typed = list(itertools.takewhile(lambda name: name not in qiskits, options))
    for name in unknown:
        message = f"unknown avgdrift option {name!r}; known: {', '.join(known)}"
        # Only what stands before Qiskit's own options has surely come from a user's HLSConfig.
        if name in typed and len(typed) < len(options):
            raise TypeError(message)
        warnings.warn(f"ignoring the {message}", stacklevel=3)
    return {name: value for name, value in options.items() if name in known}
