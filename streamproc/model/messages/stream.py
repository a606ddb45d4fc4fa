"""What stays the same for a whole run: where the pulses come from, and how they are tested."""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamproc.model.geodesy import destination
from streamproc.model.geometry import Layout, lay_out
from streamproc.model.policy import NAMED, SEARCH, Policy
from streamproc.model.rows import plain
from streamproc.model.steering import Steering
from streamproc.model.waveform import LIGHT_SPEED
from streamproc.runtime.messages import Record, expect

Normalisation = Literal["whitened", "power", "none"]
Estimator = Literal["scm", "nscm", "fixed-point"]

_USUAL_STEP = 15.0


@dataclass(frozen=True, eq=False)
class Stream(Record):
    """Where the pulses come from."""

    name: str
    prf: float
    bins: np.ndarray  # rising bin numbers, from 1
    ranges: np.ndarray  # metres
    excluded: tuple[int, ...] = ()  # bins that are tested but never train or calibrate
    n_frames: int | None = None  # where it is known beforehand
    offset: float = 0.0  # seconds of the recording before frame 0
    has_truth: bool = False
    carrier: float | None = None  # Hz, where it is known
    first_frame: int = 0  # of a resumed run, or of a recording whose oldest pieces have gone
    turning: bool = False  # whether the antenna moves
    n_channels: int = 1
    element_spacing: float | None = None  # in wavelengths, if the channels are a uniform line
    bearing: float | None = None  # of the beam or the array's broadside, in degrees from north
    spread: int = 1  # the bins on each side that a point's echo reaches
    real: bool = False  # whether the samples have no Q, as those of a beat signal may not
    site: tuple[float, float] | None = None  # latitude and longitude on WGS 84, in degrees
    assumed_ranges: bool = False  # whether the ranges are a guess
    dated: bool = True  # or else its times count from 1970
    # Where the chain compresses the pulses: the power of a point's highest far sidelobe over
    # that of its peak, and the bins on each side that its sidelobes reach.
    sidelobe_power: float = 0.0
    sidelobe_bins: int = 0
    channel_delays: tuple[float, ...] = ()  # seconds by which each element of a line is late
    # Of a radar that sends bursts: the pulses in a usual dwell, and the time from one to the next.
    dwell_pulses: int | None = None
    dwell_seconds: float | None = None
    # Of an antenna whose azimuths come with the frames: its usual rate, which is positive when it
    # turns clockwise, and its width at half power in degrees. Its `bearing` is then 0.
    rpm: float | None = None
    beamwidth: float | None = None
    untimed_bursts: bool = False  # whether frames that may be bursts were joined for want of times

    def __post_init__(self) -> None:
        expect(self.bins, "bins", "i", None)
        expect(self.ranges, "ranges", "f", len(self.bins))
        if self.n_channels < 1:
            raise ValueError(f"n_channels is {self.n_channels}")

    @property
    def duty(self) -> float:
        """The share of the time in which the radar sends pulses."""
        if not (self.dwell_pulses and self.dwell_seconds):
            return 1.0
        return min(self.dwell_pulses / self.prf / self.dwell_seconds, 1.0)

    @property
    def revisit_seconds(self) -> float:
        """The longest that the radar usually leaves a place unseen. It is 0 if it never does."""
        if self.rpm:
            return 60 / abs(self.rpm)
        return (self.dwell_seconds or 0.0) * (1 - self.duty)

    def steering(self, n_pulses: int) -> Steering:
        spacing = self.element_spacing if self.n_channels > 1 else None
        delays = tuple(seconds * self.prf for seconds in self.channel_delays)
        return Steering(n_pulses, self.n_channels, spacing, delays)

    def bearings(self, angles: np.ndarray | None) -> np.ndarray:
        """In degrees, from a line array's angles off broadside. NaN where nothing is known."""
        if self.bearing is None:
            return np.asarray(np.nan if angles is None else angles)
        return np.asarray((self.bearing + (0.0 if angles is None else angles)) % 360)

    def placed(
        self, ranges: np.ndarray, angles: np.ndarray | None
    ) -> dict[str, list[float | None]]:
        """The columns that say where some targets are."""
        bearings = self.bearings(angles) + np.zeros(len(ranges))
        latitudes = longitudes = np.full(len(ranges), np.nan)
        if self.site and self.bearing is not None:
            latitudes, longitudes = destination(*self.site, bearings, ranges)
        return {
            "range_m": plain(ranges, 2 if abs(self.range_step) >= 0.1 else 5),
            "bearing_deg": plain(bearings, 2),
            "latitude": plain(latitudes, 7),
            "longitude": plain(longitudes, 7),
        }

    @functools.cached_property
    def range_step(self) -> float:
        """Metres from one bin to the next. Where the ranges do not tell, it is IPIX's."""
        steps = np.diff(self.ranges) / np.diff(self.bins)
        steps = steps[np.isfinite(steps)]
        return float(np.median(steps) or _USUAL_STEP) if len(steps) else _USUAL_STEP

    @functools.cached_property
    def _range_axis(self) -> np.ndarray:
        """The range of each bin. Ranges that do not tell the bins apart are made up."""
        steps = np.diff(self.ranges)
        if np.isfinite(self.ranges).all() and ((steps > 0).all() or (steps < 0).all()):
            return self.ranges
        return self.bins * self.range_step

    def metres_at(self, places: np.ndarray) -> np.ndarray:
        """Return the ranges of some places, which count in bins from the first of the swath."""
        return np.interp(places, np.arange(len(self.bins)), self._range_axis)

    def places_at(self, metres: np.ndarray) -> np.ndarray:
        """Return the places of some ranges. This is the inverse of `metres_at`."""
        direction = np.sign(self._range_axis[-1] - self._range_axis[0]) or 1
        axis = direction * self._range_axis
        return np.interp(direction * metres, axis, np.arange(len(self.bins)))

    def speeds(self, dopplers: np.ndarray) -> np.ndarray:
        """Radial speeds in m/s, with the sign of the Dopplers; NaN without a carrier."""
        return dopplers * LIGHT_SPEED / (2 * (self.carrier or np.nan))


