import gc
import multiprocessing
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import EvolutionSynthesis
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import HLSConfig
from qiskit.utils import should_run_in_parallel

from qiskit_avgdrift import AvgDrift, SynthesizeEvolutions, ensemble
from qiskit_avgdrift.interfaces.transpiler.callers import find_caller
from tests.helpers import evolution_circuit, random_operator

BASIS = ["h", "s", "sdg", "cx", "rz", "p"]
OPERATOR = random_operator(3, 12, seed=1)
LOWERING = {"basis_gates": BASIS, "optimization_level": 0}


def seeded(repeats=1):
    return evolution_circuit(OPERATOR, 0.3, AvgDrift(20, seed=5), repeats)


def by_object(circuits, processes=1):
    return transpile(circuits, num_processes=processes, **LOWERING)


def by_plugin(circuits, processes=1):
    config = HLSConfig(PauliEvolution=[("avgdrift", {"num_steps": 20, "seed": 5})])
    return transpile(circuits, hls_config=config, num_processes=processes, **LOWERING)


def by_pass(circuits, processes=1):
    manager = PassManager(SynthesizeEvolutions(AvgDrift(20), seed=5))
    return manager.run(circuits, num_processes=processes)


ROUTES = [by_object, by_plugin, by_pass]


@pytest.mark.parametrize("route", ROUTES)
def test_one_seed_gives_one_output_on_every_route_and_in_any_process(route):
    first, second = seeded(2), seeded(2)
    circuits = [first, QuantumCircuit(3), second, first, second]
    expected = ensemble(first, None, 5, seed=5, **LOWERING).circuits
    assert all(expected[a] != expected[b] for a in range(5) for b in range(a))
    expected[1] = QuantumCircuit(3)
    assert route(circuits) == route(circuits) == expected
    with should_run_in_parallel.override(True):
        assert route(circuits, 2) == expected
    assert route(first) == expected[0]


def every_route(_):
    return [route([seeded()] * 2) for route in ROUTES]


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_a_users_own_pool_changes_nothing(kind):
    expected, context = every_route(0), multiprocessing.get_context("fork")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, context) as pool:
        assert list(pool.map(every_route, range(3))) == [expected] * 3


def test_an_interrupted_run_leaves_no_trace():
    circuits, manager = [seeded()] * 3, PassManager(SynthesizeEvolutions())
    expected = manager.run(circuits, num_processes=1)
    with pytest.raises(ZeroDivisionError):
        manager.run(circuits, num_processes=1, callback=lambda **_: 1 / 0)
    assert manager.run(circuits, num_processes=1) == expected


def test_a_finished_run_is_not_kept_alive():
    result = weakref.ref(by_pass([seeded()] * 2)[0])
    gc.collect()
    assert result() is None


def test_decompose_draws_as_transpile_does():
    circuit = seeded().compose(seeded()).compose(seeded())
    assert circuit.decompose() == by_object(circuit)


def test_openqasm_warns_of_equal_gates():
    with pytest.warns(UserWarning, match="OpenQASM defines equal gates once"):
        qasm3.dumps(seeded(2))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        qasm3.dumps(seeded())


class Witness(EvolutionSynthesis):
    """Puts what the stack showed in a circuit's phase, which survives a worker process."""

    preserve_order = True

    def __init__(self):
        self.seen = []

    def synthesize(self, evolution):
        self.seen.append(find_caller())
        return QuantumCircuit(3, global_phase=self.seen[-1].task)


@pytest.mark.filterwarnings("error::UserWarning")
def test_qiskits_frames_are_as_we_read_them():
    witness = Witness()
    circuits = [evolution_circuit(OPERATOR, 0.3, witness, 2) for _ in range(3)]
    by_object(circuits)
    assert [id(each.circuit) for each in witness.seen] == [id(c) for c in circuits for _ in "ab"]
    assert len({id(each.work) for each in witness.seen}) == 3
    assert len({id(each.call) for each in witness.seen}) == 1
    assert all(each.batch == circuits and not each.adds_controls for each in witness.seen)
    witness.seen.clear()
    with should_run_in_parallel.override(True):
        assert [each.global_phase for each in by_object(circuits, 2)] == [0, 2, 4]

    circuits[0].decompose()
    assert witness.seen[-1].work is witness.seen[-2].work is not None
    qasm3.dumps(circuits[1])
    assert witness.seen[-1].is_export
    assert witness.seen[-1].circuit is circuits[1]
    for annotated in (False, True):
        witness.seen.clear()
        by_object(circuits[2].control(1, annotated=annotated))
        assert witness.seen[0].adds_controls
    assert PauliEvolutionGate(OPERATOR, synthesis=witness).definition is not None
    assert witness.seen[-1].work is None
