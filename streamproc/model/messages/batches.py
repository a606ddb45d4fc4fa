"""The messages that carry data, one type for each link.

Each is a batch of consecutive frames. A frame is one coherent processing interval (CPI) of every
range bin, and a cell is one bin of one frame.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from streamproc.model.messages.events import Armed
from streamproc.runtime.messages import Batch, Record, expect

# The tests of a search, by their number in Scores.found_by.
FOUND_BY = ("detector", "filter", "amplitude", "clipping")


def _expect_if_given(record: Record, shape: tuple[int, ...], **kinds: str) -> None:
    for name, kind in kinds.items():
        if (array := getattr(record, name)) is not None:
            expect(array, name, kind, *shape)


@dataclass(frozen=True, eq=False)
class Frames(Batch):
    """From a source. NaN marks samples that cannot be used."""

    kind = "frames"

    samples: np.ndarray  # (frames, N, bins); several channels follow each other along N
    # A row for each target in each frame: frame, target, first bin, last bin, Doppler in Hz.
    truth: np.ndarray = field(default_factory=lambda: np.empty((0, 5)))
    clipped: np.ndarray | None = None  # (frames, bins): the cells that met the receiver's rails
    # (frames, bins): the factor by which a correction has scaled each cell's amplitude.
    gains: np.ndarray | None = None

    def __post_init__(self) -> None:
        expect(self.samples, "samples", "c", self.span.n_frames, None, None)
        expect(self.truth, "truth", "f", None, 5)
        _expect_if_given(self, self.samples.shape[::2], clipped="b", gains="f")

    def part(self, frames: slice = slice(None), bins: slice = slice(None)) -> Self:
        """Some consecutive frames, or bins."""
        kept = range(self.span.first_frame, self.span.stop)[frames]
        clipped, gains = (a if a is None else a[frames, bins] for a in (self.clipped, self.gains))
        return replace(
            self,
            span=self.span.part(frames),
            samples=self.samples[frames, :, bins],
            truth=self.truth[(self.truth[:, 0] >= kept.start) & (self.truth[:, 0] < kept.stop)],
            clipped=clipped,
            gains=gains,
        )


@dataclass(frozen=True, eq=False)
class Picture(Record):
    """What people are shown of a batch. No result depends on it."""

    power: np.ndarray  # (frames, bins), without the interference
    before: np.ndarray  # (frames, N): one cell of each frame as it came, bin after bin in turn
    after: np.ndarray  # (frames, n): the same cell, normalised
    truth: np.ndarray

    def __post_init__(self) -> None:
        expect(self.power, "power", "f", None, None)
        expect(self.before, "before", "c", len(self.power), None)
        expect(self.after, "after", "c", len(self.power), None)
        expect(self.truth, "truth", "f", None, 5)


@dataclass(frozen=True, eq=False)
class Levels(Record):
    """How strong each cell was before it was normalised. Each array is (frames, bins)."""

    power: np.ndarray  # without the interference; NaN in a cell that cannot be used
    scale: np.ndarray | None = None  # a snapshot times this is the cell, but for the interference
    clipped: np.ndarray | None = None  # as in Frames

    def __post_init__(self) -> None:
        expect(self.power, "power", "f", None, None)
        _expect_if_given(self, self.power.shape, scale="f", clipped="b")


_NOT_GIVEN = Levels(np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class NormalisedBatch(Batch):
    """What all batches behind the normaliser have."""

    picture: Picture
    cell_levels: Levels = field(default=_NOT_GIVEN, kw_only=True)

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_release(cls, fields: Any) -> Any:
        """Up to version 2 of the recording, the levels were a part of the picture."""
        return {"cell_levels": fields.get("picture")} | fields if type(fields) is dict else fields

    def completed(self, given: object) -> Self:
        """A plugin that makes a batch anew need not pass the levels on."""
        if self.cell_levels is not _NOT_GIVEN:
            return self
        if isinstance(given, NormalisedBatch) and given.picture is self.picture:
            return replace(self, cell_levels=given.cell_levels)
        return replace(self, cell_levels=Levels(self.picture.power))


@dataclass(frozen=True, eq=False)
class Snapshots(NormalisedBatch):
    """From the normaliser."""

    kind = "snapshots"

    snapshots: np.ndarray  # (frames, bins, n)

    def __post_init__(self) -> None:
        expect(self.snapshots, "snapshots", "c", self.span.n_frames, None, None)


@dataclass(frozen=True, eq=False)
class Windows(NormalisedBatch):
    """From the training stage. Each cell is sent once, and each window names those it uses."""

    kind = "windows"

    snapshots: np.ndarray  # (earlier frames + frames, bins, n)
    cells: np.ndarray  # (frames, windows, L): training cells, as frame × bins + bin; or −1
    weights: np.ndarray | None  # of each in its window's scatter matrix; None for all 1
    scale: np.ndarray | None = None  # (earlier frames + frames, bins), as in the Levels
    levels: np.ndarray | None = None  # (frames, windows): the sea's texture in the training cells

    def __post_init__(self) -> None:
        expect(self.snapshots, "snapshots", "c", None, None, None)
        expect(self.cells, "cells", "i", self.span.n_frames, None, None)
        _expect_if_given(self, self.cells.shape, weights="f")
        _expect_if_given(self, self.cells.shape[:2], levels="f")
        _expect_if_given(self, self.snapshots.shape[:2], scale="f")
        n_frames, n_bins, _ = self.snapshots.shape
        inside = self.cells.min(initial=0) >= -1 and self.cells.max(initial=0) < n_frames * n_bins
        if n_frames < self.span.n_frames or not inside:
            raise ValueError("windows name cells that are not among the snapshots")

    def only(self, windows: slice) -> Self:
        """Some of the windows of each frame, with all the snapshots."""
        if windows == slice(None):
            return self
        arrays = {name: getattr(self, name) for name in ("cells", "weights", "levels")}
        return replace(self, **{key: a[:, windows] for key, a in arrays.items() if a is not None})

    def restored(self) -> np.ndarray:
        """The batch's own cells (frames, bins, n) as they were before normalisation."""
        own = slice(-self.span.n_frames, None)
        return self.snapshots[own] * (1 if self.scale is None else self.scale[own, :, None])

    def unnormalised(self) -> Self:
        """The same windows, of cells that have their amplitudes back."""
        if self.scale is None:
            return self
        weights = self.weights
        if weights is not None:  # which make each training cell count the same, whatever its power
            weights = weights / self.scale.ravel()[self.cells] ** 2
        snapshots = self.snapshots * self.scale[:, :, None]
        return replace(self, snapshots=snapshots, weights=weights, scale=None)

    def testing(self, snapshots: np.ndarray, scale: np.ndarray | None) -> Self:
        """Other cells under test, trained by these, which then stand as earlier frames."""
        both = None if self.scale is None or scale is None else np.concatenate([self.scale, scale])
        return replace(self, snapshots=np.concatenate([self.snapshots, snapshots]), scale=both)

    def scatter(self) -> np.ndarray:
        """The scatter matrices (frames, windows, n, n); NaN where a window is not trained."""
        from streamproc.kernels import scatter  # producers and consumers need no Numba

        return scatter.in_full(self.snapshots, self.cells, self.weights)


