"""Store an object of each public class, and what its members give, for ``test_stored_objects.py``.

To freeze a release, with this checkout at ``$REPO``::

    mkdir release && git -C $REPO archive COMMIT | tar -x -C release
    PYTHONPATH=release python $REPO/tests/data/write_objects.py COMMIT

That writes the folder ``objects_COMMIT`` beside this file, and never replaces one. Only public
names are used. The test calls ``described`` too, so what it returns may grow but must not change.
"""

import argparse
import json
import lzma
import pickle
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap

import qiskit_avgdrift as avg
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, hubbard, ising, syk

#: Every evolution is for this time, since a fit and a plan hold for one time only.
TIME = 0.7
ATTRIBUTES = {
    "Average": "mean stderr",
    "AvgDrift": "settings num_steps infidelity signal_error grouping seed target preserve_order",
    "Candidate": "name synthesis num_steps resources cost error basis is_bound request",
    "CliffordT": "circuit t_count t_depth num_steps infidelity is_bound",
    "Decomposition": (
        "probabilities grouping groups hamiltonian num_groups num_qubits num_terms variance "
        "improvement_factor improvement_limit"
    ),
    "DynamicsExperiment": (
        "times names error method steps errors bases shot_factor resources dropped"
    ),
    "DynamicsResult": "times names values stderr error",
    "EnergyCost": (
        "precision num_qubits max_time paper best protocol state overlap independent toffolis "
        "logical_qubits cost_range"
    ),
    "EnergyEstimate": "energy stderr max_time num_steps resources shots signals",
    "Ensemble": "circuits",
    "ErrorEstimate": (
        "infidelity infidelity_stderr signal_error signal_error_stderr exact_mean prediction "
        "bound_applies"
    ),
    "Factorization": "fitted mean_field remainder settings",
    "GroundEnergy": (
        "energy stderr bias bias_stderr weight doubts method max_time num_steps resources "
        "circuits shots rounds mean interval lines signals state protocol toffolis"
    ),
    "Hybrid": "head order draws tail",
    "Lines": "energies weights dampings",
    "MethodCost": "method circuits shots num_steps basis longest total toffolis by_state",
    "PauliSum": "num_qubits coeffs constant l1_norm",
    "Plan": "target request advice dropped",
    "Prediction": "infidelity signal_error is_bound basis",
    "Resources": "rz_depth rz_count two_qubit two_qubit_depth",
    "Signal": "times values real_stderr imag_stderr num_steps shots",
    "SynthesizeEvolutions": "is_transformation_pass",
}
#: The classes of 57a1487 lack these.
ADDED_LATER = {"dropped", "cost_range", "by_state"}
#: These keep what they have computed, and so are also stored after use.
CACHING = ("Plan", "Candidate", "AvgDrift", "DynamicsExperiment", "SynthesizeEvolutions")
FORMULAS = ("trotter1", "trotter2", "trotter4")


def public_class(value):
    return next((name for name in ATTRIBUTES if isinstance(value, getattr(avg, name))), None)


def plain(value):
    """Return a value as data that JSON can hold. Of a public class, that is its attributes."""
    if name := public_class(value):
        keys = ATTRIBUTES[name].split()
        keys = [k for k in keys if k not in ADDED_LATER or hasattr(getattr(avg, name), k)]
        return {k: (request if k == "request" else plain)(getattr(value, k)) for k in keys}
    if isinstance(value, QuantumCircuit):
        counts = " ".join(f"{count} {gate}" for gate, count in sorted(value.count_ops().items()))
        return {"qubits": value.num_qubits, "gates": counts}
    if isinstance(value, SparsePauliOp):
        return plain(sorted(value.to_list()))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "_fields"):
        return {key: plain(getattr(value, key)) for key in value._fields}
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Sequence):
        return [plain(each) for each in value]
    raise TypeError(f"cannot describe a {type(value).__name__}")


def request(asked):
    keys = ("hamiltonian", "time", "controls")
    goal = {"goal": [asked.goal.name, asked.goal.value], "repr": repr(asked)}
    return {key: plain(getattr(asked, key)) for key in keys} | goal


