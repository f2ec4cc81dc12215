import numpy as np
import pytest
from qiskit.quantum_info import Operator, Statevector, random_statevector, random_unitary

from qiskit_avgdrift.hamiltonians import heisenberg, hubbard, ising
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.methods.decomposition.candidates import bond_steps
from qiskit_avgdrift.methods.fitting.fitter import Fitter
from qiskit_avgdrift.methods.fitting.lattice import Lattice, Likeness
from qiskit_avgdrift.methods.fitting.loss import Loss, Sample
from qiskit_avgdrift.simulation.statevectors.adjoint import MatrixCircuit, table_of, times_i

EVEN = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1]])


def fitter_of(terms, state="haar"):
    options = Options(cost="two_qubit", fold=True, routing="own", state=state)
    base = bond_steps(terms, options.strategy)
    whole = Lattice.of(base, options.inputs(terms.num_qubits))
    return Fitter(base, whole, options.cost, is_whole=True)


@pytest.mark.parametrize("width", [4, 5, 7])
def test_the_kernel_gives_qiskits_overlap_and_its_derivatives(width):
    rng = np.random.default_rng(width)
    matrices = np.array([random_unitary(4, seed=k).data for k in range(4)])
    matrices[2:] = [np.linalg.qr(each * EVEN)[0] * EVEN for each in matrices[2:]]
    gates = [(*rng.choice(width, 2, replace=False).tolist(), k % 4) for k in range(14)]
    start, wanted = (random_statevector(2**width, seed=k).data for k in (1, 2))

    def overlap(table):
        state = Statevector(start)
        for a, b, number in gates:
            state = state.evolve(Operator(table[number]), [b, a])
        return np.vdot(wanted, state.data)

    circuit = MatrixCircuit(width, gates, np.array([False, False, True, True]))
    ket, bra = circuit.pack(start), circuit.pack(wanted, is_end=True)
    circuit.run(table_of(matrices), ket)
    assert complex(bra @ ket, times_i(bra) @ ket) == pytest.approx(overlap(matrices), abs=1e-13)
    found = circuit.derivatives(table_of(matrices.conj().mT), ket, bra)
    change = (
        1e-6 * rng.normal(size=(4, 4, 8)).view(complex) * [1 + 0 * EVEN, 1 + 0 * EVEN, EVEN, EVEN]
    )
    expected = (overlap(matrices + change) - overlap(matrices - change)) / 2
    assert (found * change).sum() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("terms", "state"),
    [
        (heisenberg(5, field=0.3, packed=True), "haar"),
        (ising(3, packed=True), "0+r"),
        (hubbard(3, packed=True), "100110"),
    ],
)
def test_the_gradient_and_the_curvature_are_those_of_the_loss(terms, state):
    fitter, rng = fitter_of(terms, state), np.random.default_rng(0)
    layers = fitter.formula(0.05, 6, 2)
    loss = Loss(fitter.blueprint(fitter.whole), Sample.of(fitter.whole, 0.05), layers)
    zero = np.hstack(layers.angles)
    angles, change = rng.normal(size=(2, len(zero))) * [[0.1], [1e-6]]
    expected = (loss(angles + change)[0] - loss(angles - change)[0]) / 2
    assert loss(angles)[1] @ change[loss.used] == pytest.approx(expected, rel=1e-6)
    # So short a time is all but exact, and there the curvature is the whole Hessian.
    assert loss(zero)[0] < 1e-7
    step = 1e3 * change
    bend = (loss(step)[0] + loss(-step)[0]) / 2 - loss(zero)[0]
    assert step[loss.used] @ loss.curvature(zero) @ step[loss.used] == pytest.approx(bend, rel=0.01)


@pytest.mark.parametrize(("width", "patches"), [(40, 1), (41, 2)])
def test_few_patches_have_all_the_bonds_of_an_even_chain(width, patches):
    whole = fitter_of(heisenberg(width, packed=True)).whole
    likeness = Likeness(whole, is_detailed=True)
    assert len(likeness.kinds(whole, 2)) == 2 + 2 * patches
    assert len(likeness.cover(whole, 12, 4, 8)) == patches
