"""A site's calibration on disk."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.thresholds.tables import Entry
from streamproc.errors import StreamprocError
from streamproc.io.storage import hdf5
from streamproc.model.messages.calibration import Calibration


def save_calibration(path: Path, calibration: Calibration, table: Sequence[Entry] = ()) -> None:
    with hdf5.writing(path, "calibration", _version_for(calibration)) as file:

        def store(name: str, array: Array) -> dict:
            file[name] = array
            return {"dataset": name}

        file["header"] = hdf5.message_to_json(calibration.carrying(), store)
        for field in dataclasses.fields(Entry) if table else ():
            column = [getattr(entry, field.name) for entry in table]
            file[f"table/{field.name}"] = column if field.type is str else np.array(column, float)


def _version_for(calibration: Calibration) -> int:
    """Return the earliest version whose readers will not misread a calibration."""
    if calibration.fixed:
        return 3
    return 2 if calibration.design.n_channels > 1 else 1


def load_calibration(path: Path) -> Calibration:
    with hdf5.reading(path, "calibration") as file:
        calibration = hdf5.message_from_json(file["header"][()], file)
    if not isinstance(calibration, Calibration):
        raise StreamprocError(f"{path} holds a {calibration.kind} where a calibration should be.")
    return calibration
