"""Errors of `plan_dynamics` for one or two flipped spins on wide lattices, measured by Aer.

Give the first and last seed, such as `0 59`. Each seed draws one system, of each kind in turn.
Exact values come from the Hamiltonian among the states with that number of flips.
"""

import itertools
import sys
import warnings
from typing import NamedTuple

import numpy as np
from common import show
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2
from scipy.linalg import expm

from qiskit_avgdrift import plan_dynamics

MPS = {"method": "matrix_product_state", "max_memory_mb": -1}
MPS["matrix_product_state_truncation_threshold"] = 1e-11


class System(NamedTuple):
    """Hops (a, b, J) for J (XX + YY) / 2, terms of Z, the flipped spins, and where to read when."""

    hops: list
    diagonal: list
    flipped: list
    site: int
    time: float


def line(strengths):
    return [(site, site + 1, each) for site, each in enumerate(strengths)]


def drawn(kind, rng):
    """Return a change to an even chain, along which a flip has just reached the site."""
    width, site, source = (int(rng.integers(*span)) for span in ((24, 41), (14, 21), (0, 5)))
    time, bonds = (site - source) / 2 * rng.uniform(1, 1.3), np.arange(width - 1)
    chain = System(line(np.ones(width - 1)), [], [source], site, time)
    match kind:
        case "Bloch oscillation":
            tilt = rng.uniform(0.1, 0.3)
            fields = [("Z", [k], tilt * k) for k in range(width)]
            return System(chain.hops, fields, [site], site, np.pi / tilt)
        case "double barrier":
            height = rng.uniform(0.5, 3)
            return chain._replace(diagonal=[("Z", [k], height) for k in (6, rng.integers(8, 10))])
        case "ring":
            return System([*chain.hops, (width - 1, 0, 1)], [], [0], width // 2, 0.27 * width)
        case "bound pair":
            binding = rng.uniform(0.3, 1.5)
            pairs = [("ZZ", [k, k + 1], binding) for k in bonds]
            return System(chain.hops, pairs, [3, 4], site, time * rng.uniform(1, 2))
        case "dimerized":
            return chain._replace(hops=line(np.where(bonds % 2, rng.uniform(1.2, 3), 1)))
        case "frozen side":
            pairs = [("ZZ", [k, k + 1], rng.uniform(2, 30)) for k in bonds[site + 1 :]]
            return chain._replace(hops=chain.hops[: site + 1], diagonal=pairs)
        case "ladder":
            rungs = [(k, k + 1, rng.uniform(0.5, 4)) for k in bonds[::2]]
            legs = [(k, k + 2, 1) for k in range(2 * len(rungs) - 2)]
            return chain._replace(hops=legs + rungs, time=time / 2)
        case "fast source":
            hops = line(np.where(bonds < 4, rng.uniform(4, 15), 1))
            return chain._replace(hops=hops, flipped=[source, 5])
        case "weak ends":
            end = rng.uniform(0.3, 0.6)
            return System(line([end, *[1] * 21, end]), [], [0], 23, rng.uniform(13, 16))
        case "square transfer":
            row = line(np.sqrt([4, 6, 6, 4]) / 2)
            hops = [(5 * k + a, 5 * k + b, hop) for k in range(5) for a, b, hop in row]
            hops += [(5 * a + k, 5 * b + k, hop) for k in range(5) for a, b, hop in row]
            return System(hops, [], [source], 24 - source, np.pi)
        case "ZZ barrier":
            return chain._replace(diagonal=[("ZZ", [5, 6], rng.uniform(5, 25))], flipped=[1, 2])
        case "longer hops":
            hops = chain.hops + [(k, k + 2, rng.uniform(0.2, 0.6)) for k in bonds[:-1]]
            return System(hops, [("Z", [6], rng.uniform(0, 15))], [source], site, 0.8 * time)


KINDS = ("Bloch oscillation", "double barrier", "ring", "bound pair", "dimerized", "frozen side")
KINDS += ("ladder", "fast source", "weak ends", "square transfer", "ZZ barrier", "longer hops")


def exact(system, width, times, observables):
    states = list(map(frozenset, itertools.combinations(range(width), len(system.flipped))))
    places = {state: place for place, state in enumerate(states)}
    spins = np.array([[1 - 2 * (qubit in state) for qubit in range(width)] for state in states])

    def entries(terms):
        return sum((c * spins[:, on].prod(axis=1) for _, on, c in terms), np.zeros(len(states)))

    matrix = np.diag(entries(system.diagonal))
    for state, (a, b, hop) in itertools.product(states, system.hops):
        if (a in state) != (b in state):
            matrix[places[state ^ {a, b}], places[state]] += hop
    ends = [expm(-1j * time * matrix)[:, places[frozenset(system.flipped)]] for time in times]
    return np.abs(ends) ** 2 @ np.transpose([entries(each) for each in observables])


def measured(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    hops, diagonal, flipped, site, time = system = drawn(kind, rng)
    terms = [(each, [a, b], hop / 2) for a, b, hop in hops for each in ("XX", "YY")] + diagonal
    width = 1 + int(max(max(on) for _, on, _ in terms))
    z, zz = [("Z", [site], 1)], [("ZZ", [site - 1, site], 1)]
    summed = [("Z", [site - k], 0.5) for k in range(4)]
    observables = ([z], [z, zz], [summed])[rng.integers(3)]
    times = ([time], [time / 2, time], [-time])[rng.integers(3)]
    error, shot_factor = rng.choice([0.03, 0.01, 0.01, 1e-3]), rng.choice([1, 10, 10])
    hamiltonian, *read = (SparsePauliOp.from_sparse_list(t, width) for t in (terms, *observables))
    state = "".join("01"[qubit in flipped] for qubit in reversed(range(width)))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        plan = plan_dynamics(hamiltonian, times, read, state, error, max_shot_factor=shot_factor)
    values = plan.run(EstimatorV2(options={"backend_options": MPS})).values
    ratio = float(np.abs(values - exact(system, width, times, observables)).max() / error)
    return kind, width, round(ratio, 2), round(plan.resources.two_qubit), plan.bases[-1], bool(said)


if __name__ == "__main__":
    SEEDS = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
    show(("", "spins", "error / target", "gates", "basis", "warned"), map(measured, SEEDS))
