"""The angles of a long look's peaks on a line array. One peak may hold two targets."""

import numpy as np

from streamproc.arrays import Array, power
from streamproc.model.messages.setup import Setup

_LEAST_SHARE = 0.1  # of the first target's power. Errors of the elements leave less than this.
_LEAST_OVER_CLUTTER = 20.0  # Clutter all but never reaches so many times its median at an angle.
_AROUND = np.arange(-8, 9)  # the bins whose median is the clutter's


def with_angles(peaks: Array, spectra: Array, setup: Setup) -> Array:
    """Return some peaks with their angles, measured on spectra (channels, bins, Dopplers).

    The strongest wave is taken out of each peak, as in CLEAN (Högbom, 1974). A clear wave that is
    left is a second target at the same range and Doppler, and gets a peak of its own.
    """
    scanner = setup.calibration.scanner
    assert scanner is not None
    frequencies = peaks["doppler_hz"] / setup.stream.prf
    bins = peaks["place"].round().astype(int)
    dopplers = (frequencies * spectra.shape[2]).round().astype(int)
    channels = spectra[:, bins, dopplers].T
    found = _scanned(channels, frequencies, setup)
    peaks["angle_deg"] = scanner.angles(power(found))

    steering = setup.design.steering
    waves = steering.responses(np.sin(np.radians(np.nan_to_num(peaks["angle_deg"])))).T
    if steering.delays:
        waves = waves * steering.delay_phases(frequencies).T
    patterns = _scanned(waves, frequencies, setup)
    heights = (found * patterns.conj()).sum(axis=1) / power(patterns).sum(axis=1)
    left = power(found - heights[:, None] * patterns)
    shares = left.max(axis=1) / power(found).max(axis=1)

    around = (bins[:, None] + _AROUND) % spectra.shape[1]
    clutter = np.median(power(spectra[:, around, dopplers[:, None]]).mean(axis=0), axis=1)
    is_clear = shares * power(heights) * len(spectra) > _LEAST_OVER_CLUTTER * clutter
    has_second = is_clear & (shares > _LEAST_SHARE)
    seconds = peaks[has_second]
    seconds["angle_deg"] = scanner.angles(left[has_second])
    seconds["power"] *= shares[has_second]
    return np.concatenate([peaks, seconds])


def _scanned(channels: Array, frequencies: Array, setup: Setup) -> Array:
    """Return the amplitudes (peaks, angles) of tones with some amplitudes (peaks, channels)."""
    calibration = setup.calibration
    assert calibration.scanner is not None
    frames = channels[:, :, None] * setup.design.steering.tones(frequencies).T[:, None]
    cells = frames.reshape(len(channels), 1, -1) @ calibration.basis.conj()
    return np.asarray(calibration.scanner.amplitudes(cells, frequencies)[:, 0])
