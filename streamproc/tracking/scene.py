"""All the tracks of a swath, taken forward a step at a time."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

from streamproc import Setup
from streamproc.tracking.evidence import Sums
from streamproc.tracking.track import Report, Track, wrapped
from streamproc.tracking.unclaimed import RECENT_STEPS, Unclaimed

_GATE_BINS, _GATE_CELLS = 1.5, 1.2
# A step adds to a track's life if the best mean score near it is this far over the clutter's.
_PRESENT, _CLEARLY = 0.5, 0.6
_LIT, _MEMORY = 1.7, 0.25  # the running mean score over which a window counts as a target's
_TRAIL_TOLL = 80.0  # in summed scores, for a faint track to move by a window
_STRAY_BINS, _STRAY_CELLS = 3.0, 2.0
_OWN_REPORTS = 0.5  # of the recent frames, for a new track to start in the shadow of another
_OWN_CELLS = 0.75  # how far from a Doppler cell its own reports may lie
_MOST_TRACKS = 256
_OFTEN, _RAGGED_CELLS, _PROBATION_SECONDS = 0.25, 0.17, 2.0
_LONGEST_BURST = 13.0  # seconds
# In an upset sea: the share of the frames with a report, their scatter, and the share of the swath.
_PURE_REPORTS, _PURE_CELLS, _PURE_BINS = 0.85, 0.025, 0.5


class Step(NamedTuple):
    n_frames: int
    seconds: float  # since the step before: more than its own length, after a gap
    scores: np.ndarray  # (windows, Doppler cells): the mean over its frames
    gains: np.ndarray  # the same shape: towards a sum of 1, which confirms a track
    usual: np.ndarray  # (Doppler cells,): the best mean score that clutter gives near a place
    upset: np.ndarray  # (windows,): where the sea is not the calibration's
    reports: list[Report]


class Scene:
    def __init__(self, setup: Setup) -> None:
        self.tracks: list[Track] = []
        self.n_confirmed = 0
        self._firsts, self._n_cells = setup.first_bins, setup.design.n_cells
        self._centres = self._firsts + (self._n_cells - 1) / 2
        # A search tests each bin by itself in the window of which it is the lower middle.
        self._places = np.floor(self._centres) if setup.design.search else self._centres
        self._dopplers, self._prf = setup.design.dopplers, setup.stream.prf
        self._cell_width, self._period = 1 / setup.frame_period, setup.frame_period
        self._ends = (setup.stream.bins[0] - 1, setup.stream.bins[-1] + 1)
        self.sums = Sums((len(self._firsts), len(self._dopplers)), np.inf)
        self._upset = np.zeros(len(self._firsts), bool)
        # One or two bins show a calibration too few bursts, so a track there must outlast any.
        self._alone = (len(setup.stream.bins) < 3) & ~np.isin(self._firsts, setup.stream.excluded)
        self._probation = np.zeros(len(self._firsts))  # seconds for which each has been on it
        self._recent = np.ones(self.sums.values.shape)
        self._unclaimed = Unclaimed()

    def advance(self, step: Step) -> None:
        missed = step.seconds - step.n_frames * self._period
        if missed > 1:
            self.sums.values[:] = 0
        self.sums.values[self._upset & ~step.upset] = 0
        self._upset = step.upset
        self._recent += _MEMORY * (step.scores - self._recent)
        for track in self.tracks:
            track.predict(step.seconds)
            track.life -= missed / 4  # a gap says nothing, but the place grows unsure
        claimed, unclaimed = self._share_out(step.reports, self.tracks)
        self._unclaimed.add(step.n_frames, unclaimed)
        for track, reports in zip(self.tracks, claimed, strict=True):
            self._update(track, reports, step)
        low, high = self._ends
        self.tracks = [track for track in self.tracks if track.life > 0 and low < track.bin < high]
        sums = self.sums.advance(step.gains)
        self._probation += step.seconds * (self._probation > 0)
        self._probation[sums.max(axis=1) <= 0] = 0
        self._confirm(sums)

    def tracked(self) -> np.ndarray:
        """Which windows hold a track."""
        held = np.zeros(len(self._firsts), bool)
        for track in self.tracks:
            held[self._windows(track, self._n_cells / 2)] = True
        return held

    def _apart(self, one: float | np.ndarray | None, other: float) -> np.ndarray:
        """In Doppler cells; nothing if either is unknown."""
        gap = wrapped((math.nan if one is None else one) - other, self._prf) / self._cell_width
        return np.fmax(np.abs(gap), 0)

    def _share_out(
        self, reports: list[Report], tracks: list[Track]
    ) -> tuple[list[list[Report]], list[Report]]:
        """In each frame a track takes the nearest report in its gate that no nearer one wants."""
        claimed: list[list[Report]] = [[] for _ in tracks]
        if not (tracks and reports):
            return claimed, list(reports)
        keys = ("frame", "bin", "extent_bins", "doppler_hz")
        frames, bins, extents, dopplers = np.array([[r[k] for k in keys] for r in reports], float).T
        pairs = []
        for index, track in enumerate(tracks):
            off, turned = np.abs(bins - track.bin), self._apart(dopplers, track.doppler)
            near = (off <= (extents + track.extent) / 2 + _GATE_BINS - 0.5) & (
                turned <= _GATE_CELLS
            )
            costs = (off / _GATE_BINS) ** 2 + (4 * turned) ** 2
            pairs += [(costs[at], index, at) for at in np.flatnonzero(near).tolist()]
        taken, served = set(), set()
        for _, index, at in sorted(pairs):
            if at not in taken and (index, frames[at]) not in served:
                taken.add(at)
                served.add((index, frames[at]))
                claimed[index].append(reports[at])
        return claimed, [report for at, report in enumerate(reports) if at not in taken]

    def _windows(self, track: Track, margin: float) -> slice:
        """Those whose middle lies within a margin of its bins, or else the nearest."""
        reach = max((track.extent - 1) / 2 + margin, np.abs(self._centres - track.bin).min())
        low, high = np.searchsorted(
            self._centres, [track.bin - reach - 1e-9, track.bin + reach + 1e-9]
        )
        return slice(low, high)

    def _update(self, track: Track, reports: list[Report], step: Step) -> None:
        seconds = step.n_frames * self._period
        half = track.extent / 2
        others = [
            other
            for other in self.tracks
            if other is not track
            and other.reaches(track.bin - half, track.bin + half, self._n_cells)
        ]
        # Where two cross at one Doppler, a report may be of both. Each then keeps its course.
        blended = any(
            self._apart(other.doppler, track.doppler) < 0.5
            and other.reaches(track.bin - half, track.bin + half, 1.0)
            for other in others
        )
        often = track.count(len(reports), step.n_frames, self._period)
        if reports:
            track.measure(reports, self._prf, placed=track.clear and not blended)
        if track.clear or others:
            track.trail = {}
        if track.steady:  # if it is not reported it has gone, or will be back as strong as before
            track.live(2 * seconds if often else -seconds)
        elif others:  # the evidence here may be another's sidelobe
            track.live(2 * seconds if often else -seconds / 2)
        else:
            self._follow(track, step, often)

    def _follow(self, track: Track, step: Step, often: bool) -> None:
        """Let the evidence keep a track alive and, while it is faint, lead it."""
        turned = self._apart(self._dopplers, track.doppler)
        cells = np.flatnonzero(turned <= max(_GATE_CELLS, turned.min()))
        near = step.scores[self._windows(track, _GATE_BINS)][:, cells].max(axis=0)
        excess = near.max() - step.usual[turned.argmin()] - _PRESENT
        presence = 2.0 if often else float(np.clip(excess / _CLEARLY, -1, 2))
        track.live(presence * step.n_frames * self._period)
        if track.clear:
            return
        if presence > 1 and not often:
            track.turn(
                wrapped(self._dopplers[cells[near.argmax()]] - track.doppler, self._prf), 0.1
            )
        around = self._windows(track, _STRAY_BINS)
        windows = np.arange(around.start, around.stop)
        places = self._places[windows] if track.extent < 1.5 else self._centres[windows]
        before = -_TRAIL_TOLL * np.abs(places - track.bin)
        if track.trail:
            earlier, sums = np.array(list(track.trail.items())).T
            before = (sums - _TRAIL_TOLL * np.abs(windows[:, None] - earlier)).max(axis=1)
        sums = before + step.n_frames * step.scores[around][:, cells].max(axis=1)
        track.trail = dict(zip(windows.tolist(), (sums - sums.max()).tolist(), strict=True))
        track.draw_to(places[sums.argmax()] if presence > 0 else track.bin)

    def _middle(self, windows: slice, scores: np.ndarray) -> float:
        weights = np.maximum(scores - 1, 1e-3) ** 2
        return float(np.average(self._centres[windows], weights=weights))

    def _lit(self, windows: slice, cell: int) -> slice:
        """Some windows, and those next to them that have lately held a target at that Doppler."""
        dark = np.flatnonzero(self._recent[:, cell] < _LIT)
        before, after = dark[dark < windows.start], dark[dark >= windows.stop]
        return slice(before.max(initial=-1) + 1, after.min(initial=len(self._firsts)))

    def _shadow(self, track: Track) -> slice:
        """The windows in which a track may raise the evidence at any Doppler."""
        cell = int(self._apart(self._dopplers, track.doppler).argmin())
        return self._lit(self._windows(track, self._n_cells / 2 + _GATE_BINS), cell)

    def _confirm(self, sums: np.ndarray) -> None:
        shaded = np.zeros(len(sums), bool)
        for track in self.tracks:
            shaded[self._shadow(track)] |= not track.lost
        self._held = np.zeros(len(sums), bool)
        for window, cell in self._candidates(sums, shaded):
            if new := self._start(window, cell, shaded[window]):
                self._admit(new)
                shaded[self._shadow(new)] = True
        # What gathers under a track must not start another once that has moved on, unless it has
        # reports of its own.
        own = np.zeros(len(sums), bool)
        for report in self._unclaimed.latest if self.tracks else ():
            low = np.searchsorted(self._firsts, report["first_bin"] - self._n_cells + 1)
            own[low : np.searchsorted(self._firsts, report["last_bin"], side="right")] = True
        sums[shaded & ~own] = 0
        sums[self._held] = sums[self._held].clip(max=1)
        sums[(sums >= 1) & ~self._held[:, None]] = 0

    def _admit(self, new: Track) -> None:
        """A fluctuating target strays in range and Doppler, and stays one track."""
        ends = (new.bin - new.extent / 2, new.bin + new.extent / 2)
        for track in sorted(self.tracks, key=lambda track: abs(track.bin - new.bin)):
            if not track.steady and self._apart(new.doppler, track.doppler) < _STRAY_CELLS:
                if track.lost and track.reaches(*ends, _STRAY_BINS):
                    return track.found_again(new)
                if track.reaches(*ends, 0):
                    return None
        if len(self.tracks) < _MOST_TRACKS:
            self.n_confirmed += 1
            new.number = self.n_confirmed
            self.tracks.append(new)
        return None

    def _candidates(self, sums: np.ndarray, shaded: np.ndarray) -> list[tuple[int, int]]:
        """The places whose sums confirm, from the highest down, but for those that lack reports."""
        ready = sums >= 1
        needed = np.maximum(_PURE_REPORTS * self._upset, _OWN_REPORTS * shaded)
        for cell in np.flatnonzero(ready[needed > 0].any(axis=0)):
            table = self._unclaimed.table
            own = self._apart(table.dopplers, self._dopplers[cell]) <= _OWN_CELLS
            counts = table.counts(own, self._firsts, self._n_cells)
            ready[:, cell] &= counts >= needed * self._unclaimed.n_frames
            if ready[self._upset, cell].any():
                ready[:, cell] &= ~self._upset | self._may_be_pure(own, self._dopplers[cell])
        windows, cells = np.nonzero(ready)
        order = np.argsort(-sums[windows, cells], kind="stable")
        return list(zip(windows[order].tolist(), cells[order].tolist(), strict=True))

    def _scatter(self, dopplers: np.ndarray, doppler: float) -> float:
        """Of some Dopplers, which lie around this one, in Doppler cells."""
        middle = doppler + median(wrapped(dopplers - doppler, self._prf).tolist())
        return median(self._apart(dopplers, middle).tolist())

    def _on_probation(self, window: int, cell: int, dopplers: np.ndarray, n_frames: int) -> bool:
        """A burst of the sea is reported often, but all over the place, and is soon gone."""
        doppler = self._dopplers[cell]
        near = dopplers[self._apart(dopplers, doppler) <= 1.5]
        seconds = _LONGEST_BURST if self._alone[window] else _PROBATION_SECONDS
        if self._alone[window]:
            suspect = len(near) < n_frames / 2 or self._scatter(near, doppler) > 2 * _PURE_CELLS
        elif len(near) >= max(_OFTEN * n_frames, 6):
            suspect = self._scatter(near, doppler) > _RAGGED_CELLS
        else:
            suspect = self._probation[window] > 0
        if suspect:
            around = self._probation[max(window - self._n_cells, 0) : window + self._n_cells + 1]
            np.maximum(around, 1e-9, out=around)
            self._held[window] = self._probation[window] < seconds
        return bool(suspect and self._held[window])

    def _is_pure(self, dopplers: np.ndarray, doppler: float, n_frames: int) -> bool:
        """Whether they are of a tone too steady for any sea, in too few bins for a jammer."""
        if np.isnan(doppler) or len(dopplers) < _PURE_REPORTS * n_frames:
            return False
        if self._scatter(dopplers, doppler) > _PURE_CELLS:
            return False
        table = self._unclaimed.table
        alike = self._apart(table.dopplers, median(dopplers.tolist())) < 2 * _PURE_CELLS
        return table.n_bins(alike) < _PURE_BINS * len(self._firsts)

    def _may_be_pure(self, rows: np.ndarray, doppler: float) -> np.ndarray:
        """The windows that `_is_pure` could pass: half of a tone's reports lie in two narrow bands.

        A new sea sets off every window, and asking each in turn would be slow.
        """
        table = self._unclaimed.table
        cells = np.nan_to_num(wrapped(table.dopplers[rows] - doppler, self._prf)) / self._cell_width
        bands = ((cells + _OWN_CELLS) / (2 * _PURE_CELLS)).astype(int)
        alike = table.most_alike(rows, bands, self._firsts, self._n_cells)
        return 2 * alike >= _PURE_REPORTS * self._unclaimed.n_frames

    def _start(self, window: int, cell: int, shaded: bool) -> Track | None:
        """Reports place a new track best, and tell a target from its sidelobes."""
        table, n_frames = self._unclaimed.table, self._unclaimed.n_frames
        there, doppler = table.touching(self._firsts[window], self._n_cells), self._dopplers[cell]
        # A jammer's reports are wide, so that many windows have just the same ones.
        if (case := (there.tobytes(), cell, shaded, self._upset[window])) in table.refused:
            return None
        rows = there[self._apart(table.dopplers[there], doppler) <= _OWN_CELLS]
        sidelobe = len(rows) < _OWN_REPORTS * n_frames and (
            shaded or len(there) > 2 * len(rows) + n_frames / 4
        )
        if sidelobe or (
            self._upset[window] and not self._is_pure(table.dopplers[rows], doppler, n_frames)
        ):
            table.refused.add(case)
            return None
        if self._on_probation(window, cell, table.dopplers[there], n_frames):
            return None
        own = [table.reports[row] for row in rows]
        lit = self._lit(slice(window, window + 1), cell)
        track = Track(0, self._middle(lit, self._recent[lit, cell]), doppler)
        track.extent = max(lit.stop - lit.start - self._n_cells + 1, 1)
        if len(own) >= 3:
            track.report_rate = len(own) / n_frames
            latest = own[-max(len(own) // RECENT_STEPS, 3) :]
            track.bin = median(report["bin"] for report in latest)
            track.extent = median(report["extent_bins"] for report in own)
            for _ in range(RECENT_STEPS):
                track.measure(own, self._prf, placed=False)
        self._unclaimed.keep(lambda reports: self._share_out(reports, [track])[1])
        return track
