"""A sea and the targets that visit it, each at a place, a time and a Doppler of its own.

The swath is cut into lanes, and the time after the calibration into turns. One target visits each
lane in each turn. So one run of the chain tries many targets.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.errors import StreamprocError
from streamproc.io.sources.echoes import Echo, Target
from streamproc.model.messages.calibration import Clutter
from streamproc.runtime.messages import Span
from streamproc.scoring.truth import Truth
from streamproc.studies.tracking.settings import TrackingSettings

LANE_BINS = 12  # so that no target is among the training cells of the next
# A lane's visits keep to these shares of its width in turn, clear of a track that still coasts.
_LANE_SIDES = (0.25, 0.65)
_GATE_BINS = 1.5
_DOPPLER_CELLS = 32  # of the spectrum that tells where the sea's band is


class Kind(NamedTuple):
    name: str
    in_band: bool
    rough: bool


KINDS = (
    Kind("steady, in band", in_band=True, rough=False),
    Kind("rough, in band", in_band=True, rough=True),
    Kind("steady, outside", in_band=False, rough=False),
    Kind("rough, outside", in_band=False, rough=True),
)


class Visit(NamedTuple):
    kind: Kind
    target: Target  # its bins count from the swath's first
    clutter_power: float  # the mean in the bins around it, against which its SCR is measured
    seed: int  # of its fading, which is the same at every strength


class LaidIn(NamedTuple):
    pulses: Array  # (pulses, bins)
    truths: list[Truth]


@dataclass(frozen=True)
class Scene:
    sea: Clutter
    visits: list[Visit]

    @property
    def empty(self) -> Array:
        """The sea's pulses (pulses, bins), with no target."""
        return self.sea.samples.reshape(-1, len(self.sea.stream.bins))

    def with_targets(self, scrs_db: Array) -> LaidIn:
        """The sea with each visit at a strength of its own."""
        samples = self.sea.samples.copy()
        stream = self.sea.stream
        frame_seconds = samples.shape[1] / stream.prf
        truths = []
        for number, (visit, scr_db) in enumerate(zip(self.visits, scrs_db, strict=True)):
            target = visit.target.model_copy(update={"snr_db": scr_db})
            assert target.stop is not None
            echo = Echo(target, stream, stream.range_step, np.random.default_rng(visit.seed))
            first = int(target.start / frame_seconds)
            frames = samples[first : int(target.stop / frame_seconds) + 1]
            echo.add_to(frames, Span(first, len(frames)), visit.clutter_power, "tapered")

            seconds = np.array([target.start, target.stop])
            bins = np.arange(1, len(stream.bins) + 1)
            ranges = np.interp(echo.places(seconds), bins, stream.ranges)
            gate_m = _GATE_BINS * abs(stream.range_step)
            truths.append(Truth(number, seconds, ranges, gate_m=gate_m))
        return LaidIn(samples.reshape(-1, len(stream.bins)), truths)


def duration(sea: Clutter) -> float:
    """In seconds."""
    n_frames, n_pulses, _ = sea.samples.shape
    return float(n_frames * n_pulses / sea.stream.prf)


def scene_of(sea: Clutter, settings: TrackingSettings, first_second: float, number: int) -> Scene:
    """Draw the targets for the sea of some number. None comes before `first_second`."""
    rng = np.random.default_rng([settings.seed, number])
    places = list(_places(sea, settings, first_second))
    # The kinds take turns across the seas too, in case one sea has room for fewer than all.
    kinds = rng.permutation(number * len(places) + np.arange(len(places))) % len(KINDS)
    dopplers = _Dopplers.of(sea)
    bin_powers = np.ma.masked_invalid(power(sea.samples)).mean(axis=(0, 1)).filled(0)

    visits = []
    for place, index in zip(places, kinds, strict=True):
        kind = KINDS[index]
        start = place.earliest_start + rng.random() * place.leeway_seconds
        target = Target(
            bin=place.first_bin + rng.random(),
            bins_per_second=rng.uniform(-1, 1) / settings.visit_seconds,
            doppler_hz=dopplers.draw(rng, kind.in_band),
            swerling=1 if kind.rough else 0,
            fade_hz=settings.rough_hz,
            start=start,
            stop=start + settings.visit_seconds,
        )
        middle = round(target.bin) - 1
        clutter_power = float(bin_powers[middle - 1 : middle + 2].mean())
        visits.append(Visit(kind, target, clutter_power, int(rng.integers(1 << 32))))
    return Scene(in_single_precision(sea), visits)


def in_single_precision(sea: Clutter) -> Clutter:
    """Return the sea as a scene holds it."""
    return dataclasses.replace(sea, samples=sea.samples.astype(np.complex64))


class _Place(NamedTuple):
    first_bin: float
    earliest_start: float
    leeway_seconds: float  # by which the start may be later


def _places(sea: Clutter, settings: TrackingSettings, first_second: float) -> Iterator[_Place]:
    turn_seconds = 2 * settings.seconds
    n_turns = int((duration(sea) - first_second) / turn_seconds)
    if n_turns < 1:
        raise StreamprocError(
            f"{sea.stream.name} lasts {duration(sea):g} s, and this study needs {first_second:g} s "
            f"to calibrate on and {turn_seconds:g} s for a target. Give it a longer sea, or lower "
            "tracking.seconds or calibration.seconds."
        )
    leeway_seconds = (turn_seconds - settings.visit_seconds) / 2
    n_lanes = len(sea.stream.bins) // LANE_BINS
    lane_bins = len(sea.stream.bins) / n_lanes
    for turn in range(n_turns):
        for lane in range(n_lanes):
            first_bin = 1 + lane_bins * (lane + _LANE_SIDES[turn % 2])
            yield _Place(first_bin, first_second + turn * turn_seconds, leeway_seconds)


class _Dopplers(NamedTuple):
    """The middles of the cells of a sea's mean spectrum, in Hz."""

    in_band: Array  # within 3 dB of the strongest
    outside: Array  # the weaker half
    cell_hz: float

    @classmethod
    def of(cls, sea: Clutter) -> "_Dopplers":
        n_bins = len(sea.stream.bins)
        pulses = np.ma.masked_invalid(sea.samples.reshape(-1, n_bins))
        moving = (pulses - pulses.mean(axis=0)).filled(0)  # land and DC offsets are not the sea
        n_stretches = len(moving) // _DOPPLER_CELLS
        stretches = moving[: n_stretches * _DOPPLER_CELLS].reshape(-1, _DOPPLER_CELLS, n_bins)
        tapered = stretches * np.hanning(_DOPPLER_CELLS)[:, None]
        spectrum = power(np.fft.fft(tapered, axis=1)).sum(axis=(0, 2))
        hertz = np.fft.fftfreq(_DOPPLER_CELLS, 1 / sea.stream.prf)
        return cls(
            in_band=hertz[spectrum >= spectrum.max() / 2],
            outside=hertz[spectrum <= np.median(spectrum)],
            cell_hz=sea.stream.prf / _DOPPLER_CELLS,
        )

    def draw(self, rng: np.random.Generator, in_band: bool) -> float:
        cells = self.in_band if in_band else self.outside
        return float(rng.choice(cells) + rng.uniform(-0.5, 0.5) * self.cell_hz)
