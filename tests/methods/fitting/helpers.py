"""A fit without the plan around it, and gates that are emitted wrongly."""

from qiskit_avgdrift import Decomposition, as_pauli_sum
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.methods.fitting.fitter import CannotFit
from qiskit_avgdrift.planning.fits import fitted_family
from qiskit_avgdrift.planning.search import search
from qiskit_avgdrift.synthesis.bonds import bond_steps, two_qubit


def fit(operator, time, target, **options):
    """Return None where no fit wins. A plan would also spend time on every other method."""
    record = Options(infidelity=target, **{"cost": "two_qubit"} | options)
    problem = record.problem(as_pauli_sum(operator), time)
    try:
        best = search(problem, record.device, [fitted_family(record.strategy)]).best
    except CannotFit:
        return None
    return Decomposition.of(best.method.fragments)


def emit_wrongly(monkeypatch):
    """Shrink the angles of each bond's gates, which no simulation of the layers would notice."""

    def shrunk(*arguments):
        program = two_qubit.bond_program(*arguments)
        return program._replace(rates=0.8 * program.rates)

    monkeypatch.setattr(bond_steps, "bond_program", shrunk)
