"""Which of a model's discrete quantities a simulation saw vary, and how often."""

import numpy as np

from symgrad.verify.as_written.arithmetic import Number

FEW = 100


class Tally:
    def __init__(self) -> None:
        self.may_jump = False
        self.usual: dict[tuple[str, int], float] = {}
        self.unusual: dict[tuple[str, int], int] = {}

    def add(self, label: str, values: Number, identity: int = 0) -> None:
        if np.ndim(values) != 1:
            return
        key = (label, identity)
        if key not in self.usual:
            head = np.sort(values[:255])
            self.usual[key], self.unusual[key] = head[len(head) // 2], 0
            self.may_jump |= bool(np.any(head[1:] == head[:-1]))
        if self.unusual[key] < FEW:
            self.unusual[key] += int(np.count_nonzero(values != self.usual[key]))

    @property
    def rarity(self) -> str:
        """Names something that too few samples saw happen, if there is any."""
        for (label, _), count in self.unusual.items():
            if count < FEW:
                return f"{label} leaves its usual value in {count} samples only"
        return ""