def fixed_circuit(circuit):
    """Return the gates of a circuit that draws nothing, and what it makes of one state."""
    rng = np.random.default_rng(1)
    start, probe = rng.normal(size=(2, 2**circuit.num_qubits, 2)) @ [1, 1j]
    return plain([circuit, np.vdot(probe, Statevector(start).evolve(circuit).data)])


def drawn_circuit(make):
    """Return what a seed guarantees: that it gives one circuit, and another seed another."""
    first, again, other = make(1), make(1), make(2)
    return {"qubits": first.num_qubits, "repeats": first == again, "varies": first != other}


def synthesized(synthesis, gate):
    if synthesis.fit:
        # It fits anew, and the angles may differ between machines.
        return {"cx": synthesis.synthesize(gate).count_ops()["cx"]}
    if synthesis.settings["sampling"] in FORMULAS:
        return fixed_circuit(synthesis.synthesize(gate))
    return drawn_circuit(lambda seed: synthesis.synthesize(gate, seed=seed))


def holding(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


def of_decomposition(groups):
    if "fitted" in groups.grouping:
        circuit = fixed_circuit(groups.circuit(TIME, 1))
        return {"circuit": circuit, "cost": groups.resources(1), "error": groups.predict(TIME, 1)}
    return {
        "formula": fixed_circuit(groups.circuit(TIME, 2, sampling="trotter2")),
        "draws": drawn_circuit(lambda seed: groups.circuit(TIME, 12, seed=seed)),
        "circuits": list(groups.circuits(TIME, 1, 2, sampling="trotter1")),
        "resources": groups.resources(2, "trotter2"),
        "predict": [groups.predict(TIME, 50, each) for each in ("iid", "trotter2")],
        "steps_for": groups.steps_for(TIME, infidelity=0.01),
        "error_curve": groups.error_curve(TIME)(50),
    }


def of_candidate(candidate):
    gate = PauliEvolutionGate(candidate.request.hamiltonian.to_sparse_pauli_op(), TIME)
    return {
        "circuit": synthesized(candidate.synthesis, gate),
        "groups": candidate.decomposition.summary(),
    }


def of_plan(choice):
    return {
        "best": choice.best,
        "synthesis": choice.synthesis,
        "of the best": of_candidate(choice.best),
        "candidates": [
            [each.summary(), each.decomposition.num_groups] for each in choice.candidates
        ],
        "advice in words": str(choice.advice),
    }


def of_experiment(experiment):
    estimator, pubs = StatevectorEstimator(), experiment.pubs()
    return {
        "circuits": sorted(str(plain(pub.circuit)) for pub in pubs),
        # The results of a job that is under way are known by these.
        "tags": [pub.circuit.metadata for pub in pubs],
        "in jobs": sum(map(len, experiment.jobs(0.1))),
        "run": experiment.run(estimator),
    }


def of_ensemble(drawn):
    observable = "Z" * drawn.circuits[0].num_qubits
    results = StatevectorEstimator().run(drawn.estimator_pubs(observable)).result()
    return {"average": avg.average(results), "jobs": len(list(drawn.estimator_jobs(observable)))}


CALLS = {
    "AvgDrift": lambda each: {"circuit": synthesized(each, PauliEvolutionGate(ring(), TIME))},
    "Candidate": of_candidate,
    "Decomposition": of_decomposition,
    "DynamicsExperiment": of_experiment,
    "DynamicsResult": lambda result: {"rows": list(result.rows())},
    "Ensemble": of_ensemble,
    "Lines": lambda lines: {"signal": lines.signal(np.array([0.0, TIME]))},
    "PauliSum": lambda terms: {"operator": terms.to_sparse_pauli_op()},
    "Plan": of_plan,
    "Resources": lambda resources: {"by_name": resources.by_name(), "tuple": tuple(resources)},
    "SynthesizeEvolutions": lambda each: {
        "circuit": fixed_circuit(each(holding(PauliEvolutionGate(ring(), TIME))))
    },
}


def described(value):
    """Return what the public members of an object give, as data that JSON can hold."""
    name = public_class(value)
    found = plain(value) | {"class": name} | plain(CALLS[name](value) if name in CALLS else {})
    if hasattr(type(value), "summary"):
        found["summary"] = plain(value.summary())
    if hasattr(type(value), "_repr_html_"):
        found["is a table"] = "<table" in value._repr_html_()
    if " at 0x" not in repr(value):
        found["repr"] = repr(value)
    return found


def ring():
    return ising([(0, 1), (1, 2), (2, 3), (3, 0)])


def dimer():
    """Return a molecule of two orbitals, with integrals near those of H2."""
    two_body = np.zeros((2,) * 4)
    two_body[0, 0, 0, 0], two_body[1, 1, 1, 1] = 0.67, 0.70
    two_body[0, 0, 1, 1] = two_body[1, 1, 0, 0] = 0.66
    two_body[0, 1, 0, 1] = two_body[0, 1, 1, 0] = two_body[1, 0, 0, 1] = two_body[1, 0, 1, 0] = 0.18
    return from_integrals(np.diag([-1.25, -0.48]), two_body, 0.71)


def makers():
    """Return a function for each object, by its name."""
    line = CouplingMap.from_line(4)
    device = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)
    cx, pair = {"cost": "two_qubit"}, {"electrons": 2}
    layers, fock = cx | {"sampling": "trotter2"}, pair | {"state": "hartree_fock"}
    phase = pair | {"protocol": "phase", "overlap": 0.9}
    quench = (heisenberg(4), [0.0, TIME], {"z": "IIZI", "sum": SparsePauliOp(["ZZII", "IIXX"], 2)})

    def planned(hamiltonian, infidelity=1e-2, **options):
        return avg.plan(hamiltonian, TIME, infidelity, seed=1, **options)

    def fitted(**options):
        return planned(heisenberg(4), 1e-3, fit=True, **cx, **options)

    def dynamics(*question, state="0101", **options):
        return avg.plan_dynamics(*question, state=state, seed=1, **options)

    def groups(hamiltonian=None, **options):
        return avg.group_hamiltonian(ring() if hamiltonian is None else hamiltonian, **options)

    def drawn():
        synthesis = avg.AvgDrift(num_steps=6)
        circuit = holding(PauliEvolutionGate(ising(2), TIME, synthesis=synthesis))
        return avg.ensemble(circuit, GenericBackendV2(2, seed=1), 3, seed=1, num_processes=1)

    def sampler():
        return StatevectorSampler(seed=np.random.default_rng(1))

    def ground(**options):
        return avg.ground_energy(dimer(), 0.02, seed=1, **options)

    return {
        "plan": lambda: planned(syk(3, seed=1)),
        "plan of a molecule": lambda: planned(dimer(), **fock, **cx),
        "plan for a signal": lambda: planned(ising(3), None, signal_error=0.01, state="000"),
        "plan on a backend": lambda: planned(ring(), backend=device, **cx),
        "plan with a fit": fitted,
        "candidate": lambda: planned(ring(), **cx).best,
        "candidate that lost": lambda: planned(ising(3), 0.1).candidates[-1],
        "candidate without groups": lambda: planned(ring()).best.without_groups(
            partial(avg.group_hamiltonian, ring())
        ),
        "candidate on a backend": lambda: planned(ring(), backend=device, **cx).best,
        "candidate fitted to a state": lambda: fitted(state="0101").best,
        "synthesis": lambda: avg.AvgDrift(num_steps=20, sampling=avg.Hybrid(head=1), seed=1),
        "synthesis planned": lambda: planned(ring(), **cx).synthesis,
        "synthesis planned on a backend": lambda: planned(ring(), backend=device, **cx).synthesis,
        "synthesis on a map": lambda: avg.AvgDrift(num_steps=2, coupling_map=line, **layers),
        "synthesis fitted": lambda: planned(ring(), 1e-4, fit=True, **cx).synthesis,
        "groups": groups,
        "groups in frames": lambda: groups(syk(3, seed=1), grouping="overlap", **cx),
        "groups for a vector": lambda: groups(ising(2), state=Statevector([0.6, 0, 0, 0.8])),
        "groups factorized": lambda: groups(dimer(), grouping="factorized", **fock, **cx),
        "groups in other orbitals": lambda: groups(hubbard(2), orbitals="optimized", **pair),
        "groups on a backend": lambda: groups(syk(3, seed=1), backend=device, **cx),
        "groups for a router": lambda: groups(backend=device, routing="qiskit", **layers),
        "groups with swaps": lambda: groups(backend=device, routing="own", **layers),
        "groups fitted": lambda: fitted().best.decomposition,
        "groups fitted to a state": lambda: fitted(state="0101").best.decomposition,
        "dynamics": lambda: dynamics(*quench, max_shot_factor=1),
        "dynamics of products": lambda: dynamics(heisenberg(4), 1.5, "IIZI", error=1e-3),
        "dynamics of draws": lambda: dynamics(
            syk(4, seed=1), 0.2, "IIZI", error=0.1, circuits=4, cost="rz_count"
        ),
        "dynamics driven": lambda: dynamics(
            [ising(3, field=0), (ising(3, coupling=0), np.cos)], TIME, "IZI", state="000"
        ),
        "dynamics on a backend": lambda: dynamics(ring(), TIME, "IIZI", backend=device),
        "dynamics fitted": lambda: dynamics(heisenberg(4), 1.5, "IIZI", fit=True),
        "dynamics result": lambda: dynamics(*quench).run(StatevectorEstimator()),
        "cost of a spectrum": lambda: avg.energy_cost(dimer(), 0.02, **pair),
        "cost of a spectrum in Toffolis": lambda: avg.energy_cost(
            dimer(), 0.02, cost="toffoli", **pair
        ),
        "cost of a phase": lambda: avg.energy_cost(dimer(), 0.02, **phase),
        "cost of a phase in Toffolis": lambda: avg.energy_cost(
            dimer(), 0.02, cost="toffoli", **phase
        ),
        "cost of a method": lambda: avg.energy_cost(dimer(), 0.02, cost="toffoli", **phase).best,
        "ground energy of a spectrum": lambda: ground(**pair),
        "ground energy of a phase": lambda: ground(**phase),
        "ground energy in Toffolis": lambda: ground(cost="toffoli", **phase),
        "lines": lambda: ground(**pair).lines,
        "energy estimate": lambda: avg.estimate_energy(
            groups(dimer()),
            sampler(),
            avg.hartree_fock_state(4, 2),
            precision=0.2,
            signal_error=0.05,
            num_draws=2,
            seed=1,
        ),
        "signal": lambda: avg.estimate_signal(
            groups(ising(2)), [0.2, TIME], sampler(), num_steps=4, num_draws=2, seed=1
        ),
        "ensemble": drawn,
        "average": lambda: avg.average(
            StatevectorEstimator().run(drawn().estimator_pubs(["ZZ", "IZ"])).result()
        ),
        "error estimate": lambda: avg.estimate_errors(groups(), TIME, 20, 4, 10, seed=1),
        "Clifford+T": lambda: avg.clifford_t(groups(ising(2)), 0.1, 0.1, seed=1),
        "prediction": lambda: groups().predict(TIME, 50),
        "resources": lambda: groups().resources(10),
        "terms": lambda: avg.as_pauli_sum(dimer()),
        "hybrid": lambda: avg.Hybrid(head=2, draws=3),
        "factorization": lambda: avg.Factorization(mean_field=False),
        "pass": lambda: avg.SynthesizeEvolutions(avg.AvgDrift(2, sampling="trotter2"), seed=1),
        "pass on a backend": lambda: avg.SynthesizeEvolutions(
            avg.AvgDrift(2, **layers), backend=device, seed=1
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit", help="that of the package which is imported")
    folder = Path(__file__).with_name(f"objects_{parser.parse_args().commit}")
    folder.mkdir()
    pickles, values = {}, {}
    for name, make in makers().items():
        avg.clear_cache()
        value = make()
        is_caching = public_class(value) in CACHING
        for key in (name, f"{name}, used")[: 1 + is_caching]:
            # Each has its own pickle, so that one which fails to open hides no other.
            pickles[key] = pickle.dumps(value, protocol=5)
            values[key] = described(value)
        if isinstance(value, avg.Decomposition):
            value.save(folder / f"{name.replace(' ', '_')}.npz")
    for name, data in (
        ("pickles", pickle.dumps(pickles, 5)),
        ("json", json.dumps(values).encode()),
    ):
        (folder / f"objects.{name}.xz").write_bytes(lzma.compress(data))


if __name__ == "__main__":
    main()
