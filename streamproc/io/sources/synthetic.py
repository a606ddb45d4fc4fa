"""A seeded source of sea clutter, a jammer and targets, with their truth."""

import copy
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc import settings
from streamproc.arrays import Array, complex_normal, power
from streamproc.errors import StreamprocError
from streamproc.io.sources.echoes import Echo, RangeResponse, Target
from streamproc.io.sources.swell import Swell, Waves
from streamproc.model.covariance import doppler_covariance
from streamproc.model.laws.draws import Texture, covariance_roots
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.scanning import Scanning
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Context, Source
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Message, Notice, Span
from streamproc.settings import Bins, Latitude, Longitude, Time, site_of


class Swath(Scanning):
    """The radar, for sources that have no file to describe it."""

    n_bins: int = Field(
        default=64, ge=1, le=65_536, description="range bins, or the raw samples of a pulse"
    )
    n_channels: int = Field(default=1, ge=1, le=128, description="antennas or polarisations")
    element_spacing: float | None = Field(
        default=None, gt=0, le=100, description="in wavelengths, if the channels are a uniform line"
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
        self._sea, self._swath, self._model, self._waveform = sea, swath, model, waveform
        self._period, self._frame = model.n_pulses / swath.prf, 0
        seeds = np.random.SeedSequence([sea.seed, draw]).spawn(5 + len(sea.targets))
        self._speckle, self._prior, self._jammer, texture, *fades, self._barrage = map(
            np.random.default_rng, seeds
        )
        stream, step = swath.stream("scene"), swath.range_step
        step = (waveform and waveform.range_step(swath.n_bins)) or step
        self._steering = steering = stream.steering(model.n_pulses)
        self._echoes = [
            Echo(target, stream, step, rng) for target, rng in zip(sea.targets, fades, strict=True)
        ]
        if sea.land and sea.land[-1] > swath.n_bins:
            raise StreamprocError(f"There is no bin {sea.land[-1]} for land among {swath.n_bins}.")
        # The coast is the same in every draw of a sea.
        self._land = complex_normal(np.random.default_rng(sea.seed), len(sea.land))
        self._texture, self._swells = None, []
        if sea.clutter == "swell":
            waves = Waves(sea.doppler_hz, sea.width_hz, sea.swell_seconds, sea.breakers_per_hour)
            self._swells = [
                Swell(waves, stream, step, copy.deepcopy(texture), channel)
                for channel in range(swath.n_channels)
            ]
        if sea.clutter in ("k", "inverse-gamma"):
            correlation = float(np.exp(-self._period / sea.texture_seconds))
            self._texture = Texture(texture, sea.clutter, sea.shape, swath.n_bins, correlation)

        centre, width = sea.doppler_hz / swath.prf, sea.width_hz / swath.prf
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
        sea, span = self._sea, Span(self._frame, count)
        self._frame = span.stop
        clutter, noise = self._clutter(count)
        samples = clutter if self._waveform else clutter + noise
        if sea.inr_db is not None:
            columns = self._interference / np.sqrt(power(self._interference).sum(axis=1).mean())
            weights = complex_normal(self._jammer, count, columns.shape[1], self._swath.n_bins)
            samples += self._amplitude(sea.inr_db) * columns @ weights
        samples[:, :, np.array(sea.land, int) - 1] += self._amplitude(sea.land_db) * self._land
        truth = [
            np.insert(self._add_echo(echo, samples, span), 1, number, 1)
            for number, echo in enumerate(self._echoes, 1)
        ]
        if self._waveform:
            samples = self._waveform.echoes(samples) + noise
        if sea.barrages:
            samples += self._barrages(count)
        rows = np.concatenate([np.empty((0, 5)), *truth])
        return Frames(span, samples, rows[np.argsort(rows[:, 0], kind="stable")])

    def _amplitude(self, decibels: float) -> float:
        return float(np.sqrt(self._level * 10 ** (decibels / 10)))

    def _response(self, bearing: float | None) -> Array:
        """Of the channels. With no geometry they all have the same."""
        angle = 0.0 if bearing is None else bearing - (self._swath.bearing or 0.0)
        return self._steering.responses([np.sin(np.radians(angle))])[:, 0]

    def _add_echo(self, echo: Echo, samples: Array, span: Span) -> Array:
        """Returns its truth."""
        if self._swath.n_channels == 1:
            return echo.add_to(samples, span, self._level, self._sea.range_response)
        one = np.zeros((len(samples), self._model.n_pulses, samples.shape[2]), complex)
        truth = echo.add_to(one, span, self._level, self._sea.range_response)
        samples += np.kron(self._response(echo.target.bearing_deg)[:, None], one)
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
        self._frame_rate = settings.prf / context.model.n_pulses
        self._n_frames = round(settings.seconds * self._frame_rate)
        self.speed = settings.speed
        name = f"synthetic {settings.clutter} clutter"
        stream = settings.stream(name, self._n_frames, has_truth=True)
        self.stream = dataclasses.replace(stream, dated=settings.start_time is not None)

    def read(self, batch_frames: int) -> Iterator[Message]:
        for start in range(0, self._n_frames, batch_frames):
            frames = self._scene.frames(min(batch_frames, self._n_frames - start))
            began = self.settings.start_time
            yield frames.with_span(epoch=began.timestamp()) if began else frames

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Message]:
        count = min(round(seconds * self._frame_rate), most_frames) if seconds else most_frames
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
        return itertools.chain([notice], [scene.frames(count)] if count else [])
