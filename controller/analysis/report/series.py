"""A quantity over ticks, in bounded memory."""

_MAX_BINS = 400


class Series:
    """Sums amounts in bins, which double in width as the run grows."""

    def __init__(self, first_tick: int) -> None:
        self.first_tick = first_tick
        self.bin_ticks = 1
        self.sums: list[float] = []

    def add(self, tick: int, amount: float) -> None:
        while (place := (tick - self.first_tick) // self.bin_ticks) >= _MAX_BINS:
            self.widen(2 * self.bin_ticks)
        if place >= len(self.sums):
            self.sums += [0.0] * (place + 1 - len(self.sums))
        self.sums[place] += amount

    def widen(self, bin_ticks: int) -> None:
        """`bin_ticks` is a multiple of the present width."""
        merged = bin_ticks // self.bin_ticks
        self.sums = [sum(self.sums[start : start + merged]) for start in range(0, len(self.sums), merged)]
        self.bin_ticks = bin_ticks

    def edges(self) -> range:
        """The tick at which each bin starts, and the one at which the last ends."""
        return range(self.first_tick, self.first_tick + (len(self.sums) + 1) * self.bin_ticks, self.bin_ticks)
