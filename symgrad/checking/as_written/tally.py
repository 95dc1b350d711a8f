"""Which of a model's discrete quantities a simulation saw vary, and how often."""

import numpy as np

from symgrad.checking.as_written.arithmetic import Number

FEW = 100  # An event that fewer samples meet is rare.


class Tally:
    """`flipped` is the identity of a condition that the simulation is to take the other way."""

    def __init__(self, flipped: int = 0) -> None:
        self.flipped, self.may_jump = flipped, False
        self.usual: dict[str | int, float] = {}
        self.unusual: dict[str | int, int] = {}

    def add(self, key: str | int, values: Number) -> None:
        """`key` is the name of a draw or an output, or the identity of a condition or a step."""
        if np.ndim(values) != 1:
            return
        if key not in self.usual:
            head = np.sort(values[:255])
            self.usual[key], self.unusual[key] = head[len(head) // 2], 0
            self.may_jump |= bool(np.any(head[1:] == head[:-1]))
        if self.unusual[key] < FEW:
            self.unusual[key] += int(np.count_nonzero(values != self.usual[key]))

    @property
    def rare(self) -> list[str | int]:
        """What left its usual value in few samples, or in none."""
        return [key for key, count in self.unusual.items() if count < FEW]
