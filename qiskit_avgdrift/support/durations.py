"""Lengths of time, for people."""

_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def duration_in_words(seconds: float) -> str:
    """Write a length of time to two digits.

    Examples:
        >>> duration_in_words(1000)
        '17 minutes'
    """
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{float(f'{seconds / length:.2g}'):,.10g} {unit}"
