"""Random one-body density matrices that stand for the inputs, as they evolve."""

from collections.abc import Callable

import numpy as np

from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.system import System

# The samples have about this many entries for each spin, within these counts.
_ENTRIES, _FEWEST_SAMPLES, _MOST_SAMPLES = 1600, 12, 96
# Each damping is this many times the one before.
_DAMPING_RATIO = 5.0
# A term of frequency w keeps 1 / (1 + w t / _TURN) of its size, where 2 / (w t) is the most that an
# exact average leaves. The rest is margin: true frequencies lie below gaps of orbital energies.
_TURN = 10.0
# Steps can fall in time with a fast term, which then adds up. So this share is never damped.
_RESONANT = 0.1
# Correlation is mimicked by turning full orbitals into empty ones, by about this squared angle.
_MOVED = 0.3


class Densities:
    """Matrices D + Z: a determinant as the inputs hold, and random excitations of it.

    In a state that lasts, such as Hartree-Fock, an error that excites it by an energy w oscillates,
    and mostly cancels over time. So Z comes at several dampings s, with each excitation scaled by
    ``exp(-s w)``, and a weighted sum over them scales it as the average over time would.

    Args:
        system: The Hamiltonian and its inputs.
        spin_order: How spin orbitals are laid on qubits.
        fock: The Hamiltonian's Fock matrices, as a function of the density.

    Attributes:
        matrices: Of shape (dampings, samples, spins, orbitals, orbitals); the first is undamped.
    """

    def __init__(
        self, system: System, spin_order: str, fock: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        inputs, rng = system.inputs, np.random.default_rng(0)
        size = inputs.num_qubits // 2
        qubits, ones = spin_orbital_qubits(size, spin_order), np.eye(size)
        count = int(np.clip(_ENTRIES // size**2, _FEWEST_SAMPLES, _MOST_SAMPLES))
        lasts = inputs.state is not None and system.relaxation.letters[:, 1:].any()
        full = _measured(inputs, count if lasts else 3 * count, rng)[:, qubits, None].astype(float)
        is_hop = full * (1 - full.swapaxes(2, 3))
        turns, gaps = rng.normal(size=is_hop.shape), np.zeros((size, size))
        self._edges, dampings = np.array([0, np.inf]), np.zeros(1)
        if lasts:
            energies = np.einsum("spp->sp", fock(full[0] * ones))
            found = (energies[:, None] - energies[:, :, None])[is_hop[0] > 0]
            reach = np.ones((2, size, size))
            if len(found) and found.min() > 1e-6 * found.max():
                gaps = np.abs(energies[:, None] - energies[:, :, None])
                reach = 1 / np.maximum(1, gaps / np.percentile(found, 25))
                span = np.log(found.max() / found.min()) / np.log(_DAMPING_RATIO)
                edges = 0.25 / found.max() * _DAMPING_RATIO ** np.arange(int(span) + 3)
                self._edges = np.concatenate([[0], edges, [np.inf]])
                dampings = np.append(0, edges * np.sqrt(_DAMPING_RATIO))
            turns *= is_hop * reach * np.sqrt(_MOVED / size)
            turns = ones + turns - turns.swapaxes(2, 3)
        # Random inputs look alike in all orbitals, and so does a state that melts as it evolves.
        orbitals, hops = np.linalg.qr(turns)[0], is_hop * rng.choice([-1.0, 1.0], is_hop.shape)
        hops = hops * np.exp(-dampings.reshape(-1, 1, 1, 1, 1) * gaps)
        self.matrices = orbitals @ (full * ones + hops) @ orbitals.swapaxes(2, 3)

    def weights(self, time: float) -> np.ndarray:
        """Return the share of each damping in the average over a time."""
        undamped = np.eye(len(self.matrices))[0]
        shares = -np.diff(np.exp(-self._edges * _TURN / abs(time))) if time else undamped
        return shares + _RESONANT * (undamped - shares)


def _measured(inputs: Inputs, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows of bits, as measurements of the inputs would give."""
    width, state = inputs.num_qubits, inputs.state
    chances = np.abs(state.amplitudes) ** 2 if state else np.full((width, 2), 0.5)
    if chances.ndim == 1:
        return (
            rng.choice(len(chances), (count, 1), p=chances / chances.sum()) >> np.arange(width) & 1
        )
    bits = rng.random((count, width)) < chances[:, 1]
    for qubits, electrons in inputs.sector.species if inputs.sector and not state else []:
        bits[:, qubits] = rng.random((count, len(qubits))).argsort() < electrons
    return bits
