"""A recording or a synthetic sea, held whole as the clutter of a study."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.calibration.calibrator import Calibrator
from streamproc.calibration.intake import aligner_of, guard_of, screened, without_repeats
from streamproc.chain import graphs
from streamproc.chain.wiring import StageSpec
from streamproc.errors import StreamprocError
from streamproc.kernels.normalisation import normalise
from streamproc.model.covariance import check_positive_definite, sample_covariance
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Clutter
from streamproc.model.messages.setup import Outline
from streamproc.model.messages.stream import Design
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Context
from streamproc.runtime.messages import Notice

_MOST_SAMPLES = 1 << 25  # 512 MiB
_FRAMES_AT_ONCE = 1024


class Read(NamedTuple):
    sea: Clutter
    notices: tuple[str, ...]  # what its source had to assume
    primary_bin: int | None


def read_sea(plugin: Any, settings: Any, model: ModelSettings, searches: bool = False) -> Read:
    """All of a source's frames, screened as a chain screens them."""
    source = plugin(settings, Context("source", model, searches=searches))
    with contextlib.closing(source):
        stream = source.stream
        if stream.n_frames is None:
            raise StreamprocError(f"{stream.name} has no end. Record it, and study the recording.")
        length = stream.steering(model.n_pulses).length
        if not 0 < stream.n_frames * length * len(stream.bins) <= _MOST_SAMPLES:
            raise StreamprocError(
                f"{stream.name} has {stream.n_frames:,} frames of {len(stream.bins):,} bins, and a "
                f"study holds from one frame to {_MOST_SAMPLES:,} samples. Change how many bins "
                "or seconds the source gives."
            )
        source.open()
        batches = [batch for batch in source.read(_FRAMES_AT_ONCE) if isinstance(batch, Frames)]
    if any(len(batch.truth) for batch in batches):
        raise StreamprocError("A study injects its own targets. Remove source.targets.")
    guarded = without_repeats(batches, guard_of(source))
    messages = list(screened(guarded, False, stream.n_channels))
    aligner = aligner_of(source, stream)
    sea = Clutter.of(aligner.stream, [aligner(own) for own in messages if isinstance(own, Frames)])
    notices = (*source.notices, *(own.text for own in messages if isinstance(own, Notice)))
    return Read(sea, notices, source.primary_bin)


def fold(sea: Clutter, count: int) -> Clutter:
    """A one-bin series cut into `count` stretches, which stand side by side as range bins."""
    stream, n_frames = sea.stream, len(sea.samples) // count
    if len(stream.bins) > 1:
        raise StreamprocError(
            f"Only one range bin can be folded, and {stream.name} gives {len(stream.bins)}. "
            "Choose one with source.bins, or leave study.fold out."
        )
    if stream.excluded and stream.bins[0] in stream.excluded:
        raise StreamprocError(f"Bin {stream.bins[0]} is excluded, so it is no clutter to fold.")
    if not n_frames:
        raise StreamprocError(f"{stream.name} has under {count} frames. Lower study.fold.")
    stretches = sea.samples[: count * n_frames].reshape(count, n_frames, -1)
    folded = dataclasses.replace(
        stream,
        name=f"{stream.name}, folded into {count} stretches",
        bins=np.arange(1, count + 1),
        ranges=np.repeat(stream.ranges, count),
        excluded=(),
        n_frames=n_frames,
    )
    return Clutter(folded, stretches.transpose(1, 2, 0).copy(), np.arange(n_frames))


def built(sea: Clutter, n_bins: int, seed: int = 0) -> Clutter:
    """A swath from a one-bin series: each half of it, turned by another time in each bin.

    It holds one bin's worth of independent sea, and its neighbours are less alike than real ones.
    Steps of the golden section keep neighbours far apart in time, so that no spike seems to travel.
    """
    stream, half = sea.stream, len(sea.samples) // 2
    column = int(np.flatnonzero(~np.isin(stream.bins, stream.excluded))[:1].sum())
    phases = np.arange(n_bins) * (3 - np.sqrt(5)) / 2 + np.random.default_rng(seed).random()
    frames = (np.arange(half)[:, None] + (phases * half).astype(int)) % max(half, 1)
    samples = sea.samples[np.concatenate([frames, frames + half]), :, column].swapaxes(1, 2)
    swath = dataclasses.replace(
        stream,
        name=f"a swath built from bin {stream.bins[column]} of {stream.name}",
        bins=np.arange(1, n_bins + 1),
        ranges=stream.ranges[column] + 15.0 * np.arange(n_bins),
        excluded=(),
        n_frames=2 * half,
    )
    return Clutter(swath, samples.copy(), np.arange(2 * half))


def part(sea: Clutter, first: int, stop: int) -> Clutter:
    """Some consecutive frames."""
    gains = None if sea.gains is None else sea.gains[first:stop]
    return Clutter(sea.stream, sea.samples[first:stop], sea.frames[first:stop], gains)


def filtered(sea: Clutter, design: Design, specs: list[StageSpec], model: ModelSettings) -> Clutter:
    """As it reaches the normaliser."""
    batches = graphs.filtered(specs, model, Outline(sea.stream, design), list(sea.batches()))
    return Clutter.of(sea.stream, batches)


def without_texture(sea: Clutter, design: Design, n_calibrating: int) -> Clutter:
    """The sea normalised on its own, in all N dimensions, before anything is added to it."""
    clean = dataclasses.replace(design, interference=design.interference[:, :0])
    model = ModelSettings(n_pulses=design.n_pulses)
    fitted = Calibrator(model, clean).fit(part(sea, 0, n_calibrating))
    snapshots = normalise(sea.samples, fitted.basis, fitted.shape).snapshots
    return Clutter(sea.stream, snapshots.swapaxes(1, 2).copy(), sea.frames)


def whole_covariance(sea: Clutter) -> Array:
    """The sample covariance of every usable cell: the Σ against which SNR is measured."""
    eligible = ~np.isin(sea.stream.bins, sea.stream.excluded)
    snapshots = sea.samples.swapaxes(1, 2)[np.isfinite(sea.samples).all(axis=1) & eligible]
    covariance = sample_covariance(snapshots)
    check_positive_definite(covariance, f"The covariance of {sea.stream.name}")
    return covariance
