"""The order of samples in time."""

from __future__ import annotations

from enum import Enum, auto

from sme_ros.sysid.signals.samples import Point, Tally


class Link(Enum):
    """How a point follows the one before. Only a STEP may become part of an equation."""

    STEP = auto()
    GAP = auto()
    JUMP = auto()


class Timeline:
    """Passes on points whose stamps increase, and says where the stream broke.

    A stamp in the past is a late message, unless the next stamp follows on from it and is in the
    past too: then time has jumped back, as in a looping bag.
    """

    def __init__(self, step_range: tuple[float, float], tally: Tally) -> None:
        self._shortest, self._longest = step_range
        self._tally = tally
        self._newest: float | None = None
        self._straggler: Point | None = None

    def admit(self, point: Point) -> list[tuple[Point, Link]]:
        newest, straggler = self._newest, self._straggler
        if newest is None or point.time > newest:
            self.finish()
            self._newest = point.time
            return [(point, Link.GAP if newest is None else self._link(point.time - newest))]
        if point.time == 0:
            self._tally.add("zero_stamp", "a sample has no stamp: set header.stamp")
        elif point.time == newest:
            self._tally.add("repeated_stamp", f"the stamp {newest:.6f} came again")
        elif straggler is not None and point.time > straggler.time:
            self._tally.add("time_jump", f"time jumped back by {newest - straggler.time:.6g} s")
            self._newest, self._straggler = point.time, None
            return [(straggler, Link.JUMP), (point, self._link(point.time - straggler.time))]
        else:
            self.finish()
            self._straggler = point
        return []

    def finish(self) -> None:
        """Count a stamp in the past that nothing followed."""
        if self._straggler is not None:
            self._tally.add("late", f"the sample at {self._straggler.time:.6f} came late")
            self._straggler = None

    def _link(self, step: float) -> Link:
        if self._shortest <= step <= self._longest:
            return Link.STEP
        self._tally.add(
            "gap",
            f"a step of {step:.6g} s; the model allows {self._shortest:g} to {self._longest:g} s",
        )
        return Link.GAP
