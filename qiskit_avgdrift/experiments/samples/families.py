"""The methods that the planner compares for bitstrings. All conserve what the Hamiltonian does."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.samples.circuits import LineEmitter
from qiskit_avgdrift.experiments.samples.question import SamplesTuner, SeriesTuner
from qiskit_avgdrift.methods.decomposition.candidates import free_order_steps
from qiskit_avgdrift.methods.excitations import SampledExcitations
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.fermions.conservation import conserves
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.planning.families import families
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.costs import GATE_COUNT

_FORMULAS = ("trotter2", "trotter1", "trotter4")


def formula_families(
    problem: Problem, strategy: Strategy, sector: Sector | None, *, is_series: bool
) -> Iterator[Family]:
    """Yield product formulas and their mixes with qDRIFT; for a series, second order alone."""
    samplings, state = ("trotter2",) if is_series else (*_FORMULAS, "hybrid"), problem.inputs.state
    # Only blocks that are shaped for two-qubit gates keep an excitation's strings together.
    base = strategy if strategy.device.saves_gates else strategy.replace(cost=GATE_COUNT)
    found = [f for f in families(problem, base) if f.strategy.grouping in ("sorted", "factorized")]
    is_basis, own = state is not None and state.bits is not None, base.replace(routing="own")
    if is_basis and (steps := free_order_steps(problem.hamiltonian, own)) is not None:
        blocks = Fragments.of(steps, "layers", problem.system)
        found.insert(0, Family("free order", own, _FORMULAS, make=partial(_formula_of, blocks)))
    for family in found:
        if family.strategy.device.saves_gates and (family := family.only(samplings)).samplings:
            family = family._replace(make=partial(_conserving, family.make, sector))
            yield family._replace(tuner=SeriesTuner) if is_series else family


def sampled_family(method: SampledExcitations, emitter: LineEmitter) -> Family:
    """Return the family of one method, which routes its circuits itself."""
    own, tuner = method.strategy.replace(routing="own"), partial(SamplesTuner, emitter)
    return Family(method.label, own, ("systematic",), make=lambda *_: method, tuner=tuner)


def _formula_of(blocks: Fragments, _: Problem, label: str, strategy: Strategy) -> Formula:
    return Formula(label, blocks, strategy)


def _conserving(make: Callable[..., Method], sector: Sector | None, *arguments: object) -> Method:
    blocks = (method := make(*arguments)).fragments.steps.blocks
    if sector is not None and not all(conserves(blocks[k], sector) for k in range(len(blocks))):
        raise UnsuitableMethod("its blocks do not each conserve the electrons")
    return method
