"""The raw samples that a simulated radar receives of the waveform that it sends.

A point with the delay τ returns the pulse p(t − τ), shifted by its Doppler. An FMCW radar mixes
its echo with the frequency f(t) that it is sending, which leaves exp(−2πi τ f(t)) of it. Delays
count from that of bin 1.
"""

import numpy as np
from scipy import fft

from streamproc.arrays import Array
from streamproc.io.sources.echoes import add_echo
from streamproc.model.waveform import Waveform


class RawEchoes:
    """Makes pulses of raw samples. Any run of them starts with a triangle's first direction."""

    def __init__(self, waveform: Waveform, n_samples: int) -> None:
        self._waveform = waveform
        self._n_samples = n_samples
        self._n_range_bins = waveform.n_range_bins(n_samples)

    def of_scatterers(self, amplitudes: Array) -> Array:
        """Return the summed echoes of a still point in each bin, for (..., pulses, bins)."""
        if not self._waveform.fmcw:
            pulse = self._waveform.pulse
            size = fft.next_fast_len(self._n_samples + len(pulse))
            echoes = fft.ifft(fft.fft(amplitudes, size) * fft.fft(pulse, size))
            return np.ascontiguousarray(echoes[..., : self._n_samples])
        # The receiver's filter stops the beats that its converter could not sample.
        passed = amplitudes[..., : self._n_range_bins]
        # On this grid of delays, the sum of exp(−2πi τ f) over the points is a Fourier transform.
        by_frequency = fft.fftshift(fft.fft(passed, self._n_samples, norm="ortho"), axes=-1)
        steps = self._frequency_steps(amplitudes.shape[-2]) + self._n_samples // 2
        pulses = np.arange(len(steps))[:, None]
        return np.ascontiguousarray(by_frequency[..., pulses, steps % self._n_samples])

    def add_point(self, pulses: Array, places: Array, wave: Array, dopplers: Array) -> None:
        """Add a moving point's echo to pulses (pulses, samples).

        For each pulse, it has a place in bins from 1, an amplitude in `wave` and a Doppler in Hz.
        """
        waveform = self._waveform
        delays = places[:, None] - 1
        if waveform.fmcw:
            ticks = np.arange(self._n_samples) - self._n_samples // 2
            cycles = -delays * self._frequency_steps(len(pulses)) / self._n_samples
            is_passed = (delays > -0.5) & (delays < self._n_range_bins - 0.5)
            echoes = is_passed * np.exp(2j * np.pi * cycles) / np.sqrt(self._n_samples)
        else:
            ticks = np.arange(self._n_samples) - delays - (len(waveform.pulse) - 1) / 2
            echoes = self._delayed_replica(places) if waveform.replica else waveform.chirp(ticks)
        if waveform.sample_rate:
            echoes *= np.exp(2j * np.pi * dopplers[:, None] * ticks / waveform.sample_rate)
        pulses += wave[:, None] * echoes

    def recorded(self, samples: Array) -> Array:
        """Return what the converter gives. A beat is the conjugate of the mixed-down echo."""
        if not self._waveform.fmcw:
            return samples
        if self._waveform.real:
            return np.asarray(np.sqrt(2) * samples.real + 0j)
        return samples if self._waveform.conjugate else samples.conj()

    def _frequency_steps(self, n_pulses: int) -> Array:
        """Return f(t) at each sample (pulses, samples), in steps from the middle of the sweep."""
        directions = np.resize(self._waveform.directions, n_pulses)
        return np.outer(directions, np.arange(self._n_samples) - self._n_samples // 2)

    def _delayed_replica(self, places: Array) -> Array:
        """A replica is known only at its samples, so it is interpolated between them."""
        amplitudes = np.zeros((len(places), self._n_samples), complex)
        add_echo(amplitudes, places, np.ones(len(places)), "sinc")
        return self.of_scatterers(amplitudes)
