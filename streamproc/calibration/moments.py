"""The clutter's power, mean Doppler and spectral width, by which a notice says what has changed.

They are the pulse-pair estimates. With ρ the correlation from one pulse to the next, the mean is
arg ρ / 2π, and the deviation of a Gaussian spectrum is √(−2 ln |ρ|) / 2π, both in units of the PRF.
"""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import power
from streamproc.calibration.profiles import thinned
from streamproc.model.messages.calibration import Calibration

_CELLS = 1 << 14
_LEAST_CORRELATION = 0.1  # A spectrum with less is too flat to have a mean or a width.
# Smaller changes than these are not worth telling.
_LEAST_DB = 3.0
_LEAST_SHIFT = 0.2  # in widths
_LEAST_WIDENING = 1.2


class _Moments(NamedTuple):
    power_db: float
    mean_hz: float
    width_hz: float


def _moments(calibration: Calibration) -> _Moments:
    """Return the moments of a calibration's clutter. Those that it does not have are NaN."""
    clutter = calibration.clutter
    assert clutter is not None
    stream = clutter.stream
    samples = thinned(clutter.samples, _CELLS)[:, :, ~np.isin(stream.bins, stream.excluded)]
    cells = samples.swapaxes(1, 2).reshape(-1, calibration.design.n_pulses).astype(complex)
    cells = cells[np.isfinite(cells).all(axis=1)]
    if not cells[:, 1:].any():
        return _Moments(np.nan, np.nan, np.nan)
    power_db = 10 * np.log10(power(cells).mean())
    energy = (power(cells[:, 1:]).sum() + power(cells[:, :-1]).sum()) / 2
    rho = np.vdot(cells[:, :-1], cells[:, 1:]) / energy
    if not _LEAST_CORRELATION < abs(rho) < 1:
        return _Moments(power_db, np.nan, np.nan)
    hertz = stream.prf / (2 * np.pi)
    return _Moments(power_db, hertz * np.angle(rho), hertz * np.sqrt(-2 * np.log(abs(rho))))


def what_moved(before: Calibration, after: Calibration) -> list[str]:
    """Return a sentence for each moment that differs between two calibrations' clutter."""
    old = _moments(before)
    new = _moments(after)
    sentences = []
    if abs(new.mean_hz - old.mean_hz) > _LEAST_SHIFT * old.width_hz:
        sentences.append(f"Its mean Doppler went from {old.mean_hz:z.0f} to {new.mean_hz:z.0f} Hz.")
    if abs(np.log(new.width_hz / old.width_hz)) > np.log(_LEAST_WIDENING):
        sentences.append(f"Its width went from {old.width_hz:.3g} to {new.width_hz:.3g} Hz.")
    rise_db = new.power_db - old.power_db
    if abs(rise_db) > _LEAST_DB:
        sentences.append(f"Its power {'rose' if rise_db > 0 else 'fell'} by {abs(rise_db):.0f} dB.")
    return sentences
