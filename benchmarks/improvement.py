"""Steps saved: at equal bound, by systematic sampling, and by knowing the Hartree-Fock state."""

from common import show, system

from qiskit_avgdrift import estimate_errors, group_hamiltonian

SYSTEMS = ("H2", "LiH", "BeH2", "H2O", "NH3", "CH4", "N2", "H2O/cc-pvdz", "syk:20")
ELECTRONS = {"LiH": 4, "H2O": 10, "N2": 14, "BeH2": 6}


def factors(name):
    terms = system(name)
    packets, plain, overlap = (
        group_hamiltonian(terms, g) for g in ("packets", "sorted", "overlap")
    )
    gains = packets.improvement_factor, plain.improvement_factor, plain.improvement_limit
    return name, len(terms), *gains, overlap.improvement_factor


def systematic(reach, steps):
    terms = system("LiH")
    theirs, ours = (
        estimate_errors(group_hamiltonian(terms, g), reach / terms.l1_norm, steps, 8, 40, s, seed=1)
        for g, s in (("single", "iid"), ("sorted", "systematic"))
    )
    ratios = theirs.infidelity / ours.infidelity, theirs.signal_error / ours.signal_error
    return reach, steps, *ratios, ours.infidelity / ours.prediction.infidelity


def on_hartree_fock(name, time=1.0, target=0.01):
    """The default groups' steps follow from their uncentred second moments in the state."""
    terms, about = system(name), {"state": "hartree_fock", "electrons": ELECTRONS[name]}
    plain, known = group_hamiltonian(terms), group_hamiltonian(terms, **about)
    means, variances = plain.for_state(known.inputs.state).moments.start
    second = (variances + means**2) @ (1 / plain.probabilities) - means.sum() ** 2
    needed = time**2 * (second - known.moments.system.energy_variance) / (2 * target)
    steps = known.steps_for(time, signal_error=target)
    return name, round(needed), steps, needed / steps


if __name__ == "__main__":
    show(("system", "terms", "packets", "sorted", "limit", "overlap"), map(factors, SYSTEMS))
    show(
        ("t lambda", "steps", "infidelity", "signal error", "measured / estimated"),
        (systematic(*case) for case in ((1, 100), (10, 1000), (30, 3000))),
    )
    show(("system", "default", "with the state", "ratio"), map(on_hartree_fock, ELECTRONS))
