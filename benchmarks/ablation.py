"""What each tuned mechanism of the search and the estimator saves, on the frozen jobs.

    python benchmarks/ablation.py [MECHANISM ...]

Each is switched off alone, on a job that shows its worth. One that saves neither 5% of some job's
cost nor 5% of the time to plan does not belong in the source. Within a budget or under noise, the
error takes the place of the cost. Margins on errors are not here: without them a plan is cheaper,
and the benchmarks of accuracy get worse.
"""

import math
import sys
import time
from dataclasses import replace

from common import LOW_ENERGY, changed, show, singlets
from frozen_jobs import JOBS as FROZEN
from frozen_jobs import Evolution, Job, observables
from local_models import MODELS, salesman
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez
from uneven_chains import case

from qiskit_avgdrift import AvgDrift, plan, plan_correlator, plan_dynamics
from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising, molecule, syk
from qiskit_avgdrift.synthesis.frames.aim import Aim


class WithinBudget(Job):
    def run(self, hamiltonian):
        found = plan(hamiltonian, cost="two_qubit", **self.keywords)
        return found, found.best.error


class EveryZ(Job):
    def run(self, hamiltonian):
        width = hamiltonian.num_qubits
        every = [SparsePauliOp.from_sparse_list([("Z", [k], 1)], width) for k in range(width)]
        found = plan_dynamics(hamiltonian, observables=every, **self.keywords)
        return found, found.total_errors.max()


