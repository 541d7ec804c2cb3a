"""When a scan was made, and with what: the facts that turn counts into activity."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array, frozen

TIMING = ("view_seconds", "view_starts")
_DAY = datetime.timedelta(days=1)
# A dynamic scan starts just before its injection.
_HEAD_START = datetime.timedelta(minutes=10)


@dataclass(frozen=True, eq=False)
class Study:
    """What the file does not give is None. Times are the scanner's own, without a zone."""

    start: datetime.datetime | None = None  # of the first view
    view_seconds: Array | None = None  # how long each view took
    view_starts: Array | None = None  # seconds from `start` to each view's beginning
    nuclide: str | None = None  # like "Tc-99m"
    half_life_s: float | None = None  # the header's, or else the named nuclide's
    injection: datetime.datetime | None = None
    dose_mbq: float | None = None
    weight_kg: float | None = None
    collimator_name: str | None = None
    # The file gives only the time of day, so `injection` is the last such time before the scan.
    injection_day_assumed: bool = False

    def __post_init__(self) -> None:
        for name in TIMING:
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(np.asarray(given, float)))

    def checked(self, views: int) -> "Study":
        for name in TIMING:
            given = getattr(self, name)
            if given is not None and (given.shape != (views,) or not np.isfinite(given).all()):
                raise ValueError(
                    f"the study's {name} has shape {given.shape} for {views} views; "
                    "give one finite value for each."
                )
        return self

    def injected_at(self, time: datetime.time | None) -> "Study":
        """With an injection whose day is not given."""
        if time is None or self.start is None:
            return self
        moment = datetime.datetime.combine(self.start.date(), time)
        moment -= _DAY * (moment > self.start + _HEAD_START)
        return replace(self, injection=moment, injection_day_assumed=True)

    def timed(self, seconds: float | None, views: int, heads: int) -> "Study":
        """With heads that turn together, each taking `views` of that length without a pause."""
        if not seconds or seconds < 0:
            return replace(self, view_seconds=None, view_starts=None)
        starts = np.tile(seconds * np.arange(views), heads)
        return replace(self, view_seconds=np.full(views * heads, seconds), view_starts=starts)

    @property
    def mean_seconds(self) -> float | None:
        return None if self.view_seconds is None else float(self.view_seconds.mean())

    def timing_unlike(self, other: "Study") -> dict[str, Any]:
        """What `other` gets wrong about the views' times, in plain values."""
        own, theirs = self.plain(), other.plain()
        return {
            name: own[name]
            for name in TIMING
            if np.shape(own[name]) != np.shape(theirs[name])
            or (own[name] and not np.allclose(own[name], theirs[name], rtol=1e-8, atol=1e-6))
        }

    def plain(self) -> dict[str, Any]:
        """In values that JSON holds."""
        return {
            name: value.isoformat()
            if isinstance(value, datetime.datetime)
            else np.asarray(value).tolist()
            for name, value in vars(self).items()
        }

    def updated(self, plain: dict[str, Any]) -> "Study":
        """With the fields that `plain` has."""
        moment = datetime.datetime.fromisoformat
        readers: dict[str, Any] = {"start": moment, "injection": moment}
        readers |= dict.fromkeys(TIMING, np.array) | {"injection_day_assumed": bool}
        readers |= dict.fromkeys(("half_life_s", "dose_mbq", "weight_kg"), float)
        readers |= dict.fromkeys(("nuclide", "collimator_name"), str)
        changes: dict[str, Any] = {
            name: None if plain[name] is None else read(plain[name])
            for name, read in readers.items()
            if name in plain
        }
        return replace(self, **changes)
