"""A seeded source of sea clutter, a jammer and targets, with their truth."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc import settings
from streamproc.arrays import Array, complex_normal, power
from streamproc.errors import StreamprocError
from streamproc.io.sources.echoes import Echo, RangeResponse, Target
from streamproc.io.sources.raw_echoes import RawEchoes
from streamproc.io.sources.schedule import Schedule
from streamproc.io.sources.swell import Swell, Waves
from streamproc.io.sources.turning import Beam, Coast, under_wind
from streamproc.model.covariance import doppler_covariance
from streamproc.model.laws.draws import Texture, covariance_roots
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.receiver import ReceiverSettings
from streamproc.model.scanning import Scanning
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Context, Source
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Message, Notice, Span
from streamproc.settings import Bins, ElementSpacing, Latitude, Longitude, Time, site_of

_MOST_SAMPLES = 1 << 19  # of clutter to calibrate on, that are made at once
_STRETCH_FRAMES = 8  # in each stretch of that clutter, where it is spread round the circle


class Swath(ReceiverSettings, Scanning):
    """The radar, for sources that have no file to describe it."""

    n_bins: int = Field(
        default=64, ge=1, le=65_536, description="range bins, or the raw samples of a pulse"
    )
    n_channels: int = Field(default=1, ge=1, le=128, description="antennas or polarisations")
    element_spacing: ElementSpacing | None = Field(
        default=None, description="in wavelengths, if the channels are a uniform line"
    )
    bearing: float | None = Field(default=None, description="of the beam or broadside, in degrees")
    latitude: Latitude | None = Field(default=None, description="of the site, in degrees north")
    longitude: Longitude | None = Field(default=None, description="in degrees east")
    prf: float = Field(default=1000.0, gt=0, description="pulses a second")
    carrier: float | None = Field(default=None, gt=0, description="Hz, for radial speeds")
    first_range: float = Field(default=1000.0, description="of bin 1, in metres")
    range_step: float = Field(default=15.0, gt=0, description="metres between bins")
    exclude_bins: Bins = Field(default=(), description="tested, but never train or calibrate")

    @model_validator(mode="after")
    def _bins_exist(self) -> Self:
        site_of(self.latitude, self.longitude)
        if self.exclude_bins and self.exclude_bins[-1] > self.n_bins:
            raise ValueError(
                f"there is no bin {self.exclude_bins[-1]} to exclude among {self.n_bins}"
            )
        return self

    def stream(self, name: str, n_frames: int | None = None, has_truth: bool = False) -> Stream:
        bins = np.arange(1, self.n_bins + 1)
        ranges = self.first_range + self.range_step * (bins - 1.0)
        return Stream(
            name,
            self.prf,
            bins,
            ranges,
            self.exclude_bins,
            n_frames,
            has_truth=has_truth,
            carrier=self.carrier,
            n_channels=self.n_channels,
            element_spacing=self.element_spacing,
            bearing=0.0 if self.rpm else self.bearing,
            site=site_of(self.latitude, self.longitude),
            turning=self.rpm is not None,
            dwell_pulses=self.dwell_pulses,
            dwell_seconds=self.dwell_seconds,
            rpm=self.rpm,
            beamwidth=self.beamwidth,
        )


class Barrage(settings.Settings):
    """A jammer that is white in range and Doppler."""

    bearing_deg: float
    inr_db: float = Field(default=30.0, le=120, description="in each channel, over the clutter")


class Sea(settings.Settings):
    """What the radar sees."""

    seconds: float = Field(default=20.0, gt=0, description="how long it lasts")
    seed: int = Field(default=0, ge=0)
    clutter: Literal["gaussian", "k", "inverse-gamma", "paper", "swell"] = Field(
        default="k",
        description="'paper' draws each frame's R from the model's prior; 'swell' has waves",
    )
    shape: float = Field(default=1.5, ge=0.05, description="of the texture's law; small is spiky")
    texture_seconds: float = Field(default=0.3, gt=0, description="the texture's correlation time")
    doppler_hz: float = Field(default=40.0, description="the centre of the clutter's spectrum")
    width_hz: float = Field(default=35.0, ge=0, description="its standard deviation")
    cnr_db: float = Field(default=20.0, le=100, description="clutter over receiver noise")
    inr_db: float | None = Field(
        default=None, le=300, description="a jammer in model.interference, over the clutter"
    )
    swell_seconds: float = Field(default=8.0, gt=0, description="the period of the swell")
    breakers_per_hour: float = Field(
        default=10.0, ge=0, le=3600, description="in each bin of the swell"
    )
    land: Bins = Field(default=(), description="bins that hold a fixed echo")
    land_db: float = Field(default=20.0, le=300, description="its mean power over the clutter's")
    land_deg: tuple[float, float] | None = Field(
        default=None, description="for a turning antenna: the land's sector, from and to, clockwise"
    )
    wind_deg: float = Field(default=0.0, description="for a turning antenna: whence it blows")
    range_response: RangeResponse = Field(
        default="bin", description="a target lights one 'bin', a 'tapered' few, or a 'sinc'"
    )
    targets: tuple[Target, ...] = ()
    barrages: tuple[Barrage, ...] = ()

    @model_validator(mode="after")
    def _has_mean(self) -> Self:
        if self.clutter == "inverse-gamma" and self.shape <= 1:
            raise ValueError("an inverse-gamma texture needs a shape above 1 to have a mean power")
        return self


def _check_turning(sea: Sea, swath: Swath) -> None:
    if not swath.rpm:
        if sea.land_deg:
            raise StreamprocError("land_deg is for an antenna that turns. Set source.rpm.")
    elif sea.clutter in ("swell", "paper"):
        raise StreamprocError(
            f"The clutter '{sea.clutter}' is that of an antenna that stares. With source.rpm, "
            "choose 'k', 'inverse-gamma' or 'gaussian'."
        )
    elif swath.element_spacing or sea.barrages:
        raise StreamprocError(
            "A synthetic antenna that turns has one beam, so source.rpm goes with neither "
            "element_spacing nor barrages."
        )
    elif sea.land_deg and not sea.land:
        raise StreamprocError("land_deg limits the land to a sector. Give its bins with land.")


class Scene:
    """Successive frames of a sea. Each ingredient has its own generator, drawn from frame by
    frame, so the frames are the same however they are batched."""

    def __init__(
        self,
        sea: Sea,
        swath: Swath,
        model: ModelSettings,
        draw: int = 0,
        waveform: Waveform | None = None,
    ) -> None:
        """With a waveform, the frames hold its raw echoes."""
        swath.check_channels(swath.n_channels)
        self._sea, self._swath, self._model = sea, swath, model
        self._raw = RawEchoes(waveform, swath.n_bins) if waveform else None
        self._n_range_bins = waveform.n_range_bins(swath.n_bins) if waveform else swath.n_bins
        _check_turning(sea, swath)
        self._period = model.n_pulses / swath.prf
        self._n_made = 0  # of the frames that are sent
        self._seconds = 0.0  # at which the last of them ended
        seeds = np.random.SeedSequence([sea.seed, draw]).spawn(5 + len(sea.targets))
        self._speckle, self._prior, self._jammer, texture, *fades, self._barrage = map(
            np.random.default_rng, seeds
        )
        stream, step = swath.stream("scene"), swath.range_step
        step = (waveform and waveform.range_step(swath.n_bins)) or step
        if waveform and waveform.fmcw and "first_range" not in swath.model_fields_set:
            stream = dataclasses.replace(stream, ranges=stream.ranges - swath.first_range)
        self.schedule = Schedule(stream, model.n_pulses, swath.bearing or 0.0)
        beam = Beam(stream)
        self._steering = steering = stream.steering(model.n_pulses)
        self._echoes = [
            Echo(target, stream, step, rng) for target, rng in zip(sea.targets, fades, strict=True)
        ]
        if sea.land and sea.land[-1] > swath.n_bins:
            raise StreamprocError(f"There is no bin {sea.land[-1]} for land among {swath.n_bins}.")
        # The coast is the same in every draw of a sea.
        self._land = complex_normal(np.random.default_rng(sea.seed), len(sea.land))
        self._coast = None
        if swath.rpm and sea.land:
            self._coast = Coast(beam, sea.land_deg, len(sea.land), np.random.default_rng(sea.seed))
        self._texture, self._swells = None, []
        if sea.clutter == "swell":
            waves = Waves(sea.doppler_hz, sea.width_hz, sea.swell_seconds, sea.breakers_per_hour)
            self._swells = [
                Swell(waves, swath.stream("scene"), step, copy.deepcopy(texture), channel)
                for channel in range(swath.n_channels)
            ]
        if sea.clutter in ("k", "inverse-gamma"):
            correlation = float(np.exp(-self._period / sea.texture_seconds))
            # Two Gaussian beams that are a width apart share a sixteenth of their sea.
            correlation *= 16.0 ** -(beam.widths_per_second * self._period)
            self._texture = Texture(texture, sea.clutter, sea.shape, swath.n_bins, correlation)

        centre, width = (
            sea.doppler_hz / swath.prf,
            math.hypot(sea.width_hz, beam.spread_hz) / swath.prf,
        )
        covariance = doppler_covariance(model.n_pulses, centre, width, 1e-12)
        if sea.clutter == "paper":
            if (prior := model.given_prior(steering)) is None:
                raise StreamprocError(
                    "The paper's clutter is drawn from the prior: set model.prior to 'exponential' "
                    "or to a matrix file."
                )
            covariance = prior
        self._covariance, self._level = covariance, float(covariance.diagonal().real.mean())
        self._interference = model.columns(model.interference, stream)
        if sea.inr_db is not None and not self._interference.size:
            raise StreamprocError("A jammer (inr_db) needs a subspace: set model.interference.")

    def frames(self, count: int) -> Frames:
        """Make the next `count` frames, or fewer if their dwell ends."""
        sea, n_pulses = self._sea, self._model.n_pulses
        span = self.schedule.span(self._n_made, count)
        count = span.n_frames
        self._n_made += count
        self._wait_for(span)
        clutter, noise = self._clutter(count)
        if span.azimuths:
            angles = np.array(span.azimuths) - sea.wind_deg
            factors = under_wind(angles, sea.doppler_hz / self._swath.prf, n_pulses)
            clutter *= np.tile(factors, self._swath.n_channels)[:, :, None]
        samples = clutter if self._raw else clutter + noise
        if sea.inr_db is not None:
            columns = self._interference / np.sqrt(power(self._interference).sum(axis=1).mean())
            weights = complex_normal(self._jammer, count, columns.shape[1], self._swath.n_bins)
            samples += self._amplitude(sea.inr_db) * columns @ weights
        land = self._land
        if self._coast:
            land = np.tile(self._coast.echoes(span, n_pulses), (self._swath.n_channels, 1))
        samples[:, :, np.array(sea.land, int) - 1] += self._amplitude(sea.land_db) * land
        if self._raw:
            samples = self._raw.of_scatterers(samples) + noise
        truth = [
            np.insert(self._add_echo(echo, samples, span), 1, number, 1)
            for number, echo in enumerate(self._echoes, 1)
        ]
        if sea.barrages:
            samples += self._barrages(count)
        if any(self._swath.channel_phases):
            samples *= self._swath.channel_gains().repeat(self._model.n_pulses)[:, None]
        if self._raw:
            samples = self._raw.recorded(samples)
        rows = np.concatenate([np.empty((0, 5)), *truth])
        return Frames(span, samples, rows[np.argsort(rows[:, 0], kind="stable")])

    def batches(self, count: int, batch_frames: int) -> Iterator[Frames]:
        """Yield the next `count` frames, with at most `batch_frames` in a batch."""
        while count > 0:
            frames = self.frames(min(batch_frames, count))
            count -= frames.span.n_frames
            yield frames

    def skip_to(self, index: int) -> None:
        """Go on from a later one of the frames that are sent."""
        self._n_made = index

    def _wait_for(self, span: Span) -> None:
        """Let the sea move on through any pause before a span."""
        prf = self._swath.prf
        start = span.epoch + span.first_frame * self._period
        if (n_pulses := round(start * prf) - round(self._seconds * prf)) > 1:
            if self._texture:
                self._texture.wait(n_pulses / self._model.n_pulses)
            for swell in self._swells:
                swell.wait(n_pulses)
        self._seconds = start + span.n_frames * self._period

    def notices(self) -> Iterator[str]:
        """Tell of the targets that the radar cannot see where they are."""
        swath = self._swath
        for number, target in enumerate(self._sea.targets, 1):
            if round(target.bin) > self._n_range_bins:
                yield (
                    f"Target {number} starts in bin {target.bin:g}, beyond the last of the "
                    f"{self._n_range_bins} range bins, where it is not seen. Raise source.n_bins."
                )
            if target.bearing_deg is None or not swath.element_spacing:
                continue
            broadside = swath.bearing or 0.0
            if abs((target.bearing_deg - broadside + 180) % 360 - 180) > 90:
                yield (
                    f"Target {number} at {target.bearing_deg:g}° is behind the array, which faces "
                    f"{broadside:g}°. A line cannot tell back from front, so it is seen mirrored."
                )

    def _amplitude(self, decibels: float) -> float:
        return float(np.sqrt(self._level * 10 ** (decibels / 10)))

    def _response(self, bearing: float) -> Array:
        """Of the channels. With no geometry they all have the same."""
        angle = bearing - (self._swath.bearing or 0.0)
        return self._steering.responses([np.sin(np.radians(angle))])[:, 0]

    def _add_echo(self, echo: Echo, samples: Array, span: Span) -> Array:
        """Returns its truth."""
        response = self._raw.add_point if self._raw else self._sea.range_response
        if self._swath.n_channels == 1:
            return echo.add_to(samples, span, self._level, response)
        one = np.zeros((len(samples), self._model.n_pulses, samples.shape[2]), complex)
        truth = echo.add_to(one, span, self._level, response)
        starts = span.epoch + np.arange(span.first_frame, span.stop) * self._period
        gains = np.array([self._response(bearing) for bearing in echo.bearings(starts)])
        if delays := self._swath.channel_delays:
            frames = truth[:, 0].astype(int) - span.first_frame
            gains[frames] *= np.exp(2j * np.pi * np.outer(truth[:, 3], delays))
        samples += (gains[:, :, None, None] * one[:, None]).reshape(samples.shape)
        return truth

    def _barrages(self, count: int) -> Array:
        mixes = [
            self._amplitude(own.inr_db) * self._response(own.bearing_deg)
            for own in self._sea.barrages
        ]
        n_bins = self._swath.n_bins
        waves = complex_normal(self._barrage, count, len(mixes), self._model.n_pulses * n_bins)
        return np.asarray((np.transpose(mixes) @ waves).reshape(count, -1, n_bins))

    def _clutter(self, count: int) -> tuple[Array, Array | float]:
        """And the noise. Channels share a texture, and each has its own speckle."""
        n_channels, n_pulses, n_bins = (
            self._swath.n_channels,
            self._model.n_pulses,
            self._swath.n_bins,
        )
        shape, noise = (count, n_channels * n_pulses, n_bins), self._amplitude(-self._sea.cnr_db)
        if self._sea.clutter == "paper":
            eta = self._model.fixed_eta(shape[1])
            roots = [covariance_roots(self._prior, self._covariance, eta, 1) for _ in range(count)]
            return np.concatenate(roots) @ complex_normal(self._speckle, *shape), 0.0
        if self._swells:
            each = [swell(count * n_pulses).reshape(count, -1, n_bins) for swell in self._swells]
            return np.concatenate(each, axis=1), noise * complex_normal(self._speckle, *shape)
        white = complex_normal(self._speckle, count, 2, n_channels, n_pulses, n_bins)
        clutter = (np.linalg.cholesky(self._covariance) @ white[:, 0]).reshape(shape)
        if self._texture:
            clutter *= np.sqrt(self._texture(count))[:, None]
        return clutter, noise * white[:, 1].reshape(shape)


class Synthetic(Source):
    """Simulated clutter with a Doppler spectrum, subspace interference and moving targets."""

    gives = Frames

    class Settings(Sea, Swath):
        speed: float | None = Field(default=None, gt=0, description="pace: 1 is real time")
        start_time: Time | None = Field(default=None, description="of the first pulse, in UTC")

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._scene = Scene(settings, settings, context.model, 0, context.waveform)
        self._n_frames = self._scene.schedule.n_sent(settings.seconds)
        self.speed = settings.speed
        self.notices = tuple(self._scene.notices())
        name = f"synthetic {settings.clutter} clutter"
        n_numbers = self._n_frames and self._scene.schedule.span(self._n_frames - 1, 1).stop
        stream = settings.stream(name, n_numbers, has_truth=True)
        if stream.rpm:
            stream = dataclasses.replace(stream, beamwidth=Beam(stream).width)
        self.stream = dataclasses.replace(stream, dated=settings.start_time is not None)

    def read(self, batch_frames: int) -> Iterator[Message]:
        began = self.settings.start_time
        for frames in self._scene.batches(self._n_frames, batch_frames):
            yield frames.with_span(epoch=began.timestamp() + frames.span.epoch) if began else frames

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Message]:
        count = min(self._scene.schedule.n_sent(seconds), most_frames) if seconds else most_frames
        # Named tests have no blind calibration, so they get the sea without its targets.
        model, sea, literal = self.context.model, self.settings, not self.blind
        scene = Scene(
            sea.model_copy(update={"targets": ()}) if literal else sea,
            sea,
            model,
            1,
            self.context.waveform,
        )
        targets = "with no targets" if literal or not sea.targets else "targets and all"
        notice = Notice(
            f"Calibrating on {count} other frames of the same sea, {targets}.", minor=True
        )
        step = max(_MOST_SAMPLES // (model.n_pulses * sea.n_channels * sea.n_bins), 1)
        turn = scene.schedule.n_sent(60 / abs(sea.rpm)) if sea.rpm else 0
        if count < turn:
            return itertools.chain([notice], _round_the_circle(scene, count, turn, step))
        return itertools.chain([notice], scene.batches(count, step))


def _round_the_circle(scene: Scene, count: int, turn: int, batch_frames: int) -> Iterator[Frames]:
    """Yield `count` of the frames of one turn, in stretches that are evenly spaced."""
    for n_made in range(0, count, _STRETCH_FRAMES):
        scene.skip_to(n_made * turn // count)
        yield from scene.batches(min(_STRETCH_FRAMES, count - n_made), batch_frames)
