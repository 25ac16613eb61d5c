"""The wall clock: the last resort, where the limits on work do not end the search first."""

import time


class Clock:
    """A time limit that starts now."""

    def __init__(self, limit_s: float) -> None:
        self._end_s = time.monotonic() + limit_s

    def left_s(self) -> float:
        """The time that remains."""
        return max(self._end_s - time.monotonic(), 0.0)

    def is_up(self) -> bool:
        """Whether no time remains."""
        return not self.left_s()