@dataclass(frozen=True, eq=False)
class Design(Record):
    """The sizes and subspaces of a test, and how its input is prepared."""

    n_cells: int
    n_training: int
    guard: int
    normalisation: Normalisation
    estimator: Estimator
    signals: np.ndarray  # (hypotheses, length, p)
    dopplers: np.ndarray  # (hypotheses,) in Hz; NaN for a subspace from a file
    interference: np.ndarray  # (length, q)
    # Whether the tests were left to the chain. Each hypothesis is then a Doppler cell to search.
    search: bool = False
    covariance: bool = True  # whether a shape and a prior are learnt
    n_channels: int = 1
    element_spacing: float | None = None
    # Whether a detector that needs amplitudes gets them. It does unless the normaliser was named.
    gives_amplitudes: bool = False
    channel_delays: tuple[float, ...] = ()  # in pulses

    def __post_init__(self) -> None:
        expect(self.signals, "signals", "c", None, None, None)
        expect(self.dopplers, "dopplers", "f", len(self.signals))
        expect(self.interference, "interference", "c", self.length, None)
        if self.n_channels < 1 or self.length % self.n_channels:
            raise ValueError(f"{self.length} entries are not those of {self.n_channels} channels")

    @property
    def length(self) -> int:
        """The entries of a cell, N for each channel, and so the size of its matrices."""
        return int(self.signals.shape[1])

    @property
    def steering(self) -> Steering:
        n_pulses = self.length // self.n_channels
        return Steering(n_pulses, self.n_channels, self.element_spacing, self.channel_delays)

    @property
    def n_pulses(self) -> int:
        """Those of a frame, which is one coherent processing interval (CPI)."""
        return self.steering.n_pulses

    @property
    def policy(self) -> Policy:
        return SEARCH if self.search else NAMED

    def layout(self, stream: Stream) -> Layout:
        """The windows and training cells of this design on a stream."""
        sizes = (self.n_cells, self.n_training, self.guard, self.policy.reserve)
        return _layout(tuple(stream.bins.tolist()), stream.excluded, *sizes)


@functools.lru_cache(maxsize=8)
def _layout(bins: tuple[int, ...], excluded: tuple[int, ...], *sizes: int) -> Layout:
    """Every stage of a process shares one."""
    return lay_out(np.array(bins), np.array(excluded, int), *sizes)
