"""The rows of a threshold table that fit a run."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from streamproc.detection.detector import Sizes, Threshold
from streamproc.detection.thresholds.tables import Entry, read_table, shipped_table
from streamproc.errors import StreamprocError
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed


def _validity(name: str, sizes: Sizes, calibration: Calibration) -> tuple:
    """The leading fields of an entry, as a run needs them."""
    design = calibration.design
    return (name, *sizes, design.normalisation, design.estimator, calibration.fingerprint)


def _dopplers(calibration: Calibration) -> list[float | None]:
    return [None if math.isnan(hz) else hz for hz in calibration.design.dopplers.tolist()]


def as_entries(armed: Armed, sizes: Sizes, calibration: Calibration) -> list[Entry]:
    """Calibrated thresholds as rows of a table."""
    rows = zip(
        _dopplers(calibration), armed.thresholds.tolist(), armed.errors.tolist(), strict=True
    )
    method = f"{armed.method} from {calibration.origin}"
    found = ((hz, armed.pfa, value, float(f"{error:.2g}"), method) for hz, value, error in rows)
    return [Entry(*(_validity(armed.detector, sizes, calibration) + rest)) for rest in found]


def look_up(
    table: Path | str, name: str, sizes: Sizes, pfa: float, calibration: Calibration
) -> list[Threshold]:
    """A threshold for each hypothesis, from a file or from a shipped table."""
    path = table if isinstance(table, Path) else shipped_table(table)
    label = str(table) if isinstance(table, Path) else f"The table '{table}'"
    entries = read_table(path)
    keys = [field.name for field in dataclasses.fields(Entry)]
    for key, wanted in (
        *zip(keys, _validity(name, sizes, calibration), strict=False),
        ("pfa", pfa),
    ):
        entries = _narrow(entries, key, wanted, label)
    if table == "preset" and not _prior_is_shape(calibration):
        raise StreamprocError(
            "The table 'preset' holds when the prior is learnt from the normalised clutter. Set "
            "model.prior to 'scm' or 'tyler', or use the table 'calibrated'."
        )
    chosen = [_narrow(entries, "doppler_hz", hz, label) for hz in _dopplers(calibration)]
    if any(len({entry.threshold for entry in rows}) > 1 for rows in chosen):
        raise StreamprocError(f"{path} has different thresholds for one test. Keep one row.")
    return [Threshold(r.threshold, r.error or 0.0, f"{path.name}: {r.method}") for r, *_ in chosen]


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
