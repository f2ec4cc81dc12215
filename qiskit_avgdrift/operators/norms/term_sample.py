"""A weighted sample of a decomposition's terms, small enough to relate every two of them."""

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, capped_proportions
from qiskit_avgdrift.operators.pauli.products import anticommute

_SIZE, _FEWEST_OF_A_KIND = 1024, 256


class TermSample:
    """The heavy members of the blocks and a fixed random choice of the others; all, if few.

    Attributes:
        places: Where each stands in ``blocks.members``.
        groups: Its block.
        counts: How many members it stands for.
        squares: Its squared coefficient, times that count.
        clashes: One where two anticommute, else zero.
        rates: For each, ``|[H, P]|^2``: the mean squared frequency of its motion under H.
        pair_rates: The same for the product of each two.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.blocks, terms, shares = blocks, blocks.terms, blocks.coeffs
        chances = capped_proportions(np.abs(shares), _SIZE)
        flips = np.count_nonzero(terms.x, axis=1)[blocks.members] > 0
        # Beside a heavy diagonal part, as a gauge field's, all commutators come from light terms.
        for kind in (flips, ~flips):
            if chances[kind].sum() < min(_FEWEST_OF_A_KIND, int(kind.sum())) / 2:
                chances[kind] = capped_proportions(np.abs(shares[kind]), _FEWEST_OF_A_KIND)
        self.places = np.flatnonzero(np.random.default_rng(0).random(len(shares)) < chances)
        self.groups, self.counts = blocks.block_of(self.places), 1 / chances[self.places]
        rows, shares = blocks.members[self.places], shares[self.places]
        self.squares = shares**2 * self.counts
        x, z = terms.x[rows], terms.z[rows]
        self.clashes = anticommute((x[:, None], z[:, None]), (x, z)).astype(float)
        # Over the blocks that share a term, these add up to its whole squared coefficient.
        pulls = self.clashes * (4 * np.abs(shares * terms.coeffs[rows]) * self.counts)
        self.rates = pulls.sum(axis=1)
        # Single precision halves the time of this product, and the unit keeps it in range.
        unit = pulls.max(initial=0.0) or 1.0
        one_sided = (pulls / unit).astype(np.float32) @ (1 - self.clashes).astype(np.float32)
        self.pair_rates = unit * (one_sided + one_sided.T).astype(float)