class Response(Job):
    def run(self, hamiltonian):
        width = hamiltonian.num_qubits
        every = [SparsePauliOp.from_sparse_list([("Z", [k], 1)], width) for k in range(width)]
        arguments = (every, every[width // 2], singlets(width, LOW_ENERGY))
        found = plan_correlator(hamiltonian, 8, *arguments, retarded=True, **self.keywords)
        return found, found.error


class OneStep(Job):
    def run(self, hamiltonian):
        synthesis = AvgDrift(1, sampling="trotter1", cost=self.kind)
        circuit = synthesis.synthesize(PauliEvolutionGate(hamiltonian, 0.01))
        if self.kind == "two_qubit":
            return circuit, circuit.count_ops()["cx"]
        return circuit, circuit.depth(lambda each: each.name == "cx")


def uneven(seed):
    _, hamiltonian, bits, site, duration, error = case(seed)
    state = "".join("01"[bit] for bit in bits[::-1].tolist())
    return observables(lambda: hamiltonian, [("Z", [site])], [duration], state, error)


def decayed(width):
    job = observables(lambda: ising(width), [("Z", [width // 2])], [6], "0" * width)
    return replace(job, keywords=job.keywords | {"max_shot_factor": 1})


def on_noisy(backend, system, time, state):
    return EveryZ(
        "noise", system, {"times": time, "state": state, "error": "auto", "backend": backend}
    )


H4, RMS = "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", {"metric": "rms", "max_shot_factor": 1}
FROM_FOCK = {"time": 1, "infidelity": 1e-3, "cost": "two_qubit"}
FROM_FOCK |= {"state": "hartree_fock", "electrons": (5, 5)}
JOBS = FROZEN | {
    "ising19-values": observables(lambda: ising(19), [("Z", [9])], [3], "0" * 19),
    "ammonia": Evolution("evolution", lambda: molecule("NH3"), FROM_FOCK),
    "ammonia-fez": Evolution(
        "evolution", lambda: molecule("NH3"), FROM_FOCK | {"backend": FakeFez()}
    ),
    "lih-gates": Evolution(
        "evolution", lambda: molecule("LiH"), FROM_FOCK | {"time": 2, "electrons": (2, 2)}
    ),
    "lih-short": Evolution(
        "evolution", lambda: molecule("LiH"), FROM_FOCK | {"infidelity": 1e-2, "electrons": (2, 2)}
    ),
    "water-tight": Evolution(
        "evolution", lambda: molecule("H2O"), FROM_FOCK | {"time": 2, "infidelity": 1e-4}
    ),
    "ammonia-tight": Evolution(
        "evolution", lambda: molecule("NH3"), FROM_FOCK | {"time": 2, "infidelity": 1e-4}
    ),
    "ammonia-short": Evolution(
        "evolution", lambda: molecule("NH3"), FROM_FOCK | {"time": 0.5, "infidelity": 1e-2}
    ),
    "h4-budget": WithinBudget("budget", lambda: molecule(H4), {"time": 2, "budget": 167}),
    "hubbard14-budget": EveryZ(
        "budget",
        lambda: hubbard(14, interaction=-2),
        {"times": 6, "state": "1001" * 7, "budget": 1995, **RMS},
    ),
    "response16-budget": Response("budget", lambda: heisenberg(16, 0.25), {"budget": 400}),
    **{f"ising{width}-decayed": decayed(width) for width in (16, 20, 100)},
    "junction48-values": uneven(1017),
    "heisenberg10-noise": on_noisy(FakeFez(), lambda: heisenberg(10), 1, "01" * 5),
    "heisenberg30-noise": on_noisy(FakeFez(), lambda: heisenberg(30), 1, "01" * 15),
}
for name, system in (
    MODELS | {"syk7": lambda: syk(7, seed=1), "salesman-16": lambda: salesman(4, 1)}
).items():
    JOBS[f"{name}-gates"] = OneStep("two_qubit", system)
    JOBS[f"{name}-layers"] = OneStep("two_qubit_depth", system)
CLUSTERS, ROUTES = "synthesis.frames.clusters", "synthesis.frames.route_search"
ORDERS, BEAM = "synthesis.frames.cluster_orders", "synthesis.frames.beam_search"
LEAST, DYNAMICS = "planning.least_error", "experiments.dynamics"
HYBRIDS, SEARCH = "planning.hybrids", "planning.search"
COVER = "simulation.subsystems.cover"
PHASE, PATCHES = "experiments.energies.phase", "errors.observables"
# The values that switch each off, and the job.
MECHANISMS = {
    "sizes at gaps in weight": ({f"{HYBRIDS}._GAPS": 0}, "lih-haar"),
    "shares of the target": ({f"{HYBRIDS}._FORMULA_SHARES": (0.55,)}, "ammonia-tight"),
    "every small number of steps": ({f"{HYBRIDS}._FEW_STEPS": 2}, "water-tight"),
    "counting each shape's gates": ({f"{HYBRIDS}._SAME_GATES": math.inf}, "lih-short"),
    "distance between orders": ({f"{HYBRIDS}._OTHER_ORDER": 0.0}, "h4-sector"),
    "optimism of few steps": ({f"{HYBRIDS}._OPTIMISM_OF_FEW_STEPS": 0.0}, "ammonia-short"),
    "optimism of samples": ({f"{HYBRIDS}._MOST_SAMPLES_OPTIMISM": 1.0}, "syk6-depth"),
    # The cost falls without it, because random circuits then win. The search counts those 2.5
    # times for their shots, and by that measure it rises by a fifth.
    "gain from arranging gates": ({"planning.tuners.ARRANGED_SHARE": 1.0}, "h4-spectrum"),
    "unbuilt variations": ({f"{SEARCH}._WORTH_BUILDING": 1e30}, "h4-sector"),
    "least promise": (
        {f"{SEARCH}._WORTH_A_TRIAL": 1.0, f"{SEARCH}._WORTH_BUILDING": 1.0},
        "lih-haar",
    ),
    "measuring a bias again": ({f"{PHASE}_designer._MEASUREMENTS": 1}, "h2-toffoli"),
    "shares of the bias": ({f"{PHASE}_designer.SHIFT_SHARES": (0.32,)}, "hubbard4x4-toffoli"),
    "hopeless groups": ({f"{PHASE}_tuner._HOPELESS": math.inf}, "lih-toffoli"),
    "ranking at earlier times": ({f"{PATCHES}.on_patches._EARLIER": ()}, "ramp-values"),
    "clear misses": ({f"{PATCHES}.on_patches._CLEAR_MISS": math.inf}, "square-values"),
    "regions that are alike": ({f"{PATCHES}.causal_cone._ALIKE": 0.0}, "square-values"),
    "worth of the whole": ({f"{COVER}._WHOLE_WORTH": 1.0}, "ising19-values"),
    "rechecking lower orders": ({f"{DYNAMICS}.question._REVIVAL_DOUBT": 0.0}, "ising16-decayed"),
    "worth of one value's whole": ({f"{COVER}._CROSSED_WORTH": 3.0}, "ising20-decayed"),
    "worth of folded bonds": ({f"{COVER}._MATRICES_WORTH": 1.0}, "ising100-decayed"),
    "trials out of reach": ({f"{SEARCH}._MORE_LUCK": {}}, "lih-gates"),
    "unbuilt formulas": ({"planning.families._GATES_A_STEP": 0.0}, "ammonia"),
    "unbuilt routes": ({"planning.family._ROUTER_ON_LONG_STRINGS": 1e30}, "ammonia-fez"),
    "stretched steps": ({f"{DYNAMICS}.families.FITTED_QUBITS": 10**6}, "response16-budget"),
    "whole chains": ({f"{PATCHES}.on_chains._MOST_TERMS": 0}, "junction48-values"),
    "hope for few particles": ({"simulation.chains.exact._FEW_PARTICLES": 0}, "junction48-values"),
    "checking a budget by targets": ({f"{SEARCH}._LEAPS_END": math.inf}, "h4-budget"),
    "doubt of small patches": ({f"{DYNAMICS}.question._OUTRUN_DOUBT": 2.0}, "hubbard14-budget"),
    "doubt of untried steps": ({f"{LEAST}._UNTRIED_DOUBT": 1.0}, "heisenberg10-noise"),
    "one step fewer": ({f"{LEAST}._ERRATIC_STEPS": 0}, "heisenberg30-noise"),
    "doubt of scaled noise": ({f"{DYNAMICS}.noise._SCALING_DOUBT": 1.0}, "heisenberg10-noise"),
    "clusters": ({f"{CLUSTERS}._MAX_TERMS": 0}, "bose-4x5-binary-4-gates"),
    "a wide beam": ({f"{CLUSTERS}._WIDEST_BEAM": 4}, "bose-honeycomb-gray-4-layers"),
    "weights for depth": (
        {f"{CLUSTERS}._SEARCHES": ((0.1, 0.0, 0.0), (0.2, 0.0, 0.0))},
        "colouring-16-6-layers",
    ),
    "fading weights": ({f"{BEAM}._FADING": 1.0}, "vibrations-5-4-gates"),
    "Gray codes": ({f"{CLUSTERS}.gray_code_circuit": lambda _: None}, "salesman-16-gates"),
    "busiest clusters first": ({f"{ORDERS}._MOST_LISTED": 0}, "3sat-80-layers"),
    "urgency of busy qubits": ({f"{ORDERS}._URGENCY": 0.0}, "3sat-80-layers"),
    "hopeless frames": ({f"{ROUTES}._HOPELESS": math.inf}, "bose-4x5-binary-4-layers"),
    "near single strings": ({f"{ROUTES}._POWER_OF_SINGLES": 0.7}, "syk7-gates"),
    "reordering": (
        {"synthesis.frames.frame_steps.FrameSteps._aim": Aim(1.0, 1.0, retraces=False, edition=2)},
        "3sat-80-layers",
    ),
}


def planned(job, changes):
    system = job.system()
    with changed(changes):
        start = time.process_time()
        return job.run(system)[1], time.process_time() - start


def rows(names):
    usual = {}
    for name in names:
        changes, job = MECHANISMS[name]
        if job not in usual:
            # The first run loads the kernels.
            usual[job] = [planned(JOBS[job], {}) for _ in range(1 + (not usual))][-1]
        (cost, seconds), (usual_cost, usual_seconds) = planned(JOBS[job], changes), usual[job]
        yield name, job, cost / usual_cost, seconds / usual_seconds


if __name__ == "__main__":
    header = ("without", "job", "cost, over the usual", "time, over the usual")
    show(header, rows(sys.argv[1:] or MECHANISMS))
