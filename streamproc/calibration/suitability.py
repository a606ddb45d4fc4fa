"""Whether a stream suits a design, and what its user should know of a calibration."""

from collections.abc import Sequence

import numpy as np

from streamproc.arrays import Array, power
from streamproc.calibration.censoring import FEWEST_BINS
from streamproc.calibration.moments import what_moved
from streamproc.errors import StreamprocError
from streamproc.model.channels import barrage_angles
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.stream import Design, Stream
from streamproc.runtime.messages import Notice
from streamproc.settings import format_bins

_SAME_TONE = 0.05  # in Doppler cells
_SAME_DEGREES = 3.0
_WEAK_DB = 10.0
_MOST_LISTED = 12


def _frames_to_train(design: Design, stream: Stream) -> int:
    """Return the number of frames that the first test needs."""
    if not design.n_training:
        return 1
    return int(design.layout(stream).ages[:, design.n_training - 1].min()) + 1


def check_stream(design: Design, stream: Stream, any_length: bool = False) -> list[str]:
    """Refuse a stream on which no test can be made. Returns what is worth recording.

    With `any_length`, a single frame is enough, since other evidence needs no training window.
    """
    layout, notices = design.layout(stream), []
    needed = _frames_to_train(design, stream)
    if stream.n_frames is not None and stream.n_frames < (1 if any_length else needed):
        raise StreamprocError(
            f"{stream.name} is shorter than the training window: it has {stream.n_frames} "
            f"frames of {design.n_pulses} pulses, and the first test needs {needed}. Read more "
            "of it, or lower model.n_training."
        )
    nearest = layout.bins[:, 0] - layout.firsts
    self_trained = (nearest >= 0) & (nearest < design.n_cells)
    if design.n_training and stream.excluded and self_trained.any() and not self_trained.all():
        notices.append(
            "The swath is so narrow that some windows train on their own past and others on "
            "another bin, so the Pfa may be higher in the excluded bins than in those that "
            "calibrate. model.eta=likelihood lessens that, and model.n_training=0 removes it."
        )
    if design.n_training and self_trained.all():
        notices.append(
            "The swath is so narrow that each bin trains on its own past. A lasting target there "
            "hides itself in part; model.n_training=0 prevents that."
        )
    if stream.site and stream.bearing is None:
        notices.append("Tracks get no latitude or longitude without source.bearing or azimuths.")
    tested = stream.bins[layout.firsts[:, None] + np.arange(design.n_cells)]
    if len(untested := np.setdiff1d(stream.bins, tested)):
        notices.append(
            f"Bins {format_bins(untested.tolist())} lie in no window of {design.n_cells} "
            "adjacent bins, so they train but are not tested."
        )
    return notices


def first_notices(calibration: Calibration) -> list[Notice]:
    """What the first calibration of a run has found."""
    if (clutter := calibration.clutter) is None:
        return []
    found, stream = [], clutter.stream
    if calibration.zones:
        found.append(_zoning(calibration))
    if calibration.fixed:
        where = _bins(tuple(calibration.fixed.bins.tolist()))
        found.append(f"The calibration found fixed echoes in {where}, which are taken out.")
    if clutter.targets:
        where = _bins(clutter.targets)
        what = "land or targets" if stream.rpm else "targets"
        found.append(f"The calibration found {what} in {where}, and left their cells out.")
    if calibration.design.policy.blind and len(stream.bins) < FEWEST_BINS and not stream.excluded:
        found.append(
            f"With under {FEWEST_BINS} bins to compare, the calibration may take a lasting target "
            "for sea, which then has few single-frame reports. A calibration.file avoids that."
        )
    # A tone at zero Doppler is that of the fixed echoes.
    tones = [f for f in calibration.jammers if abs(f) * calibration.design.n_pulses > _SAME_TONE]
    jamming = _jamming(calibration, tones, "is suppressed")
    jamming += _barrages(calibration, _angles(calibration), "is suppressed")
    jamming += _weak_channels(calibration)
    notices = [shortage_notice(calibration)] if calibration.noise else []
    return [*notices, *map(Notice, jamming), *(Notice(text, minor=True) for text in found)]


