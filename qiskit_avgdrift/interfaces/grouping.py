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
    """Split a Hamiltonian into groups of commuting terms, each with a qDRIFT probability.

    Use it to build circuits or predict errors for a method that you choose yourself. :func:`plan`
    and :class:`AvgDrift` do this grouping for you, and share these options.

    Args:
        hamiltonian: A ``SparsePauliOp``, ``Pauli``, ``SparseObservable``, :class:`PauliSum`, or a
            list of them to add up. Or an operator of OpenFermion, PennyLane or ffsim, or a PySCF
            mean-field or CASCI object, which also supplies the electrons for ``"hartree_fock"``.
        grouping: ``"sorted"`` joins terms of similar size; ``"overlap"`` improves on that by
            letting groups share terms; ``"packets"`` is Morisaki and Fujii's grouping; ``"single"``
            is plain qDRIFT; ``"factorized"`` is a double factorization, into blocks that are each
            diagonal in their own orbitals.
        weights: ``"hs"`` for the probabilities that are best for the cost and the inputs, which by
            default follow the Hilbert-Schmidt norms; ``"op"`` for operator norms; or a number for
            each group.
        cost: The resource to minimize at a given error: ``"rz_depth"`` (layers of Rz gates),
            ``"rz_count"``, ``"two_qubit"``, ``"two_qubit_depth"``, ``"t_count"``, or a mapping from
            those names to weights. With any cost but Rz depth alone, a group may need several Rz
            layers.
        effort: Scales how far the grouping searches, and roughly its running time. In a plan it
            also scales the work allowed for simulations, beyond which errors are estimated less
            directly.
        backend: The device: a ``BackendV2``, a ``Target`` or a ``CouplingMap``. Where the cost
            counts two-qubit gates, they follow its graph and are its native ones.
        coupling_map: The pairs of the Hamiltonian's qubits that may interact, under such a cost.
            A map with more qubits than those and one control is taken as a device.
        layout: ``"given"`` keeps to the device's first qubits, in their order; ``"free"`` lets
            Qiskit's layout place the circuit. The default is as ``coupling_map`` says, else free.
        routing: ``"own"`` for this package's swaps, or ``"qiskit"`` for those of Qiskit's router.
            By default the cheaper is used.
        sampling: How the groups will be applied; see :meth:`Decomposition.circuit`. Under a
            two-qubit cost, a product formula is grouped differently from qDRIFT.
        state: The input on which errors are estimated: ``"haar"`` for the average over all,
            ``"hartree_fock"``, a ``Statevector`` or its label with qubit 0 rightmost, or a circuit
            that prepares it. The circuit approximates the evolution of other inputs too, but may
            miss the target there.
        electrons: The number of electrons in the input, in total or as (alpha, beta). **The circuit
            is then valid only in that particle-number sector.** With ``state="haar"``, errors are
            averaged over the sector.
        spin_order: ``"interleaved"`` if alpha and beta spin orbitals alternate on the qubits, or
            ``"blocked"`` if all alpha come first, as in Qiskit Nature.
        shift: With ``electrons``, apply a symmetry shift (BLISS): subtract an operator that
            vanishes on the sector and lowers the variance.
        orbitals: ``"optimized"`` works in orbitals of lower variance. The circuit rotates into
            them and back, so it still acts in the ``"given"`` ones. Factorized blocks have their
            own orbitals either way.
        factorization: A :class:`Factorization`, for ``grouping="factorized"``.
        fold: Under a two-qubit cost, whether one-qubit terms are merged into the two-qubit gates of
            a Trotter step. They are by default, except in a gate with controls or a parameter as
            time, where such a gate would need eight CX instead of three.

    Returns:
        A :class:`Decomposition`.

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
    # Without a state, Hartree-Fock is passed on, since it too takes the electrons from the source.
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
