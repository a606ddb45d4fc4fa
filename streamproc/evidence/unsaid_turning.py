"""A watch for an antenna that turns although its stream does not say so.

Such an antenna passes each boat and each coast at equal intervals. So the power rises sharply again
and again, in the same bin or in one that moves on evenly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from streamproc.arrays import Array
from streamproc.model.messages.setup import Setup
from streamproc.model.scanning import SEEMS_TO_TURN, STILL_DEGREES, wrapped
from streamproc.runtime.messages import Notice, Span

_STEP_SECONDS = 0.05
_QUIET_STEPS = 10  # before an onset, and after a boat's pass
_SIDE_STEPS = _QUIET_STEPS + 1  # with one for the power to rise or fall in
_BLOCK_STEPS = 40  # that are searched at once
# Contrasts are over the mean of the quiet steps' peaks.
_BRIEF_CONTRAST = 5.0  # of a pass, on both sides
_LASTING_CONTRAST = 20.0  # of an echo that stays up
_MOST_ONSETS = 24  # of a block, which are its sharpest
_SHORTEST_TURN, _LONGEST_TURN = 0.8, 15.0  # seconds
_TURNS = 9  # that are looked back over
_PASSES = 4  # that must be seen in those
_SEEN_SHARE = 0.66  # of the turns that a series spans
_RIVAL = 0.8  # An onset with this share of a pass's rise is as sharp.
_RIVALS = 2  # that each further pass makes up for
_SLACK_FRAMES = 2
_UNEVENNESS = 0.002  # of a motor, as a share of the time
# In a turn, a boat moves by at most the first of these. In a long turn it must keep to the second.
_FASTEST_BINS, _SLOW_BINS = 2, 0.8
_LONGEST_MOVING_TURN = 5.0  # seconds


class _Onset(NamedTuple):
    frame: int
    bin: int
    rise: float
    is_brief: bool


class UnsaidTurning:
    """`caveat` is None until the antenna seems to turn."""

    def __init__(self, setup: Setup) -> None:
        self.caveat: str | None = None
        self._is_said = bool(setup.stream.turning or setup.stream.rpm)
        self._bins = setup.stream.bins
        self._period = setup.frame_period
        self._step = max(round(_STEP_SECONDS / self._period), 1)  # in frames
        self._first_azimuth: float | None = None
        self._onsets = np.empty((0, len(_Onset._fields)))
        # The powers of a block of frames, behind the last of the block before. 0 is unknown.
        self._block: int | None = None
        n_frames = (2 * _SIDE_STEPS + _BLOCK_STEPS) * self._step
        self._powers = np.zeros((n_frames, len(self._bins)), np.float32)

    def notices(self, span: Span, powers: Array) -> list[Notice]:
        """Take in the powers (frames, bins) of a batch. Only one notice is ever given."""
        if self._is_said or self.caveat:
            return []
        text = self._of_azimuths(span) if span.azimuths else self._of_powers(span, powers)
        if not text:
            return []
        self.caveat = SEEMS_TO_TURN
        return [Notice(text)]

    def _of_azimuths(self, span: Span) -> str | None:
        if self._first_azimuth is None:
            self._first_azimuth = span.azimuths[0]
        if abs(wrapped(np.array(span.azimuths) - self._first_azimuth)).max() < 5 * STILL_DEGREES:
            return None
        return (
            "The azimuths move, but the chain was set up for an antenna that stares, so targets "
            "may get no tracks. Set source.rpm."
        )

    def _of_powers(self, span: Span, powers: Array) -> str | None:
        length = _BLOCK_STEPS * self._step
        n_before = len(self._powers) - length
        for low, high in span.pieces(length):
            if self._block is not None and low // length != self._block:
                if text := self._search(self._block * length - n_before):
                    return text
                is_next = low // length == self._block + 1
                self._powers[:n_before] = self._powers[length:] if is_next else 0
                self._powers[n_before:] = 0
            self._block = low // length
            rows = self._powers[n_before + low % length :][: high - low]
            with np.errstate(over="ignore"):
                np.fmax(powers[low - span.first_frame : high - span.first_frame], 0, out=rows)
        return None

    def _search(self, first_frame: int) -> str | None:
        """Note the onsets among the powers, and tell of any that ends an even series."""
        oldest = first_frame - _TURNS * _LONGEST_TURN / self._period
        self._onsets = self._onsets[self._onsets[:, 0] > oldest]
        for onset in sorted(_onsets_in(self._powers, self._step, first_frame)):
            apart = abs(self._onsets[-_MOST_ONSETS:, :2] - onset[:2])
            if (apart <= (_SIDE_STEPS * self._step, 1)).all(axis=1).any():
                continue  # It is the same rise again.
            if seconds := _Series(onset, self._onsets, self._period).turn_seconds():
                return (
                    f"An echo near bin {self._bins[onset.bin]} comes back every {seconds:.3g} s, "
                    "as if the antenna turned. If it does, give its azimuths, or set source.rpm = "
                    f"{60 / seconds:.4g} (negative if anticlockwise)."
                )
            self._onsets = np.vstack([self._onsets, onset])
        return None


def _onsets_in(powers: Array, step: int, first_frame: int) -> Iterator[_Onset]:
    """Yield the sharpest rises in all but the outer steps of some powers."""
    peaks = powers.reshape(-1, step, powers.shape[1]).max(axis=1)
    windows = sliding_window_view(peaks, _QUIET_STEPS, axis=0)
    n_known = np.convolve(peaks.any(axis=1), np.ones(_QUIET_STEPS), "valid").astype(np.float32)
    inner = peaks[_SIDE_STEPS:-_SIDE_STEPS]
    with np.errstate(all="ignore"):
        quiet = windows.sum(axis=2) / n_known[:, None]
        # A pause or a loss is not quiet.
        quiet[(n_known < _QUIET_STEPS / 2)[:, None] | (quiet == 0)] = np.inf
        rises = inner / quiet[: len(inner)]
        falls = inner / quiet[-len(inner) :]
    is_brief = (rises > _BRIEF_CONTRAST) & (falls > _BRIEF_CONTRAST)
    is_onset = is_brief | (rises > _LASTING_CONTRAST)
    if not is_onset.any():
        return

    # An echo that lights several bins is placed in its strongest.
    lit = np.where(is_onset, inner, 0)
    rows, bins = np.nonzero(is_onset & (lit == ndimage.maximum_filter1d(lit, 3)))
    for index in np.argsort(-rises[rows, bins], kind="stable")[:_MOST_ONSETS]:
        at = (rows[index], bins[index])
        first = (at[0] + _SIDE_STEPS - 1) * step
        around = powers[first : first + 3 * step, at[1]]
        is_up = around >= min(_LASTING_CONTRAST * quiet[at], inner[at])
        place = around.argmax() if is_brief[at] else is_up.argmax()
        yield _Onset(int(first_frame + first + place), int(at[1]), rises[at], is_brief[at])


class _Series:
    """The earlier onsets around the latest one, among which its passes are sought."""

    def __init__(self, latest: _Onset, earlier: Array, period: float) -> None:
        """`earlier` has the fields of an onset in each row."""
        near = earlier[abs(earlier[:, 1] - latest.bin) <= _FASTEST_BINS * _TURNS]
        frames, bins, self._rises, are_brief = near.T
        self._latest = latest
        self._period = period
        self._ages = (latest.frame - frames) * period
        self._moves = latest.bin - bins
        self._may_move = are_brief * latest.is_brief  # as a boat does, and a coast does not

    def turn_seconds(self) -> float | None:
        """Return the time of a turn, if the latest onset ends a series at equal intervals."""
        # Each earlier onset is tried as the first of the series, some turns ago.
        n_turns = np.arange(_PASSES - 1, _TURNS)[:, None]
        seconds = self._ages / n_turns
        drifts = self._moves / n_turns
        fastest = np.where(seconds <= _LONGEST_MOVING_TURN, _FASTEST_BINS, _SLOW_BINS)
        is_possible = (seconds >= _SHORTEST_TURN) & (seconds <= _LONGEST_TURN)
        is_possible &= abs(drifts) <= fastest * self._may_move
        seconds, drifts = seconds[is_possible], drifts[is_possible]
        passes = self._passes(seconds[:, None], drifts[:, None], _TURNS)
        counts = passes.sum(axis=1)
        for index in np.argsort(-counts, kind="stable")[: np.sum(counts >= _PASSES - 1)]:
            if self._is_convincing(passes[index], seconds[index]):
                return self._finest(seconds[index], drifts[index])
        return None

    def _passes(self, seconds: Array | float, drift: Array | float, n_turns: int) -> Array:
        """Say which onsets are the passes of an echo that moves by `drift` bins in a turn."""
        turns = np.rint(self._ages / seconds)
        is_due = abs(self._ages - turns * seconds) <= self._slack(self._ages)
        is_there = abs(self._moves - turns * drift) <= self._may_move
        return np.asarray(is_due & is_there & (turns >= 1) & (turns < n_turns))

    def _slack(self, seconds: Array | float) -> Array | float:
        return _SLACK_FRAMES * self._period + _UNEVENNESS * seconds

    def _is_convincing(self, passes: Array, seconds: float) -> bool:
        """A series may be chance, if the sea around it has onsets that are as sharp."""
        turns = np.unique(np.rint(self._ages[passes] / seconds))
        n_passes = len(turns) + 1
        if n_passes < _SEEN_SHARE * (turns[-1] + 1):
            return False
        weakest = min(self._rises[passes].min(), self._latest.rise)
        is_rival = ~passes & (self._rises >= _RIVAL * weakest)
        is_rival &= self._ages < self._ages[passes].max() + seconds
        # What comes again a turn later is another boat, or more of the coast.
        lags = abs(self._ages[is_rival, None] - self._ages)
        recurs = abs(lags - seconds) <= self._slack(seconds)
        recurs &= abs(self._moves[is_rival, None] - self._moves) <= 1
        return n_passes >= _PASSES and np.sum(~recurs.any(axis=1)) <= _RIVALS * (n_passes - _PASSES)

    def _finest(self, seconds: float, drift: float) -> float:
        """A faint echo may have made its series by every second or third pass."""
        n_passes = self._passes(seconds, drift, _TURNS).sum()
        for parts in (3, 2):
            finer = self._passes(seconds / parts, drift / parts, _TURNS * parts)
            if finer.sum() > n_passes + 1 and seconds / parts >= _SHORTEST_TURN:
                return float(seconds / parts)
        return float(seconds)
