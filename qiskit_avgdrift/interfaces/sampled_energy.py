"""``ground_energy`` under the protocol ``"sqd"``."""

from typing import Any

from qiskit_avgdrift.experiments.samples.diagonalizer import DEFAULT_SUBSPACE
from qiskit_avgdrift.experiments.samples.subspace import SubspaceEnergy
from qiskit_avgdrift.interfaces.grouping import read_with_spin
from qiskit_avgdrift.interfaces.samples import SampleRequest
from qiskit_avgdrift.operators.bonds import Bonds
from qiskit_avgdrift.operators.fermions.conservation import require_conserved
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.starts import SectorSearch


def energy_by_samples(hamiltonian: Any, sampler: Any, given: dict[str, Any]) -> SubspaceEnergy:
    """Plan, run and diagonalize. All that the diagonalization refuses is refused before the run."""
    if unknown := sorted({"times", "error"}.intersection(given)):
        raise TypeError(f"unknown option {unknown[0]!r}: plan_samples takes it")
    size, is_named = given.pop("subspace_size"), given["state"] is not None
    terms, given, spin = read_with_spin(hamiltonian, given)
    if not is_named and Bonds.of(terms):
        # A lattice's first orbitals are no mean field.
        order = given.get("spin_order", "interleaved")
        sector = Sector(terms.num_qubits, given["electrons"], order)
        require_conserved(terms, sector)
        given["state"] = GivenState.from_bits(SectorSearch(terms, sector).determinant)
    request = SampleRequest.of(terms, **given)
    settings: Any = {
        "subspace_size": DEFAULT_SUBSPACE if size is None else size,
        "total_spin": spin,
    }
    request.origin.diagonalizer(**settings)
    return request.planned().run(sampler).ground_energy(**settings)
