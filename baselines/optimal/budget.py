"""The time and memory that one instance may use."""

from d2d_gym.support.clock import wall_seconds

MOST_SETS = 3_000_000
MOST_BOXES = 300_000


class Spent(Exception):
    """Time or memory has run out. Bounds are valid whenever this is raised."""


class Budget:
    def __init__(self, seconds: float) -> None:
        self._deadline = wall_seconds() + seconds

    def seconds_left(self) -> float:
        left = self._deadline - wall_seconds()
        if left <= 0:
            raise Spent("time_limit_s ran out")
        return left

    def check(self, sets: int = 0, boxes: int = 0) -> None:
        self.seconds_left()
        if sets > MOST_SETS or boxes > MOST_BOXES:
            raise Spent("a proof would take too much memory")
