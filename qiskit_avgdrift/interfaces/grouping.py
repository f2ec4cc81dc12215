"""``group_hamiltonian``, and the reading of a Hamiltonian with its options."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.sources import as_source
from qiskit_avgdrift.interfaces.ci_states import read_ci_state, require_order_of
from qiskit_avgdrift.interfaces.options import Options, lists_options, option_names
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.probabilities import Weights
from qiskit_avgdrift.operators.fermions.sectors import as_electrons
from qiskit_avgdrift.operators.fermions.total_spin import as_total_spin, highest_weight
from qiskit_avgdrift.operators.pauli import OperatorLike, PauliSum
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.support.progress import shows_progress


@lists_options(option_names("shapes"))
@shows_progress("Grouping the Hamiltonian")
def group_hamiltonian(
    hamiltonian: OperatorLike | Any,
    grouping: str = "sorted",
    weights: Weights = "hs",
    **options: Any,
) -> Decomposition:
    """Cut a Hamiltonian into groups of commuting terms, and give each a probability.

    Args:
        hamiltonian: A ``SparsePauliOp``, ``Pauli``, ``SparseObservable``, :class:`PauliSum`, or a
            list of them to add up. Or an operator of OpenFermion, PennyLane or ffsim, or a PySCF
            mean-field or CASCI object, which also tells ``"hartree_fock"`` its electrons.
        grouping: ``"sorted"`` joins terms of similar size; ``"overlap"`` improves on that by
            letting groups share terms; ``"packets"`` is the paper's; ``"single"`` is plain qDRIFT;
            ``"factorized"`` cuts a molecule into blocks that are diagonal in their own orbitals.
        weights: ``"hs"`` for the probabilities that are best for the cost and the inputs, which by
            default follow the Hilbert-Schmidt norms; ``"op"`` for operator norms; or a number for
            each group.
        cost: What to spend least of at a given error: ``"rz_depth"``, ``"rz_count"``,
            ``"two_qubit"``, ``"two_qubit_depth"``, ``"t_count"``, or a mapping from those names to
            weights. With any cost but Rz depth alone, a group may take several Rz layers.
        effort: Scales how far the grouping searches, and about its time. In a plan it also scales
            the work that simulations may take, before they fall back on weaker evidence.
        backend: The device: a ``BackendV2``, a ``Target`` or a ``CouplingMap``. Where the cost
            counts two-qubit gates, they follow its graph and are its native ones.
        coupling_map: The pairs of the Hamiltonian's qubits that may interact, under such a cost.
            A map with more qubits than those and one control is taken as a device.
        layout: ``"given"`` keeps to the device's first qubits, in their order; ``"free"`` lets
            Qiskit's layout place the circuit. The default is as ``coupling_map`` says, else free.
        routing: ``"own"`` swaps, or ``"qiskit"`` for those of its router; by default the cheaper.
        sampling: How the groups will be applied. Under a two-qubit cost, a product formula gets
            groups of its own.
        state: The input on which errors are estimated: ``"haar"`` for the average over all,
            ``"hartree_fock"``, a ``Statevector`` or its label with qubit 0 rightmost, or a circuit
            that prepares it. The circuit approximates the evolution of other inputs too, but may
            miss the target there.
        electrons: A promise that the input has so many electrons, in all or as (alpha, beta).
            **The circuit is right only in that sector.** With ``state="haar"``, errors are
            averaged over it.
        spin_order: ``"interleaved"``, or ``"blocked"`` as in Qiskit Nature.
        shift: With ``electrons``, subtract an operator that vanishes on the sector and lowers the
            variance.
        orbitals: ``"optimized"`` works in orbitals of lower variance. The circuit rotates into
            them and back, so it still acts in the ``"given"`` ones. Factorized blocks have their
            own orbitals either way.
        factorization: A :class:`Factorization`, for ``grouping="factorized"``.
        fold: Under a two-qubit cost, whether a formula's bonds take in one-qubit terms. They do by
            default, except in a gate with controls or a parameter as time, where such a bond would
            take eight CX and not three.

    Raises:
        TypeError: If the Hamiltonian is of another type, or an option is unknown.
        ValueError: If it is not Hermitian and finite, an option is invalid, the coupling map does
            not connect the qubits, or an option needs a number of electrons that is conserved, or
            an electronic Hamiltonian, and this is not one.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import hubbard
        >>> anywhere = group_hamiltonian(hubbard(3))
        >>> known = group_hamiltonian(hubbard(3), state="001001", electrons=2)
        >>> known.steps_for(1, infidelity=0.01) < anywhere.steps_for(1, infidelity=0.01)
        True
    """
    given = {"grouping": grouping, "weights": weights, **options}
    terms, record = read_arguments(hamiltonian, given, option_names("shapes"))
    return decomposition_of(terms, record.replace(num_steps=1))


def read_arguments(
    hamiltonian: Any, given: Mapping[str, Any], allowed: Collection[str]
) -> tuple[PauliSum, Options]:
    """Return the packed Hamiltonian and the record of options, from a user's arguments."""
    terms, given = read_with_state(hamiltonian, given)
    if isinstance(state := given.get("state"), Determinants):
        given["state"] = state.as_given()
    return terms, Options.of(given, allowed)


def read_with_state(hamiltonian: Any, given: Mapping[str, Any]) -> tuple[PauliSum, dict[str, Any]]:
    """Return the packed Hamiltonian, and the options with what it says of their state.

    Hartree-Fock gets the source's electrons, and a chemist's state becomes ``Determinants``.
    """
    order, given = Options(spin_order=given.get("spin_order", "interleaved")).spin_order, {**given}
    terms, electrons = as_source(hamiltonian, order)
    electrons = electrons if given.get("electrons") is None else given["electrons"]
    if isinstance(state := given.get("state"), str) and state == "hartree_fock":
        given["electrons"] = electrons
    elif state is not None:
        given["state"] = read_ci_state(state, terms.num_qubits, electrons, order)
        require_order_of(given["state"], terms, order)
    return terms, given


def read_with_spin(
    hamiltonian: Any, given: Mapping[str, Any]
) -> tuple[PauliSum, dict[str, Any], float | None]:
    """Return the Hamiltonian, the options with Hartree-Fock for no state, and the total spin.

    Raises:
        ValueError: If they name neither a state nor electrons.
    """
    given, named = dict(given), given.get("state")
    spin = given.pop("total_spin", None)
    # Hartree-Fock stands in for no state, since it too takes the electrons from the source.
    given["state"] = "hartree_fock" if named is None else named
    terms, given = read_with_state(hamiltonian, given)
    if given.get("electrons") is None:
        if named is None:
            raise ValueError("give electrons, to search that sector, or a state")
    elif spin is not None and isinstance(given["state"], str) and given["state"] == "hartree_fock":
        total = int(np.sum(as_electrons(given["electrons"])))
        given["electrons"] = highest_weight(
            total, as_total_spin(spin, terms.num_qubits // 2, total)
        )
    return terms, given, spin


def decomposition_of(terms: PauliSum, options: Options) -> Decomposition:
    """Do what :func:`group_hamiltonian` does, for a packed sum and a record of options."""
    return Decomposition.of(decompose(options.system(terms), options.strategy))
