"""Which batches a run has done, which come next, and where its error is checked. None of it depends on the clock."""

from collections.abc import Iterable, Iterator

from skirtpol.engine import batch_size

FIRST_CHECK_PACKETS = 10_000  # an error estimated from fewer is too often low by chance
CHECK_GROWTH = 1.1


class Schedule:
    """The whole batches of a run. All below `frontier` are done but the `missing`, which a stopped rank left."""

    def __init__(self, frontier: int = 0, missing: Iterable[int] = ()) -> None:
        self.frontier = frontier
        self.missing = sorted(missing)
        self.packets_begun = sum(map(batch_size, range(frontier)))
        self._checks = check_numbers()
        self._next_check = next(number for number in self._checks if number >= frontier)

    @property
    def packets(self) -> int:
        return self.packets_begun - sum(map(batch_size, self.missing))

    @property
    def at_check(self) -> bool:
        return self.frontier == self._next_check and not self.missing

    def next_round(self, count: int, packets: int | None, *, stop_at_checks: bool) -> list[int]:
        """Up to `count` whole batches that keep the run within `packets`."""
        if self.missing:
            return self.missing[:count]
        while self._next_check <= self.frontier:
            self._next_check = next(self._checks)
        indices: list[int] = []
        total = self.packets_begun
        for index in range(self.frontier, self.frontier + count):
            total += batch_size(index)
            if (packets is not None and total > packets) or (stop_at_checks and index == self._next_check):
                break
            indices.append(index)
        return indices

    def record(self, done: Iterable[int]) -> None:
        """Note batches as done, in rising order."""
        for index in done:
            while self.frontier <= index:
                self.missing.append(self.frontier)
                self.packets_begun += batch_size(self.frontier)
                self.frontier += 1
            self.missing.remove(index)


def check_numbers() -> Iterator[int]:
    """The counts of batches at which a run compares its error with its target."""
    batches, packets, threshold = 0, 0, float(FIRST_CHECK_PACKETS)
    while True:
        packets += batch_size(batches)
        batches += 1
        if packets >= threshold:
            yield batches
            threshold = CHECK_GROWTH * packets
