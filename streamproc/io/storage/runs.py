"""The files in a run's folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import StreamprocError
from streamproc.io.storage.growing import GrowingHdf5, Place
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span
from streamproc.settings import format_bins

DETECTIONS, STATISTICS, SUMMARY = "detections.csv", "run.h5", "summary.json"
TRACKS, TRACK_PULSES = "tracks.csv", "track-pulses.h5"
CALIBRATION, REPORT = "calibration.h5", "report.html"
CHECKPOINT = "checkpoint.json"
SUMMARY_VERSION = 1

_WIDE = 1024  # bins, from which one frame's powers are worth compressing
_FOUR_DIGITS = np.uint32(0xFFFFFF00)  # a single without its lowest byte is within 3e-5


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    if not path.is_file():
        raise StreamprocError(f"{folder} holds no run: it has no {SUMMARY}.")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version = summary["version"]
    except (ValueError, TypeError, KeyError) as error:
        raise StreamprocError(f"{path} is not a run's summary: {error}") from None
    if version != SUMMARY_VERSION:
        raise StreamprocError(f"{path} is of version {version}. Upgrade streamproc to read it.")
    return summary


def end_frame(summary: dict[str, Any]) -> int:
    """Return the frame after the last that a run scored, lost or passed over between dwells."""
    n_numbered = summary["frames"] + summary["dropped_frames"] + summary.get("idle_frames", 0)
    return int(summary.get("first_frame", 0) + n_numbered)


def stream_facts(stream: Stream) -> dict[str, Any]:
    """What must be the same for a run to be resumed, by the words that an error has for it."""
    return {
        "name": stream.name,
        "PRF": float(stream.prf),
        "range bins": format_bins(stream.bins.tolist()),
        "excluded bins": format_bins(stream.excluded) or "none",
        "first and last range": stream.ranges[[0, -1]].tolist(),
        "channels": stream.n_channels,
    }


def radar_facts(stream: Stream) -> dict[str, Any]:
    """What the pages and the exports must know of a stream, as a summary has it."""
    latitude, longitude = stream.site or (None, None)
    return {
        "latitude": latitude,
        "longitude": longitude,
        "bearing": stream.bearing,
        "rpm": stream.rpm,
        "carrier": stream.carrier,
        "range_step": stream.range_step,
        "last_range": float(np.nan_to_num(stream.ranges).max()),
        "assumed_ranges": stream.assumed_ranges,
        "dated": stream.dated,
        "simulated": stream.has_truth,
        "dwell_pulses": stream.dwell_pulses,
        "dwell_seconds": stream.dwell_seconds,
        "turning": stream.turning,
        "beamwidth": stream.beamwidth,
    }


class RunFile(GrowingHdf5):
    """run.h5. docs/formats.md lists its datasets."""

    def __init__(self, path: Place, config: str, keep_statistics: bool) -> None:
        super().__init__(path, "run")
        self._keep_statistics = keep_statistics
        self._n_pictured = self._n_azimuths = 0  # frames
        self.put("config", config)
        self.commit()

    def describe(self, setup: Setup) -> None:
        stream = setup.stream
        self._period = setup.frame_period
        self._compresses = setup.design.policy.single and len(stream.bins) >= _WIDE
        self.put("stream/name", stream.name)
        self.put("stream/prf", np.array(stream.prf))
        self.put("stream/offset", np.array(stream.offset))
        self.put("stream/bins", stream.bins)
        self.put("stream/ranges", stream.ranges)
        self.put("stream/excluded", np.array(stream.excluded, int))
        self.put("stream/channels", np.array(stream.n_channels))
        for name, value in (("rpm", stream.rpm), ("beamwidth", stream.beamwidth)):
            if value is not None:
                self.put(f"stream/{name}", np.array(value, float))
        if scanner := setup.calibration.scanner:
            self.put("stream/bearing", np.array(stream.bearing or 0.0))
            self.put("array/sines", scanner.sines)
        self.append("stream/restarts", np.empty(0, int))
        self.put("model/dopplers", setup.design.dopplers)
        self.put("model/basis", setup.calibration.basis)
        self.put("model/n_cells", np.array(setup.design.n_cells))
        self.put("model/first_bins", setup.first_bins)
        self.commit()

    def add_calibration(self, setup: Setup, first_frame: int) -> None:
        """A row for each of its zones, and one for each jammer."""
        calibration = setup.calibration
        for zone, bins in calibration.divide(setup.stream.bins):
            place = [first_frame, *setup.stream.bins[bins][[0, -1]]]
            self.append("calibration/zones", np.array([place]))
            for name in ("shape", "prior"):
                if (matrix := getattr(zone, name)) is not None:
                    self.append(f"calibration/{name}", matrix[None].astype(complex))
        for frequency in calibration.jammers:
            hertz = frequency * setup.stream.prf
            self.append("calibration/jammers", np.array([[first_frame, hertz]]))

    def add_outputs(self, outputs: np.ndarray) -> None:
        """Those of an array's strongest plot so far, in units of their own peaks."""
        peaks = outputs.max(axis=(1, 2), keepdims=True)
        self.append("array/outputs", (outputs / peaks)[None].astype(np.float32))

    def add_rate(self, stage: str, step: tuple[float, ...]) -> None:
        self.append(f"scores/{stage}/rate", np.array([step], float))

    def add_picture(self, scores: Scores, restarted: bool) -> None:
        span, picture = scores.span, scores.picture
        if restarted:
            self.append("stream/restarts", np.array([span.first_frame]))
        if self._keep_statistics:
            frames = np.arange(span.first_frame, span.stop)
            self.append("picture/frame", frames)
            self.append("picture/time", span.epoch + frames * self._period)
            self._add_azimuths(span)
            power = picture.power
            if compressed := self._compresses and power.dtype == np.float32:
                power = (power.view(np.uint32) & _FOUR_DIGITS).view(np.float32)
            self.append("picture/power", power, compressed)
            for name in ("before", "after", "truth"):
                self.append(f"picture/{name}", getattr(picture, name))

    def _add_azimuths(self, span: Span) -> None:
        """Once any frame has an azimuth, all have an entry, which is NaN where none was given."""
        self._n_pictured += span.n_frames
        if span.azimuths or self._n_azimuths:
            unknown = np.full(self._n_pictured - self._n_azimuths - len(span.azimuths), np.nan)
            self.append("picture/azimuth", np.concatenate([unknown, span.azimuths]))
            self._n_azimuths = self._n_pictured

    def add_pause(self, stage: str, first_frame: int, n_frames: int) -> None:
        self.append(f"scores/{stage}/idle", np.array([[first_frame, n_frames]]))

    def add_armed(self, stage: str, armed: Armed, first_frame: int) -> None:
        group = f"scores/{stage}/armed"
        self.append(f"{group}/first_frame", np.array([first_frame]))
        self.append(f"{group}/detector", np.array([armed.detector.encode()], "S128"))
        self.append(f"{group}/settings", np.array([json.dumps(armed.settings).encode()], "S1024"))
        self.append(f"{group}/renewed", np.array([armed.renewed], np.int8))
        self.append(f"{group}/pfa", np.array([armed.pfa]))
        self.append(f"{group}/thresholds", armed.thresholds[None])
        self.append(f"{group}/errors", armed.errors[None])

    def add_scores(self, stage: str, scores: Scores) -> None:
        self.append(f"scores/{stage}/frame", np.arange(scores.span.first_frame, scores.span.stop))
        if self._keep_statistics:
            with np.errstate(over="ignore"):
                self.append(f"scores/{stage}/statistic", np.asarray(scores.statistic, np.float32))
