"""Why a stream could hold a target that has no track."""

import math

import numpy as np

from streamproc.model.messages.setup import Setup
from streamproc.model.slowness import faint_frames_of
from streamproc.tracking.inbox import Delivery

_TURNS = 5


class Caveats:
    """Gathers the caveats of the stream itself and of each source of evidence."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._faint_frames = faint_frames_of(setup)
        self._of_sources: dict[str, str | None] = {}
        self._n_seen = 0
        self._first_idle: int | None = None

    def foreseen(self) -> str | None:
        """Return what can be said before the first frame."""
        return self._of_stream(self._setup.stream.n_frames or math.inf, usable=1.0)

    def after(self, delivery: Delivery) -> str | None:
        """Take in a delivery, and return all the caveats so far as one clause."""
        n_bins = len(self._setup.stream.bins)
        n_seen = delivery.span.n_frames * n_bins
        for batch in delivery.batches:
            self._of_sources[batch.evidence] = batch.caveat
            if batch.evidence == "frames" and batch.seen is not None and batch.arcs_deg is None:
                n_seen = int(np.count_nonzero(batch.seen))
        self._n_seen += n_seen
        span = delivery.span
        if self._first_idle is None:
            self._first_idle = span.idle
        n_cells = (span.stop - self._setup.first_frame - (span.idle - self._first_idle)) * n_bins
        of_stream = self._of_stream(delivery.span.stop, self._n_seen / max(n_cells, 1))
        return "; and ".join(filter(None, [of_stream, *self._of_sources.values()])) or None

    def _of_stream(self, n_frames: float, usable: float) -> str | None:
        stream = self._setup.stream
        clutter = self._setup.calibration.clutter
        is_short = n_frames < self._faint_frames
        if clutter and clutter.is_block and is_short and stream.n_frames:
            return "the stream is a block or two, which gives plots, and tracks need more"
        if usable < 0.5:
            return f"{100 * (1 - usable):.0f} % of the samples were unusable or lost"
        if stream.turning and not stream.rpm:
            return "the antenna moves, and tracks need its azimuths or source.rpm"
        if stream.untimed_bursts:
            return "the pulses seem to come in bursts, and tracks need source.dwell_seconds"
        if stream.rpm and n_frames * self._setup.frame_period < _TURNS * stream.revisit_seconds:
            return f"the stream is shorter than the {_TURNS} turns that a track needs"
        if is_short:
            needed = self._faint_frames * self._setup.frame_period
            return f"the stream is shorter than the {needed:.0f} s that a faint target needs"
        if len(stream.bins) == 1:
            return "with one range bin, a lasting target looks like the sea"
        return None
