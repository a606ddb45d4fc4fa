"""The detector stage's settings, and arming: fitting a detector and setting its thresholds."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, field_serializer

from streamproc import registry, settings
from streamproc.detection.choice import Assistance, Choice, choose, plugin_of, settings_of
from streamproc.detection.probes import PROBE_DB, Verdict, try_probes
from streamproc.detection.scorer import Scorer
from streamproc.detection.search import Search
from streamproc.detection.thresholds.lookup import UNVOUCHED
from streamproc.detection.thresholds.tables import TABLE_NAMES
from streamproc.detection.zoned import ZonedScorer
from streamproc.errors import StreamprocError, choices, describe
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed
from streamproc.model.stage import Context
from streamproc.runtime.messages import Notice
from streamproc.runtime.wire import MAX_MESSAGE_BYTES
from streamproc.settings import File, Probability, name_or_file

_KEPT = 6  # scorers
_BLIND = 0.5  # A search that finds a smaller share of the probes is blind,
_PATCHY = 0.85  # and one that finds less than this has Dopplers at which it sees nothing.
_USELESS = 0.35  # A detector that finds less by itself adds nothing. Dice find about a tenth.

TableSetting = Annotated[
    Literal["calibrated", "model", "preset", "paper"] | File,
    BeforeValidator(name_or_file(*TABLE_NAMES)),
]


class DetectorSettings(settings.Settings):
    """The stage's own keys. Any other is a setting of the detector itself.

    `assisted` is among those others, because a plugin may declare a setting of that name.
    """

    model_config = ConfigDict(extra="allow")

    name: Any = Field(default="b-rao-i", description="a detector's name; in Python, a class too")
    pfa: Probability = Field(default=1e-3, description="for each window and Doppler cell")
    table: TableSetting = Field(
        default="calibrated", description="thresholds: 'calibrated', 'preset', 'model' or a file"
    )

    @classmethod
    def parse(
        cls,
        values: Mapping[str, Any],
        section: str,
        folder: Path | None = None,
        typed: Iterable[Path] = (),
    ) -> Self:
        given = values.get("name", cls.model_fields["name"].default)
        extra = {key: value for key, value in values.items() if key not in cls.model_fields}
        if isinstance(given, str) and not registry.has("detector", given) and not extra:
            return super().parse(values, section, folder, typed)  # it may run on another host
        name, plugin = plugin_of(given)
        declared = Assistance.model_fields | settings_of(plugin).model_fields
        for key in declared.keys() & cls.model_fields.keys():
            raise StreamprocError(f"{name} cannot have a setting '{key}': the stage has that key.")
        for key in extra.keys() - declared.keys():
            valid = choices(key, [*cls.model_fields, *declared])
            raise StreamprocError(f"{section}.{key} is not a setting. {valid}")
        choice = choose(given, extra, section, folder=folder, typed=typed)
        checked = {**values, **dict(choice.settings or {})}
        if choice.assisted is not None:
            checked["assisted"] = choice.assisted
        return super().parse(checked, section, folder, typed)

    @functools.cached_property
    def choice(self) -> Choice:
        return choose(self.name, self.model_extra)

    @field_serializer("name")
    def _as_name(self, given: Any) -> str:
        return given if isinstance(given, str) else plugin_of(given)[0]


class ArmedDetector(NamedTuple):
    """A detector with its thresholds, and the settings and calibration that they are for."""

    scorer: Scorer
    armed: Armed
    settings: DetectorSettings
    calibration: Calibration
    verdict: Verdict = Verdict()


# A scorer goes over the clutter once: not again after the rehearsal, nor at a swap back.
_scorers: dict[tuple[Calibration, Choice, str, bool], Scorer] = {}


def _made(choice: Choice, calibration: Calibration, tabled: bool, prf: float) -> Scorer:
    if choice.look_pulses(calibration.design.n_pulses, prf) > calibration.design.n_pulses:
        return Scorer(choice, calibration, tabled=tabled, prf=prf)
    kind = Search if calibration.filters and not tabled and choice.plugin.by_doppler else Scorer
    if calibration.zones:
        return ZonedScorer(kind, choice, calibration, tabled)
    return kind(choice, calibration, tabled=tabled)


def _scorer(settings: DetectorSettings, calibration: Calibration, prf: float) -> Scorer:
    choice, tabled = settings.choice, settings.table != "calibrated"
    key = (calibration, choice, calibration.route, tabled)
    scorer = _scorers.pop(key, None) or _made(choice, calibration, tabled, prf)
    _scorers[key] = scorer
    for old in list(_scorers)[:-_KEPT]:
        _scorers.pop(old, None)
    return scorer


def release(calibration: Calibration) -> None:
    """It is no longer in force, so its scorers can go."""
    for key in list(_scorers):
        if key[0] == calibration:
            _scorers.pop(key, None)


def prepare(
    settings: DetectorSettings, calibration: Calibration, context: Context, prf: float
) -> ArmedDetector:
    scorer = _scorer(settings, calibration, prf)
    armed = scorer.arm(settings.pfa, settings.table)
    if context.followers_learn and calibration.clutter is not None:
        most = MAX_MESSAGE_BYTES // (2 * scorer.on_clutter[0].nbytes)
        armed = dataclasses.replace(armed, on_clutter=scorer.on_clutter[:most])
    return _probed(ArmedDetector(scorer, armed, settings, calibration))


def _probed(ready: ArmedDetector) -> ArmedDetector:
    """Add the verdict of the probes. A detector that fails on them may yet serve on the stream."""
    choice = ready.settings.choice
    # Amplitudes and assistance both show a point target, and whoever sets `assisted` knows that.
    is_unaided = choice.assisted is None and not choice.plugin.assisted
    with_points = is_unaided and not ready.scorer.has_amplitudes
    try:
        verdict = try_probes(ready.scorer, ready.armed.thresholds, ready.calibration, with_points)
    except Exception as error:
        return ready._replace(verdict=Verdict(failure=describe(error)))
    blind = verdict.in_all < _BLIND
    adds_nothing = verdict.by_itself < _USELESS
    armed = dataclasses.replace(ready.armed, blind=blind, adds_nothing=adds_nothing)
    return ready._replace(armed=armed, verdict=verdict)


def caveats(ready: ArmedDetector) -> Iterable[Notice]:
    """Yield what the user should know of a detector that has been made ready."""
    name = ready.armed.detector
    advice = ready.scorer.why_blind
    if ready.verdict.failure:
        yield Notice(
            f"{name} could not be tried on probe targets of {PROBE_DB} dB, so it is not known "
            f"whether it can find a target. {ready.verdict.failure}"
        )
    if ready.scorer.is_capped:
        yield Notice(f"{name} may miss even strong targets. {advice}")
    elif ready.armed.blind:
        yield Notice(f"{name} misses most probe targets of {PROBE_DB} dB. {advice}")
    elif ready.armed.adds_nothing:
        yield Notice(
            f"{name} adds nothing: only the filter and amplitude tests beside it find the probe "
            f"targets of {PROBE_DB} dB. {advice}"
        )
    elif ready.verdict.in_all < _PATCHY:
        missed = 1 - ready.verdict.in_all
        yield Notice(f"{name} misses {missed:.0%} of the probe targets of {PROBE_DB} dB. {advice}")
    elif ready.verdict.of_points_in_band < _BLIND:
        yield Notice(
            f"In single frames, {name} misses most probe targets of {PROBE_DB} dB that lie in one "
            "bin at the sea's own Doppler, since the normaliser caps their amplitude. To find "
            "those, set assisted = True or needs_amplitude = True in its class."
        )
    if ready.settings.choice.assisted and not _is_searched(ready):
        yield Notice(
            f"assisted = true does nothing for {name} here. The filter and amplitude tests belong "
            "to the default search, and go with a detector that scores each frame by Doppler."
        )


def _is_searched(ready: ArmedDetector) -> bool:
    if ready.scorer.look or not ready.settings.choice.plugin.by_doppler:
        return False
    return bool(ready.calibration.filters) and ready.settings.table == "calibrated"


def announce(armed: Armed) -> Notice:
    """Say what is in force, where its thresholds came from, and how sure they are."""
    error = float(np.max(armed.errors / armed.thresholds))
    return Notice(
        f"{armed.label} at Pfa {armed.pfa:g}. Thresholds: {armed.method}"
        + (f", with a standard error of up to {100 * error:.2g} %." if error else "."),
        minor=UNVOUCHED not in armed.method,
    )
