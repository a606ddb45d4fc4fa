"""From the beat signals of an FMCW radar to range bins.

A beat is what is sent times the conjugate of what is received. While the radar sends the frequency
f(t), an echo with the delay τ gives

    exp(2πi τ f(t))

So an up-sweep beats at a positive frequency and a down-sweep at a negative one. The phase grows
with the range, where that of the echo itself falls. The range bins are therefore conjugated, and a
closing target has a positive Doppler as it does in a pulsed radar.

The two directions of a triangle are not one train of pulses. A sample of delay in the receiver
turns their phases opposite ways, and a Doppler moves their ranges opposite ways. Either would give
a ghost half the PRF away. So each direction is a channel of its own, at half the rate of sweeps.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from streamproc.arrays import Array, power
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Notice

_WATCHED_SWEEPS = 100  # A triangle is looked for in so many at the start.
_STEADY = 0.7  # An echo's correlation with itself, two sweeps later, is over this.
_UNLIKE = 0.5  # Odd and even sweeps differ by over this share of the echoes' power.


def range_bins(beats: Array, taper: Array, waveform: Waveform, n_channels: int) -> Array:
    """Return the cells (frames, channels × N, bins) of beats (frames, channels, sweeps, samples).

    Of a triangle, the channels of the first direction come first. Those of the second follow if
    `n_channels` leaves room for them.
    """
    if waveform.conjugate:
        beats = beats.conj()
    directions = waveform.directions
    spectra = []
    for first in range(n_channels // beats.shape[1]):
        sweeps = beats[:, :, first :: len(directions)]
        # Read backwards, a down-sweep is an up-sweep.
        rising = sweeps[..., :: directions[first]]
        spectra.append(fft.fft(rising * taper).conj())
    return np.concatenate(spectra, axis=1).reshape(len(beats), -1, beats.shape[3])


class TriangleWatch:
    """Tells once if the first sweeps of a stream seem to go up and down in turn."""

    def __init__(self, n_channels: int) -> None:
        self._n_channels = n_channels
        self._sweeps: list[Array] = []
        self._n_wanted = _WATCHED_SWEEPS

    def notices(self, cells: Array) -> Iterator[Notice]:
        """Take in the next range bins (frames, channels × N, bins)."""
        if not self._n_wanted:
            return
        first_channel = cells[:, : cells.shape[1] // self._n_channels]
        sweeps = first_channel.reshape(-1, cells.shape[2])[: self._n_wanted]
        self._sweeps.append(np.nan_to_num(sweeps))
        self._n_wanted -= len(sweeps)
        if not self._n_wanted and _alternate(np.concatenate(self._sweeps)):
            yield Notice(
                "Odd and even sweeps differ, so each target may give several tracks. If the sweeps "
                "go up and down in turn, set compress.triangle = true."
            )


def _alternate(sweeps: Array) -> bool:
    """Whether the steady echoes in sweeps (sweeps, bins) differ between odd and even ones.

    If all sweeps are alike, the correlation at a lag does not depend on where that lag starts.
    """
    moving = sweeps[:, 2:]  # The first bins hold the converter's offset.
    products = [moving[lag:][: len(moving) - 2] * moving[:-2].conj() for lag in range(3)]
    from_even = np.array([product[0::2].mean(axis=0) for product in products])
    from_odd = np.array([product[1::2].mean(axis=0) for product in products])
    powers = power(moving).mean(axis=0)
    is_steady = np.abs(from_even[2]) + np.abs(from_odd[2]) > 2 * _STEADY * powers
    differences = np.abs(from_even - from_odd).max(axis=0)
    return bool(differences[is_steady].sum() > _UNLIKE * powers[is_steady].sum())
