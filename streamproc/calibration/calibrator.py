"""The calibrator: `fit` learns a sea from its clutter, and `update` follows it block by block."""

import contextlib
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamproc.calibration import fitting, shortage
from streamproc.calibration.censoring import censored
from streamproc.calibration.change import ChangeDetector
from streamproc.calibration.sampling import check_not_repeated
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.stream import Design
from streamproc.model.settings import ModelSettings
from streamproc.model.subspaces import complement

_CENSORED_BLOCKS = 10  # at least, to show how long a target has lasted
_REVIEW_BLOCKS = 6  # after which a target that had only just come can be told from a burst
_SKIRT = 3  # bins beside a target, which are sometimes censored with it
_GROWTH = 3  # in blocks, from one calibration of a new sea to the next

# Why there is a new calibration. The samples do not tell the sea from rain or a radar that rolls.
_CHANGED = "The clutter no longer fits its calibration"
_ENOUGH = "There is now enough clutter"
_GATHERED = "More clutter has gathered"
_MISSED = "An echo in the clutter has lasted as a target does"


class Blocks(NamedTuple):
    """The sizes of the blocks of clutter that `update` is given, and how many it uses."""

    n_frames: int  # in each
    fewest: int  # to calibrate on
    most: int  # to remember


class Calibrator:
    """While the sea stays as it was, so does the calibration.

    A new sea is calibrated on as soon as can be, and then again as more of it gathers.
    `cause` says why `update` made its latest calibration.
    """

    def __init__(self, model: ModelSettings, design: Design) -> None:
        self._model, self._design = model, design

    def fit(self, clutter: Clutter | None) -> Calibration:
        """Estimate what the settings leave open. No clutter is needed if they leave nothing."""
        model = self._model
        design = self._design
        basis, eta = complement(design.interference), model.fixed_eta(design.length)
        origin = clutter.stream.name if clutter else "the config"
        if not design.covariance:
            return Calibration(design, basis, None, None, eta, origin, clutter)
        if clutter is None:
            return Calibration(design, basis, *fitting.given(model, design, basis), eta, origin)
        clutter, starts = (
            censored(clutter, design, basis) if design.policy.blind else (clutter, [0])
        )
        return self._estimated(clutter, starts)

    def fit_however_short(self, clutter: Clutter, n_tests: int) -> Calibration:
        """Fit to some clutter if it gives that many tests, and otherwise to noise like it."""
        is_long = shortage.most_tests(clutter, self._design) >= n_tests
        if is_long or not len(shortage.usable_cells(clutter)):
            calibration = self.fit(clutter)  # which refuses samples that are of no use
            if shortage.count_tests(calibration) >= n_tests:
                return calibration
        noise = shortage.noise_like(clutter, self._design)
        return self._estimated(noise, [0]).but(clutter=clutter, noise=noise)

    def _estimated(self, clutter: Clutter, starts: list[int]) -> Calibration:
        model = self._model
        design = self._design
        basis = complement(design.interference)
        eta = model.fixed_eta(design.length)
        blank = Calibration(design, basis, None, None, eta, clutter.stream.name, single=True)
        made = fitting.estimate(blank, model, clutter, starts)
        return (
            made.but(eta=fitting.fit_eta(made, model.eta)) if isinstance(model.eta, str) else made
        )

    def follow(self, calibration: Calibration, blocks: Blocks) -> None:
        """Get ready for `update`, from a calibration that was fitted or stored."""
        self.calibration, self._blocks = calibration, blocks
        self._memory: deque[Clutter] = deque(maxlen=blocks.most)
        self._detector: ChangeDetector | None = None
        self._alarmed = False
        # Named tests take their first clutter literally, targets and all, so it needs no review.
        self._is_literal = self._reviewed = not calibration.design.policy.blind
        self.cause = self._next_cause = _GATHERED
        self._fresh, self._due = 0, math.inf  # blocks of this sea: so far, and for a calibration
        if calibration.noise:
            self._due = blocks.fewest

    def update(self, block: Clutter) -> Calibration | None:
        """Take the next block. Returns a new calibration, if one is due.

        Clutter that cannot support one is refused, and the last good one stays.
        """
        self._memory.append(block)
        self._fresh += 1
        if self._detector is None:
            self._detector = ChangeDetector(self._reference(), block.stream, self._blocks.n_frames)
        if (lasted := self._detector.add(block.samples)) and not self._alarmed:
            # The first block of a change may be half of each sea.
            self._alarmed, self._fresh, self._due = True, lasted - 1, self._blocks.fewest
            self._next_cause = _CHANGED
        try:
            if not self._alarmed and self._missed_a_target():
                self._due = min(self._due, self._fresh)
                self._next_cause = _MISSED
            if self._fresh < self._due:
                return None
            return self._renew(self._detector, min(self._fresh, len(self._memory)))
        except StreamprocError:
            self._fresh, self._due = 0, self._blocks.fewest
            raise

    def _reference(self) -> Calibration:
        """Return the calibration without targets, since their coming and going is no change."""
        calibration = self.calibration
        if self._is_literal and calibration.clutter:
            with contextlib.suppress(StreamprocError):
                clutter, _ = censored(calibration.clutter, calibration.design, calibration.basis)
                return calibration.but(clutter=clutter)
        return calibration

    def _missed_a_target(self) -> bool:
        """Whether the calibration's last seconds held one. This is asked once."""
        calibration, blocks = self.calibration, list(self._memory)[-_CENSORED_BLOCKS:]
        assert calibration.clutter is not None
        end = calibration.clutter.frames[-1]
        if self._reviewed or sum(block.frames[0] > end for block in blocks) < _REVIEW_BLOCKS:
            return False
        self._reviewed, whole = True, Clutter.joined(blocks)
        clutter, _ = censored(whole, calibration.design, calibration.basis)
        found = (np.isnan(clutter.samples[:, 0]) & ~np.isnan(whole.samples[:, 0]))[
            whole.frames <= end
        ]
        bins = np.intersect1d(whole.stream.bins[found.any(axis=0)], clutter.targets)
        known = np.add.outer(calibration.clutter.targets, np.arange(-_SKIRT, _SKIRT + 1))
        return bool(np.setdiff1d(bins, known).size)

    def _renew(self, detector: ChangeDetector, count: int) -> Calibration | None:
        """On the latest blocks, unless it was only targets that raised the alarm."""
        before, blocks = self.calibration, list(self._memory)[-max(count, _CENSORED_BLOCKS) :]
        first = sum(len(block.frames) for block in blocks[:-count])
        whole = Clutter.joined(blocks)
        check_not_repeated(whole.since(first))
        clutter, starts = censored(whole, before.design, before.basis, first)
        # A calibration on noise is replaced whatever raised the alarm.
        alarmed = self._alarmed and not before.noise
        self._alarmed = False
        if alarmed and not detector.confirms(np.array_split(clutter.samples, count)):
            detector.ignored, self._due = np.isin(whole.stream.bins, clutter.targets), math.inf
            return None
        renamed = before.but(origin=whole.stream.name)
        self.calibration = fitting.estimate(renamed, self._model, clutter, starts)
        self.cause = _ENOUGH if before.noise else self._next_cause
        self._next_cause = _GATHERED
        self._is_literal = False
        self._detector, self._reviewed, most = None, False, self._blocks.most
        self._due = min(_GROWTH * count, most) if count < most else math.inf
        return self.calibration
