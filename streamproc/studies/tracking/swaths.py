"""The seas of a tracking study: synthetic ones, or swaths of a recording's clutter."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.chain.config import stage_spec
from streamproc.chain.documents import Document
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Clutter
from streamproc.model.settings import ModelSettings
from streamproc.settings import format_bins
from streamproc.studies import seas
from streamproc.studies.tracking.scenes import LANE_BINS
from streamproc.studies.tracking.settings import TrackingSettings

_SWELL = {"clutter": "swell", "seconds": 68.0}
_MOST_SAMPLES = 1 << 27  # of all the seas together, which is 1 GiB


class Swaths:
    """Iterating gives each sea in turn, with no excluded bin in it. It keeps no samples."""

    def __init__(
        self, document: Document, settings: TrackingSettings, model: ModelSettings
    ) -> None:
        self._settings = settings
        self._model = model
        table = document.tables.get("source", {})
        kind = table.get("type", "replay" if "file" in table else "synthetic")
        self.is_synthetic = kind == "synthetic"
        defaults: dict[str, Any] = {"type": kind}
        if self.is_synthetic:
            defaults |= _SWELL | {"n_bins": settings.n_bins, "seed": settings.seed * settings.seas}
        self._spec = stage_spec(document, "source", defaults | table)
        self.source = {"type": self._spec.wiring.type} | self._spec.settings.model_dump(mode="json")
        self.notices: list[str] = []

    def __iter__(self) -> Iterator[Clutter]:
        sea = self._read(0)
        for number in range(self._settings.seas):
            if number and self.is_synthetic:
                sea = self._read(number)
            swath = self._swath(sea, number)
            if swath.samples.size * self._settings.seas > _MOST_SAMPLES:
                raise StreamprocError(
                    f"{self._settings.seas} seas of {swath.samples.size:,} samples would take over "
                    "1 GiB. Lower tracking.seas, or take fewer bins or seconds."
                )
            yield swath

    def swath(self, number: int) -> Clutter:
        """Read or simulate one of the seas afresh."""
        return self._swath(self._read(number), number)

    def _tell(self, *notices: str) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    def _read(self, number: int) -> Clutter:
        source = self._spec.settings
        if self.is_synthetic:
            source = source.model_copy(update={"seed": source.seed + number})
        read = seas.read_sea(self._spec.plugin, source, self._model, searches=True)
        stream = read.sea.stream
        if stream.n_channels > 1:
            raise StreamprocError(
                f"{stream.name} has {stream.n_channels} channels, and this study takes one. Set "
                "source.channels for a recording, or source.n_channels."
            )
        self._tell(*read.notices)
        return read.sea

    def _swath(self, sea: Clutter, number: int) -> Clutter:
        """The longest run of bins that are not excluded, or a built swath if that is too short."""
        stream = sea.stream
        clear = np.flatnonzero(~np.isin(stream.bins, stream.excluded))
        if not len(clear):
            raise StreamprocError(f"Every bin of {stream.name} is excluded, so it has no clutter.")
        runs = np.split(clear, np.flatnonzero(np.diff(stream.bins[clear]) > 1) + 1)
        longest = max(runs, key=len)
        if len(longest) < LANE_BINS:
            self._tell(
                f"{stream.name} has under {LANE_BINS} bins of clutter in a row, so a swath is "
                "built from one of them."
            )
            seed = self._settings.seed * self._settings.seas + number
            return seas.built(sea, self._settings.n_bins, seed)
        if len(longest) == len(stream.bins):
            return sea
        bins = stream.bins[longest]
        self._tell(f"Only bins {format_bins(bins.tolist())} are used: the most clutter in a row.")
        narrowed = dataclasses.replace(
            stream, bins=bins, ranges=stream.ranges[longest], excluded=()
        )
        return Clutter(narrowed, sea.samples[:, :, longest], sea.frames)
