"""Thresholds that are usual in hartree, carried over to values in any other unit."""


def rounding_level(largest: float, usual: float = 1e-12) -> float:
    """Return the size up to which a value is only rounding, beside one of size ``largest``.

    That is ``usual`` where ``largest`` is 0.01 to 1,000, as molecules are in hartree, and in
    proportion outside that range.
    """
    return usual * float(min(100 * largest, max(1.0, largest / 1000)))
