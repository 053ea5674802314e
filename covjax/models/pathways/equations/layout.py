"""What fixes the shapes of a run. A change here recompiles; a change of any array does not."""

from bisect import bisect_right
from dataclasses import dataclass

from covjax.models.days import Smoothing

STEPS_PER_DAY = 4
STEP = 1 / STEPS_PER_DAY


@dataclass(frozen=True)
class Dose:
    """The classes whose members can have a dose, and the class that it takes them to."""

    sources: tuple[int, ...]
    target: int


@dataclass(frozen=True)
class Segment:
    """The days `start` to `stop`, over which arrays hold the first `classes` classes."""

    start: int
    stop: int
    classes: int


@dataclass(frozen=True)
class Layout:
    segments: tuple[Segment, ...]
    switches: tuple[int, ...]
    """The days after which each variant but the first is the new one."""
    groups: int
    doses: tuple[Dose, ...]
    timed_classes: tuple[int, ...]
    """Classes that lead to the next one with time, rather than by a dose."""
    tests_from_onset: tuple[bool, ...]
    """For each test, whether its clock starts at the end of latency, or else at infection."""
    seeded_group: int
    smoothed_seeding: Smoothing = "nothing"
    """What to smooth of the first variant's seeding, as a function of its date.

    The exact slope jumps whenever that date crosses into another step. Along the thin ridge between
    the date and early transmission the jumps swamp the trend, and mislead optimisers and samplers.
    """

    @property
    def days(self) -> int:
        return self.segments[-1].stop

    @property
    def width(self) -> int:
        """The length of the `variant` axis, and of `history`: one variant cannot reinfect."""
        return 2 if self.switches else 1

    def old_variant(self, day: int) -> int:
        """The first of the active variants. The second has its place, empty, from the start."""
        return bisect_right(self.switches[1:], day)

    def rotates_in(self, segment: Segment) -> bool:
        return any(segment.start <= day < segment.stop for day in self.switches[1:])