def shortage_notice(calibration: Calibration) -> Notice:
    """Say what a calibration's clutter was too short for."""
    clutter = calibration.clutter
    assert clutter is not None
    stream = clutter.stream
    n_frames = len(clutter.frames)
    seconds = n_frames * calibration.design.n_pulses / stream.prf
    needed = _frames_to_train(calibration.design, stream)
    if stream.n_frames is not None and stream.n_frames < needed:
        return Notice(
            f"The stream is too short for single-frame plots: the training window needs {needed} "
            f"frames, and it has {stream.n_frames}. Lower model.n_pulses to get some."
        )
    return Notice(
        f"The {seconds:.3g} s of clutter are too short to set thresholds on, so those are set on "
        "Gaussian noise like it. There may be more false plots than the Pfa allows."
    )


def _bins(numbers: tuple[int, ...]) -> str:
    if format_bins(numbers).count(",") >= _MOST_LISTED:
        return f"{len(numbers):,} bins"
    return f"bin{'s' * (len(numbers) > 1)} {format_bins(numbers)}"


def renewal_notice(before: Calibration, after: Calibration, cause: str) -> str:
    """Say why there is a new calibration, and what is new in it."""
    clutter, n_pulses = after.clutter, after.design.n_pulses
    assert clutter is not None

    def only_in(one: Calibration, other: Calibration) -> list[float]:
        apart = (np.subtract.outer(one.jammers, other.jammers) + 0.5) % 1 - 0.5
        return np.array(one.jammers)[(np.abs(apart) * n_pulses > _SAME_TONE).all(axis=1)].tolist()

    seconds = len(clutter.frames) * n_pulses / clutter.stream.prf
    left_out = f", without targets in {_bins(clutter.targets)}" * bool(clutter.targets)
    sentences = [f"{cause}, so the chain is calibrated anew on {seconds:.3g} s of it{left_out}."]
    sentences += what_moved(before, after)
    sentences += _jamming(after, only_in(after, before), "has come on, and is suppressed")
    sentences += _jamming(after, only_in(before, after), "has gone")
    for one, other, what in (
        (after, before, "has come on, and is suppressed"),
        (before, after, "has gone"),
    ):
        apart = np.abs(np.subtract.outer(_angles(one), _angles(other))) > _SAME_DEGREES
        sentences += _barrages(after, _angles(one)[apart.all(axis=1)], what)
    if len(after.zones) != len(before.zones):
        sentences.append(_zoning(after))
    return " ".join(sentences)


def _jamming(calibration: Calibration, frequencies: Sequence[float], what: str) -> list[str]:
    assert calibration.clutter is not None
    prf = calibration.clutter.stream.prf
    return [f"A jammer or steady tone at {round(f * prf)} Hz {what}." for f in frequencies]


def _angles(calibration: Calibration) -> Array:
    quiet, steering = calibration.quiet, calibration.design.steering
    return np.array(
        barrage_angles(quiet, steering) if quiet is not None and steering.spacing else []
    )


def _barrages(calibration: Calibration, angles: Array, what: str) -> list[str]:
    assert calibration.clutter is not None
    bearings = calibration.clutter.stream.bearings(angles)
    return [f"A barrage jammer at a bearing of {bearing:z.0f}° {what}." for bearing in bearings]


def _weak_channels(calibration: Calibration) -> list[str]:
    """A line's elements see the same echoes, so one that has far less of them is faulty."""
    clutter, steering = calibration.clutter, calibration.design.steering
    if clutter is None or not steering.spacing:
        return []
    powers = np.nanmean(power(clutter.samples.astype(complex)), axis=(0, 2))
    decibels = 10 * np.log10(powers.reshape(steering.n_channels, -1).mean(axis=1))
    return [
        f"Channel {channel} is {loss:.0f} dB weaker than the others. If it is dead, bearings are "
        "less sure."
        for channel, loss in enumerate(np.median(decibels) - decibels, 1)
        if loss > _WEAK_DB
    ]


def _zoning(calibration: Calibration) -> str:
    if not calibration.zones:
        return "The swath is one range zone."
    firsts = ", ".join(str(zone.first_bin) for zone in calibration.zones)
    return f"The swath has {len(calibration.zones)} range zones, which start at bins {firsts}."
