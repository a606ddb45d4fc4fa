"""The stage that takes long looks, has the detector in force score them, and gives plots."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from pydantic import Field, field_serializer, field_validator

from streamproc.arrays import Array
from streamproc.detection.choice import plugin_of
from streamproc.errors import describe
from streamproc.evidence.looks.choice import STAND_IN, LookDetector
from streamproc.evidence.looks.lengths import look_lengths
from streamproc.evidence.looks.look import LongLook
from streamproc.evidence.looks.scorer import LookScorer
from streamproc.evidence.looks.sensitivity import ProbeClutter, Prober
from streamproc.evidence.looks.spectra import Spectrometer, Spectrum
from streamproc.evidence.priming import calibration_pulses
from streamproc.evidence.scans import Scan, plots_of
from streamproc.evidence.stage import EvidenceSettings, EvidenceStage
from streamproc.model.beams import pulses_of, weights_of
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import End, Message, Notice, Span
from streamproc.tracking.streams import level_of

_FASTEST_M_S = 28.0  # A faster target leaves a bin before its sum can grow.
_PROBING_SECONDS = 60.0  # A live stream's sensitivity is measured this often,
_STRIPS_BEFORE_PROBING = 3  # and first when each bin has given so many strips of clutter.


class LookSettings(EvidenceSettings):
    detector: Any = Field(
        default=None, description="the detector that scores them; the one in force if not given"
    )

    @field_validator("detector")
    @classmethod
    def _is_a_detector(cls, given: Any) -> Any:
        if given is not None:
            plugin_of(given)
        return given

    @field_serializer("detector")
    def _as_name(self, given: Any) -> str | None:
        return None if given is None else plugin_of(given)[0]


class LookEvidence(EvidenceStage):
    """Each look is a scan. It is scored by the detector of the frame in which it ends."""

    takes = Scores
    Settings = LookSettings

    def __init__(self, settings: LookSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._detector = LookDetector(settings.detector, context.peers.get("detector", ()))
        self._probing: Future[Sensitivity | None] | None = None
        self._notices: list[Notice] = []

    def restart(self) -> None:
        setup = self.setup
        stream = setup.stream
        n_beams = len(weights_of(setup.calibration))
        self._looks = [LongLook(stream, length, n_beams) for length in look_lengths(setup)]
        self._spectrometer = self._new_spectrometer()
        self._has_learnt = False
        self._clutter = ProbeClutter(setup)
        self._next_probing = setup.first_frame + _STRIPS_BEFORE_PROBING * self._clutter.strip_frames

    def _new_spectrometer(self) -> Spectrometer:
        lengths = [look.n_pulses for look in self._looks]
        return Spectrometer(self.setup.stream, lengths, self.setup.design.n_pulses)

    def arm(self, armed: Armed) -> Iterable[Message]:
        return self._detector.follow(armed, self.setup)

    def command(self, request: dict[str, Any]) -> dict[str, Any]:
        """Get ready for a swap. If the detector cannot be loaded, its own stage will say why."""
        with contextlib.suppress(Exception):
            self._detector.expect(request)
        return {"ready": True}

    def status(self) -> dict[str, Any]:
        scorer = self._detector.scorer
        return {"looks_detector": scorer.choice.name if scorer else None}

    def health_problems(self) -> list[str]:
        caveat = self._detector.caveat
        return [f"{caveat}."] if caveat else []

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, End) and self._previous:
            sensitivity = self._sensitivity(self._clutter.strips(), self._detector.scorer)
            return filter(None, [sensitivity, message])
        return super().handle(message, sender)

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        scans = []
        if batch.echoes is not None and self._looks:
            pulses = pulses_of(batch.echoes, self.setup.calibration, batch.cell_levels.clipped)
            if self.setup.stream.duty == 1:  # Probes need unbroken strips, so bursts get no figure.
                self._clutter.add(pulses, self.setup)
            scans = list(self._scans(pulses, batch.span, after_gap))
            scans.sort(key=lambda scan: scan.last_frame)
        yield from self._notices
        self._notices = []
        if self.setup.stream.n_frames is None:
            yield from self._probe_live(batch.span.stop)
        scorer = self._detector.scorer
        name = scorer.choice.name if scorer else ""
        caveat = self._detector.caveat
        yield plots_of(scans, batch, self.setup, "looks", self._max_speed(), name, caveat)

    def _max_speed(self) -> float:
        """Return the speed at which a target crosses a bin during the short look."""
        stream = self.setup.stream
        if not self._looks:
            return _FASTEST_M_S
        return min(abs(stream.range_step) * stream.prf / self._looks[0].n_pulses, _FASTEST_M_S)

    def _scans(self, pulses: Array, span: Span, after_gap: bool) -> Iterator[Scan]:
        """Yield the scans of the looks that end in some pulses (frames, bins, channels, N)."""
        for index, spectrum in self._spectrometer.add(span.first_frame, pulses, after_gap):
            if not self._has_learnt:  # This waits for a look, so that a rehearsal is spared it.
                self._has_learnt = True
                self._learn_from_calibration()
            if scan := self._with_scorer(self._looks[index].scan, spectrum):
                yield scan

    def _learn_from_calibration(self) -> None:
        """Start the clutter maps on the calibration's clutter."""
        spectrometer = self._new_spectrometer()
        for stretch in calibration_pulses(self.setup):
            for index, spectrum in spectrometer.add(*stretch):
                self._with_scorer(self._looks[index].learn, spectrum)

    def _with_scorer(
        self, work: Callable[[Spectrum, LookScorer, Setup], Scan | None], spectrum: Spectrum
    ) -> Scan | None:
        """Work on one look. A detector that fails on it gives way to the stand-in, if to any."""
        while scorer := self._detector.scorer:
            try:
                return work(spectrum, scorer, self.setup)
            except (Exception, SystemExit) as error:
                if scorer.choice.name == STAND_IN:
                    raise
                cause = f"It failed on their cells: {describe(error)}"
                self._notices += self._detector.give_up(cause)
        return None

    def _sensitivity(self, strips: Array, scorer: LookScorer | None) -> Sensitivity | None:
        """Return the weakest target that would have got a track, if that can be told."""
        stream = self.setup.stream
        trackers = self.context.peers.get("tracks")
        if not (trackers and scorer and scorer.finds_probes and len(strips)):
            return None
        if len(stream.bins) == 1:
            return None
        level = level_of(stream, trackers[0].false_per_hour)
        try:
            return Prober(strips, self.setup, scorer, level).sensitivity()
        except (Exception, SystemExit):
            if scorer.choice.name == STAND_IN:
                raise
            return None  # A plugin that fails here is no reason to lose the end of the run.

    def _probe_live(self, frame: int) -> Iterator[Sensitivity]:
        """Measure the sensitivity in the background, since a live stream has no end to wait for."""
        if self._probing and self._probing.done():
            if not self._probing.exception():
                yield from filter(None, [self._probing.result()])
            self._probing = None
        scorer = self._detector.scorer
        if frame < self._next_probing or self._probing or scorer is None:
            return
        self._next_probing = frame + round(_PROBING_SECONDS / self.setup.frame_period)
        strips = self._clutter.strips()
        # The thread gets a detector of its own, since a plugin need not bear two callers at once.
        self._probing = in_background(lambda: self._sensitivity(strips, LookScorer(scorer.choice)))
