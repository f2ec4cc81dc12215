"""The method that ``avgdrift compile`` uses, and its advice when planning would pay."""

import copy
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qiskit_avgdrift.errors.estimates import Prediction
from qiskit_avgdrift.interfaces.cli.flags import Job
from qiskit_avgdrift.interfaces.cli.output import say
from qiskit_avgdrift.interfaces.cli.plan import make_plan
from qiskit_avgdrift.interfaces.options import DEFAULT_INFIDELITY
from qiskit_avgdrift.interfaces.plans import Candidate
from qiskit_avgdrift.interfaces.transpiler.clifford_t import sampling_budget, steps_within
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.synthesis.expected_resources import require_fit

# Advice is sought only where it is quick, and where there is something to save.
_MAX_ADVISED_TERMS = 4000
_MIN_ADVISED_GATES = 2000
_GATES_PER_TERM = 10
_ADVISED_SAMPLINGS = ("systematic", "trotter2")
_WORTH_SAYING = 3


class Method(NamedTuple):
    """How to build the circuits, and with what error.

    Attributes:
        for_rotations: The infidelity that is left for Clifford+T gates; zero without them.
        within_budget: The plan's choice, if there is a budget that its circuits keep to.
    """

    name: str
    decomposition: Decomposition
    num_steps: int
    sampling: SamplingLike
    prediction: Prediction
    for_rotations: float = 0.0
    within_budget: Candidate | None = None

    def draw(self, job: Job, rng: np.random.Generator) -> QuantumCircuit:
        """Build one circuit."""
        if self.within_budget is not None:
            return self.within_budget.circuits(1, rng)[0]
        return self.decomposition.circuit(
            job.time,
            self.num_steps,
            rng,
            sampling=self.sampling,
            max_gates=job.settings.max_gates,
            protect=not self.for_rotations,
        )


def checked_method(job: Job) -> Method:
    """Return the method that the flags ask for, and say if the planner's is much cheaper.

    Raises:
        ValueError: If the circuits would be over the limit.
    """
    flags = job.options
    method = _planned(job) if flags["use_plan"] else _given(job)
    if flags["clifford_t"]:
        method = method._replace(for_rotations=_infidelity(job) - method.prediction.infidelity)
    advice = "" if flags["use_plan"] else _advice(job, method)
    groups = method.decomposition
    sizes = (method.num_steps, groups.scheduler.split(method.sampling), flags["circuits"])
    try:
        require_fit(groups.steps, groups.scheduler, *sizes, 0, job.settings.max_gates)
    except ValueError as error:
        if not flags["use_plan"] and len(job.terms) > _MAX_ADVISED_TERMS:
            advice = "With --plan, the planner may find a much shorter circuit."
        raise ValueError(f"{error}. {advice}" if advice else str(error)) from error
    if advice:
        say(advice, err=flags["as_json"])
    return method


def _infidelity(job: Job) -> float:
    return job.length.get("infidelity", DEFAULT_INFIDELITY)


def _given(job: Job) -> Method:
    groups = job.decomposition(infidelity=DEFAULT_INFIDELITY)
    if job.options["clifford_t"]:
        steps = steps_within(groups, job.time, _infidelity(job), job.sampling)
    else:
        steps = job.steps(groups, infidelity=DEFAULT_INFIDELITY)
    name = f"{groups.grouping}, {job.options['sampling']}"
    return Method(name, groups, steps, job.sampling, groups.predict(job.time, steps, job.sampling))


def _planned(job: Job) -> Method:
    if job.options["clifford_t"]:
        job = copy.copy(job)
        job.length = {"infidelity": sampling_budget(_infidelity(job))}
        job.settings = job.settings.replace(**job.length)
    plan = make_plan(job, max_gates=job.settings.max_gates)
    best, sampling = plan.best, plan.best.synthesis.sampling
    prediction = best.decomposition.predict(job.time, best.num_steps, sampling)
    prediction = prediction._replace(**{plan.target.name: best.error})  # type: ignore[arg-type]
    method = Method(best.name, best.decomposition, best.num_steps, sampling, prediction)
    if plan.budget is None:
        return method
    return method._replace(
        prediction=prediction._replace(is_bound=best.is_bound), within_budget=best
    )


def _advice(job: Job, method: Method) -> str:
    """Return a sentence if the planner can do several times better, and else nothing.

    A whole plan takes seconds, so only its candidates on the present groups are estimated.
    """
    if "num_steps" in job.length or len(job.terms) > _MAX_ADVISED_TERMS:
        return ""
    groups, cost = method.decomposition, job.settings.cost
    ours = groups.resources(method.num_steps, method.sampling)
    if ours.rz_count + ours.two_qubit < max(_MIN_ADVISED_GATES, _GATES_PER_TERM * len(job.terms)):
        return ""
    target = job.length or {"infidelity": DEFAULT_INFIDELITY}
    least = min(
        cost.of(groups.resources(groups.steps_for(job.time, sampling=each, **target), each))
        for each in _ADVISED_SAMPLINGS
    )
    if not least or (factor := cost.of(ours) / least) < _WORTH_SAYING:
        return ""
    return f"With --plan, the planner's estimate is at least {int(factor):,} times cheaper."