@dataclass(frozen=True, eq=False)
class Scores(NormalisedBatch):
    """From a detector."""

    kind = "scores"
    follows = (
        Armed,
        "Yield streamproc.Armed from start(), or write a streamproc.Detector, for which the "
        "chain sets the thresholds",
    )

    detector: str
    statistic: np.ndarray  # (frames, windows, hypotheses); NaN where a test was skipped
    thresholds: np.ndarray  # (hypotheses,)
    # What the reports are measured on: (frames, bins, n), the cells before normalisation.
    echoes: np.ndarray | None = None
    # Of a search, in the statistic's shape: which of its tests gave each value, and which bin of
    # the window that test looked at, or −1 for all.
    found_by: np.ndarray | None = None
    focus: np.ndarray | None = None

    def __post_init__(self) -> None:
        expect(self.thresholds, "thresholds", "f", None)
        expect(self.statistic, "statistic", "f", self.span.n_frames, None, len(self.thresholds))
        _expect_if_given(self, self.statistic.shape, found_by="i", focus="i")
        if self.echoes is not None:
            expect(self.echoes, "echoes", "c", self.span.n_frames, None, None)


@dataclass(frozen=True, eq=False)
class Tracks(Batch):
    """From the tracker: the rows of tracks.csv that fall in a batch of frames."""

    kind = "tracks"

    rows: list[dict[str, Any]]
    # (rows, pulses): of each row's bin, up to the end of its frame. The bundled tracker sees no
    # samples, so these are cut from the detector's echoes on the way to a user's stage.
    pulses: np.ndarray
    tracking: bool = True  # false if it could not have found any
    # Land and structures, each a run of bins; None where they are as last told.
    fixed_echoes: list[dict[str, Any]] | None = None
    caveat: str | None = None  # why the stream so far could hold a target that has no track
    present: list[int] | None = None  # the tracks that have not ended by the end of the batch

    def __post_init__(self) -> None:
        expect(self.pulses, "pulses", "c", len(self.rows), None)
