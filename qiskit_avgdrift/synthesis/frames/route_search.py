"""Whole stretches of a circuit in a carried frame: the best of several tries, and the way home."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.executors import thread_map
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.carrying import Route, Style, carry
from qiskit_avgdrift.synthesis.frames.global_phase import clifford_phase
from qiskit_avgdrift.synthesis.frames.restoring import restore
from qiskit_avgdrift.synthesis.frames.upcoming_strings import Window, continued, new_window
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.reordering import shallow_order
from qiskit_avgdrift.synthesis.simplify import simplify

#: The frame takes memory and time that grow as the square of the width.
MAX_QUBITS = 1024
# The terms that the tries for one stretch may go through together, at an effort of 1.
_TRIED_TERMS = 5000
_MAX_TRIES = 24
_TUNED_WIDTH, _USUAL_WIDTH = 14, 64
# Among long strings that go singly, the far ones only distract from the many that are near.
# Few strings gain nothing from that.
_POWER_OF_SINGLES, _FEW_SINGLES = 2.0, 100
_HOMINGS = (0.1, 0.02, 0.3, 0.05, 0.0)
# One greedy try that costs this many times as much as clusters ends the search.
_HOPELESS = 1.2
_MOST_SLOTS, _FEWEST_SLOTS, _SLOTS_IN_TURN = 1536, 256, 96


def _styles(terms: PauliSum, offsets: np.ndarray, aim: Aim) -> list[Style]:
    """Return the styles to try on a stretch that is worth a search."""
    affordable = _TRIED_TERMS / len(terms) * min(1, _USUAL_WIDTH / terms.num_qubits)
    # A try for depth takes twice as long, and the tries for the count are made too.
    twice = aim.depth_share * (aim.edition > 1)
    affordable /= 1 + aim.depth_share + twice
    count = int(np.clip(aim.effort * min(affordable, _MAX_TRIES / (1 + twice)), 1, 1000))
    rng, styles = np.random.default_rng(0), []
    # Short strings, as on a lattice, grow in a frame that is not pulled back home.
    is_sparse = 4 * count_bits(terms.x | terms.z).mean() < terms.num_qubits
    # Among many qubits, one that stands early is easy to find and not worth a detour.
    scale = 1 if is_sparse else min(1, (_TUNED_WIDTH / terms.num_qubits) ** 2)
    depth_penalty = (0.06 * scale) ** (1 - aim.depth_share)
    # The strings yet to enter a window have no say, and are shortest near home.
    least_homing = 0.02 if len(terms) > 2 * _MOST_SLOTS else 0.0
    are_single = aim.edition > 1 and not is_sparse and 2 * len(offsets) > len(terms) > _FEW_SINGLES
    power = _POWER_OF_SINGLES if are_single else 0.4 + 0.3 * scale
    # With a slack, a frame wanders unless blocks hold most strings back.
    slack = 0 if are_single or (aim.edition > 1 and len(offsets) == 2) else 3
    for index in range(count):
        # The greedy choice is chaotic, so even close styles give independent results.
        jitter = np.exp(rng.normal(size=4) * (0.6, 0.3, 0.3, 0.4) * min(1, index))
        homing = _HOMINGS[index % len(_HOMINGS)] if is_sparse or index >= 8 else least_homing
        style = Style(
            depth_price=depth_penalty * jitter[0],
            power=power * jitter[1],
            unopened=Style().unopened * jitter[2],
            homing=homing,
        )
        if aim.depth_share > 0.5 and index % 4 != 3:
            # Many open blocks at once give gates that can stand side by side.
            style = style._replace(patience=-2.5 * jitter[3], slack=slack)
        elif homing and index // len(_HOMINGS) % 2 == 0:
            style = style._replace(patience=0.0)
        styles.append(style)
    return styles


def _style_in_turn(aim: Aim) -> Style:
    """Return the one style for qDRIFT samples, which are not worth a search."""
    return Style(power=0.5, blocked=1.5, depth_price=0.03 * 30**aim.depth_share)


class Network(NamedTuple):
    """The operations for some blocks, with each running for unit time.

    Attributes:
        program: The operations.
        blocks: For each timed rotation among them, the number of its block; anything for others.
    """

    program: Program
    blocks: np.ndarray

    def timed(self, fractions: np.ndarray) -> Program:
        """Return the program in which each block runs for its fraction of the time."""
        program = self.program.scaled(fractions[self.blocks])
        return program.take(~program.is_timed | (program.rates != 0))


_Stretch = TypeVar("_Stretch", Route, Network)


def _in_few_layers(found: _Stretch, num_qubits: int, aim: Aim) -> _Stretch:
    """Return a route or a network with its gates reordered, if the aim allows that."""
    if not aim.reorders:
        return found
    order = shallow_order(found.program, num_qubits)
    return found._replace(program=found.program.take(order), blocks=found.blocks[order])


def best_pass(
    terms: PauliSum,
    offsets: np.ndarray,
    edges: np.ndarray | None,
    aim: Aim,
    *,
    in_turn: bool,
    rival: Route | None = None,
) -> Route:
    """Return the cheapest route found through some blocks, from the frame of the user's qubits.

    A ``rival`` is another route through them, which is returned if it is the cheapest.
    """
    width, styles = terms.num_qubits, _styles(terms, offsets, aim)
    # Time grows with the terms times the slots.
    slots = int(np.clip(aim.effort * 5e6 / len(terms), _FEWEST_SLOTS, _MOST_SLOTS))
    slots = min(len(terms), _slots_in_turn(offsets) if in_turn else slots)

    def cost_of(route: Route, to_beat: float) -> float:
        if (price := aim.price(route.program, width)) >= to_beat:
            return price
        closed = concatenate([route.program, _way_home(route, [], aim)])
        # Even a circuit that retraces its passes gains from a frame that stays near home.
        weight = 0.15 if aim.retraces else 1.0
        return weight * aim.price(closed, width) + (1 - weight) * price

    # For the count, depth matters too little to reorder each try, but a rival must have no edge.
    are_reordered = bool(aim.depth_share or rival)

    def tried(style: Style) -> Route:
        route = carry(terms, offsets, new_window(width, slots, edges), style, in_turn=in_turn)
        return _in_few_layers(route, width, aim) if are_reordered else route

    best = _cheapest(tried, cost_of, styles, rival and _in_few_layers(rival, width, aim))
    best = best._replace(window=None) if best.program.is_rotation.all() else best
    return best if are_reordered else _in_few_layers(best, width, aim)


def _cheapest(
    tried: Callable[[Style], _Stretch],
    cost_of: Callable[[_Stretch, float], float],
    styles: list[Style],
    rival: _Stretch | None,
) -> _Stretch:
    """Return the best of some styles' results, and of any rival.

    ``cost_of`` also takes the cost to beat, and need not be exact where it is no lower.
    """
    if rival is None and len(styles) == 1:
        return tried(styles[0])
    found: list[_Stretch] = []
    if rival is not None:
        scout, limit = styles[0]._replace(slack=0), _HOPELESS * cost_of(rival, np.inf)
        found, styles = [rival, tried(scout)], [each for each in styles if each != scout]
        if cost_of(found[1], limit) >= limit:
            return rival
    found += thread_map(tried, styles)
    best, least = found[0], cost_of(found[0], np.inf)
    for each in found[1:]:
        if (cost := cost_of(each, least)) < least:
            best, least = each, cost
    return best


def best_run(
    terms: PauliSum,
    offsets: np.ndarray,
    start: Window,
    before: Sequence[Program],
    aim: Aim,
    *,
    searches: bool,
    rival: Network | None = None,
) -> Network:
    """Return blocks in their given order, followed by the way home, with the exact phase.

    Args:
        terms: The strings and their rates, block after block. There may be none.
        offsets: Where each block starts, then the end of the last.
        start: The frame to start in.
        before: What led from home to that frame; nothing if that frame is home.
        aim: What to spend least of.
        searches: Try several styles.
        rival: Another circuit for these blocks, which is returned if it is the cheapest.
    """
    width, slots = terms.num_qubits, min(len(terms), _slots_in_turn(offsets))
    are_reordered = bool(rival or (searches and aim.depth_share))

    def tried(style: Style) -> Network:
        window = continued(start, slots, is_home=not before)
        route = carry(terms, offsets, window, style, in_turn=True)
        program = concatenate([route.program, _way_home(route, before, aim)])
        found = Network(program, np.pad(route.blocks, (0, len(program.ops) - len(route.blocks))))
        return _in_few_layers(found, width, aim) if are_reordered else found

    styles = _styles(terms, offsets, aim) if searches and len(terms) else [_style_in_turn(aim)]
    rival = rival and _in_few_layers(rival, width, aim)
    best = _cheapest(tried, lambda each, _: aim.price(each.program, width), styles, rival)
    best = _in_few_layers(best, width, aim) if searches and not are_reordered else best
    phase = clifford_phase(concatenate([*before, best.program]), width)
    return Network(best.program._replace(phase=-phase), best.blocks)


def _slots_in_turn(offsets: np.ndarray) -> int:
    return int(np.clip(np.diff(offsets).max(initial=0), _SLOTS_IN_TURN, _MOST_SLOTS))


def _way_home(route: Route, before: Sequence[Program], aim: Aim) -> Program:
    """Return new gates that restore the frame, or the old ones in reverse if those are fewer."""
    window, whole = route.window, concatenate([*before, route.program])
    if window is None:
        return concatenate([])
    width = len(window.codes)
    home = continued(window, 0, is_home=False)
    home.levels[:] = window.levels
    gates = whole.ops[~whole.is_rotation][::-1]
    found = restore(home, 0.02 + 0.2 * aim.depth_share, len(gates))
    if found is not None and len(gates) > 4 * len(found.ops):
        return found
    back = simplify(Program(np.ascontiguousarray(gates), np.zeros(len(gates))), width)
    return back if found is None else min(back, found, key=lambda each: aim.price(each, width))
