"""Whether a file says that its antenna moves."""

import numpy as np

from streamproc_replay.files.arrays import cut
from streamproc_replay.metadata.catalogue import Catalogue

_NAMES = ("azimuth_angle", "azimuth", "azimuth_deg")
_BEAMWIDTH = 1.0  # degrees, roughly


def swept_degrees(catalogue: Catalogue) -> float:
    """The span of its azimuths, or 0 if that is under a beamwidth."""
    azimuth = next((own for own in map(catalogue.find, _NAMES) if own is not None), None)
    if azimuth is None or azimuth.dtype.kind not in "iuf" or not (shape := azimuth.shape):
        return 0.0
    if not 0 < (length := max(shape)) == np.prod(shape):
        return 0.0
    # The steps are uneven, or an antenna could seem still for turning once in each.
    sweeps = np.unique(np.linspace(0, 1, 100) ** 1.2 * (length - 1) // 1).astype(int).tolist()
    angles = np.ravel([cut(azimuth, shape.index(length), at, at + 1) for at in sweeps])
    if not (angles := angles[np.abs(angles) <= 360].astype(float)).size:
        return 0.0
    # Percentiles, since some Dartmouth series have corrupt values among the good ones.
    turns = np.sort((angles - np.sort(angles)[len(angles) // 2] + 180) % 360)
    swept = float(turns[len(turns) * 19 // 20] - turns[len(turns) // 20])
    return swept if swept >= _BEAMWIDTH else 0.0
