"""Batches: fixed ranges of packet numbers.

They grow with the run, so that a run of any length has about forty that matter to its error bars, while most
packets lie in large batches, where stratification pays best.
"""

PER_SIZE = 16
LARGEST_POWER = 18


def _power(index: int) -> int:
    return min(max(index // PER_SIZE - 1, 0), LARGEST_POWER)


def batch_size(index: int) -> int:
    """32 batches of one packet, then 16 of each power of two."""
    return 1 << _power(index)


def batch_start(index: int) -> int:
    """The number of a batch's first packet."""
    power = _power(index)
    return (index - PER_SIZE * power) << power
