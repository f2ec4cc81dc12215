"""Finding the fewest steps, or qDRIFT samples, at which an error meets its target.

Each search takes the error over the target as a function of the count.
"""

import math
from collections.abc import Callable

from qiskit_avgdrift.support.checks import UnsuitableMethod

_MOST_STEPS = 1e100
# Once a count has passed, so many more evaluations seldom leave more than the slack.
_TRIES_ONCE_MET = 6
# Far from the target an error follows no power, so one evaluation moves the count by at most these.
_MOST_SHRINKING, _MOST_GROWTH = 1 / 8, 64


def fewest_exactly(ratio: Callable[[int], float]) -> int:
    """Return the least count whose ratio is at most one, for a cheap ratio that keeps falling."""
    low, high = 0, 1
    while not (found := ratio(high)) <= 1:
        _require_hope(found, high)
        low, high = high, max(2 * high, int(high * found**0.25))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if ratio(middle) <= 1 else (middle, high)
    return high


def fewest_nearly(
    ratio: Callable[[int], float], guess: int, power: float, slack: float, limit: float = math.inf
) -> int:
    """Return a count whose ratio was seen to be at most one, in few evaluations.

    The ratio may be noisy, and may rise as well as fall.

    Args:
        ratio: The error over the target.
        guess: Where to start.
        power: The ratio is expected to fall as the count to this power.
        slack: The share of the count that is not worth another evaluation.
        limit: The most that is tried. If no count up to it will do, zero is returned.
    """
    failed, met, count, tries = 0, 0, int(min(guess, limit)), 0
    slope, last = power, None
    while True:
        found = ratio(count)
        if found <= 1:
            met = count
        else:
            _require_hope(found, count)
            failed = count
        if last and found and last[1]:
            seen = math.log(last[1] / found) / math.log(count / last[0])
            slope = min(max(seen, power / 2), 3 * power)
        last, tries = (count, found), tries + (met > 0)
        aim = count * min(max(found ** (1 / slope), _MOST_SHRINKING), _MOST_GROWTH)
        least = max(failed + 1, math.ceil(failed * (1 + slack)))
        most = min(met - 1, int(met * (1 - slack))) if met else limit
        is_close = count == met and aim > met * (1 - slack)
        if least > most or is_close or tries > _TRIES_ONCE_MET:
            return met
        count = int(min(max(math.ceil(aim), least), most))


def _require_hope(ratio: float, count: int) -> None:
    if not math.isfinite(ratio) or count > _MOST_STEPS:
        raise UnsuitableMethod("the time is too long for the target: it needs over 1e100 steps")
