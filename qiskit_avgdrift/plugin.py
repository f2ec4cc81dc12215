"""The entry point ``PauliEvolution.avgdrift``.

Every ``transpile`` call imports every installed plugin, so this module imports the rest of the
package only when it runs.
"""

from __future__ import annotations

import inspect
from collections import Counter
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

# Qiskit adds these to the user's options.
_FROM_QISKIT = frozenset(
    {
        "hls_data",
        "input_qubits",
        "num_clean_ancillas",
        "num_dirty_ancillas",
        "optimization_level",
        "optimization_metric",
        "qubit_tracker",
    }
)


class AvgDriftPlugin(HighLevelSynthesisPlugin):
    """Synthesizes evolutions with :class:`AvgDrift`, whose keywords are the plugin's options.

    With the further option ``plan=True``, :func:`plan` chooses the grouping, the sampling and the
    number of steps for each gate. To give a ``coupling_map``, pass it to ``transpile``.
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
        """
        if not isinstance(high_level_object, PauliEvolutionGate):
            return None
        from qiskit_avgdrift.transpiler.synthesis import AvgDrift

        options = {
            name: value
            for name, value in options.items()
            if name not in _FROM_QISKIT and not name.startswith("_")
        }
        known = [*inspect.signature(AvgDrift).parameters, "plan"]
        if unknown := sorted(set(options).difference(known)):
            raise TypeError(f"unknown avgdrift option {unknown[0]!r}; known: {', '.join(known)}")
        if coupling_map is None and target is not None:
            coupling_map = target.build_coupling_map()
        wants_plan = options.pop("plan", False)
        if wants_plan and (
            chosen := {"num_steps", "grouping", "weights", "sampling"} & set(options)
        ):
            raise ValueError(f"plan=True chooses {', '.join(sorted(chosen))} itself")
        synthesis = AvgDrift(**options).on_device(
            coupling_map, high_level_object.num_qubits, qubits
        )
        if wants_plan:
            from qiskit_avgdrift.planning import planned

            synthesis = planned(synthesis, high_level_object)
        synthesis.stream_counts = self._counts
        return synthesis.synthesize(high_level_object)
