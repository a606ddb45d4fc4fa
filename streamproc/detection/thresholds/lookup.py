"""The rows of a threshold table that fit a run."""

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.detection.choice import Choice
from streamproc.detection.detector import Sizes, Threshold
from streamproc.detection.thresholds.recorded_settings import parse_settings, settings_cell
from streamproc.detection.thresholds.tables import Entry, read_table, shipped_table
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed

UNVOUCHED = "the table does not record"  # It opens the warning on a table with no settings.


def _validity(name: str, sizes: Sizes, calibration: Calibration) -> tuple:
    """The leading fields of an entry, as a run needs them."""
    design = calibration.design
    return (name, *sizes, design.normalisation, design.estimator, calibration.fingerprint)


def _dopplers(calibration: Calibration) -> list[float | None]:
    return [None if math.isnan(hz) else hz for hz in calibration.design.dopplers.tolist()]


def as_entries(armed: Armed, choice: Choice, sizes: Sizes, calibration: Calibration) -> list[Entry]:
    """Calibrated thresholds as rows of a table."""
    rows = zip(
        _dopplers(calibration), armed.thresholds.tolist(), armed.errors.tolist(), strict=True
    )
    method = f"{armed.method} from {calibration.origin}"
    found = ((hz, armed.pfa, value, float(f"{error:.2g}"), method) for hz, value, error in rows)
    validity = _validity(choice.name, sizes, calibration)
    entries = [Entry(*(validity + rest)) for rest in found]
    settings = settings_cell(choice)
    return [dataclasses.replace(entry, settings=settings) for entry in entries]


def look_up(
    table: Path | str, choice: Choice, sizes: Sizes, pfa: float, calibration: Calibration
) -> list[Threshold]:
    """A threshold for each hypothesis, from a file or from a shipped table."""
    path = table if isinstance(table, Path) else shipped_table(table)
    label = str(table) if isinstance(table, Path) else f"The table '{table}'"
    entries = read_table(path)
    keys = [field.name for field in dataclasses.fields(Entry)]
    for key, wanted in (
        *zip(keys, _validity(choice.name, sizes, calibration), strict=False),
        ("pfa", pfa),
    ):
        entries = _narrow(entries, key, wanted, label)
    settings = parse_settings(settings_cell(choice))
    entries = _with_settings(entries, settings, label)
    if table == "preset" and not _prior_is_shape(calibration):
        raise StreamprocError(
            "The table 'preset' holds when the prior is learnt from the normalised clutter. Set "
            "model.prior to 'scm' or 'tyler', or use the table 'calibrated'."
        )
    chosen = [_narrow(entries, "doppler_hz", hz, label) for hz in _dopplers(calibration)]
    if any(len({entry.threshold for entry in rows}) > 1 for rows in chosen):
        raise StreamprocError(f"{path} has different thresholds for one test. Keep one row.")
    return [_threshold(rows[0], path, settings) for rows in chosen]


def _threshold(entry: Entry, path: Path, settings: dict[str, Any]) -> Threshold:
    """Its method, which a notice gives, names any settings that the row cannot vouch for."""
    method = f"{path.name}: {entry.method}"
    recorded = parse_settings(entry.settings)
    unrecorded = [key for key in settings if key not in recorded]
    if unrecorded:
        method += (
            f" ({UNVOUCHED} {', '.join(unrecorded)}, so the Pfa holds only if it was "
            "made with this run's settings)"
        )
    return Threshold(entry.threshold, entry.error or 0.0, method)


def _with_settings(entries: list[Entry], settings: dict[str, Any], table: str) -> list[Entry]:
    """The rows that record just these settings, or else those that record no others."""
    recorded = {entry: parse_settings(entry.settings) for entry in entries}
    if exact := [entry for entry in entries if recorded[entry] == settings]:
        return exact
    if possible := [entry for entry in entries if recorded[entry].items() <= settings.items()]:
        return possible
    differing = {
        key: None
        for values in recorded.values()
        for key, value in values.items()
        if (key, value) not in settings.items()
    }
    offered = dict.fromkeys(_spelled(values, list(differing)) for values in recorded.values())
    raise StreamprocError(
        f"{table} was made for other settings of {entries[0].detector}: this run has "
        f"{_spelled(settings, list(differing))}, and the table has {' or '.join(offered)}. Match "
        "its settings, make a table with `streamproc thresholds --set`, or use the table "
        "'calibrated'."
    )


def _spelled(settings: dict[str, Any], keys: list[str]) -> str:
    words = []
    for key in keys:
        if settings.get(key) is None:
            words.append(f"no {key}")
        else:
            words.append(f"{key} = {json.dumps(settings[key], ensure_ascii=False)}")
    return ", ".join(words)


def _prior_is_shape(calibration: Calibration) -> bool:
    if calibration.shape is None or calibration.prior is None:
        return False
    ratio = np.linalg.solve(calibration.shape, calibration.prior)
    return bool(np.allclose(np.linalg.eigvals(ratio), 1, atol=0.01))


def _narrow(entries: list[Entry], key: str, wanted: object, table: str) -> list[Entry]:
    """Names are matched whatever their case, since a spreadsheet may have changed it."""

    def fits(value: object) -> bool:
        if key in ("calibration", "doppler_hz") and value in ("", None):
            return True
        if isinstance(value, float) and isinstance(wanted, float):
            return math.isclose(value, wanted, rel_tol=1e-6)
        return str(value).casefold() == str(wanted).casefold()

    if kept := [entry for entry in entries if fits(getattr(entry, key))]:
        return kept
    if key == "calibration":
        raise StreamprocError(
            f"{table} holds only with the calibration that it was made from, and with the same "
            "subspaces and guard. Give that calibration too, as calibration.file, or use the table "
            "'calibrated'."
        )
    found = ", ".join(dict.fromkeys(str(getattr(entry, key)) for entry in entries)) or "nothing"
    raise StreamprocError(
        f"{table} was made for other settings: this run has {key} = {wanted}, and the table has "
        f"{found}. Match its settings, make a table with `streamproc thresholds`, or use the table "
        "'calibrated'."
    )
