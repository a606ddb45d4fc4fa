"""A health check of every range bin, from the samples as recorded."""

from dataclasses import dataclass

import numpy as np

from streamproc_replay.files.refusals import blaming
from streamproc_replay.receiver import flaws, symptoms
from streamproc_replay.receiver.survey import blocks, read_around
from streamproc_replay.recording import Recording


@dataclass(frozen=True)
class Health:
    """One value for each bin; NaN where a bin has no signal to measure.

    With z a sample less the bin's mean, and P = |z|²:
    """

    power: np.ndarray  # 10 log₁₀⟨P⟩
    dc: np.ndarray  # the mean, complex
    gain_imbalance: np.ndarray  # 20 log₁₀(σ_I / σ_Q)
    phase_imbalance: np.ndarray  # arcsin of the correlation of I and Q, in degrees
    spikiness: np.ndarray  # ⟨P²⟩ / ⟨P⟩²
    doppler: np.ndarray  # PRF · arg⟨z[n+1] z*[n]⟩ / 2π, in Hz
    clipped: np.ndarray  # the share of samples at a rail
    dead: np.ndarray  # the share of samples in dead stretches, or not finite
    noise_only: np.ndarray


def check_health(recording: Recording, channel: int = 0) -> Health:
    """Pass over the recording once more, now that its means and rails are known."""
    own = recording.channels[channel]
    survey, moments = own.survey, own.survey.moments
    dc = moments.mean[0] + 1j * moments.mean[1]
    power_squared, n_clipped = np.zeros((2, recording.n_bins))
    lag_one = np.zeros(recording.n_bins, complex)
    for start, stop in blocks(recording.n_pulses, recording.n_bins):
        with blaming(recording.name):
            samples, inner = read_around(own.contents, start, stop)
        usable = np.isfinite(samples) & ~flaws.dead(samples)
        touching = flaws.at_rails(samples, survey.low_rail, survey.high_rail)
        n_clipped += (touching & usable)[:, inner].sum(axis=1)
        centred = np.where(usable, samples - dc[:, None], 0)
        power_squared += (np.abs(centred[:, inner]) ** 4).sum(axis=1)
        lag_one += (centred[:, 1:] * centred[:, :-1].conj())[:, inner].sum(axis=1)

    deviation = np.where(moments.deviation > 0, moments.deviation, np.nan)
    power = (moments.deviation**2).sum(axis=0)
    power[power == 0] = np.nan
    count = np.maximum(moments.count, 1)
    spikiness = power_squared / count / power**2
    correlation = np.abs(lag_one) / count / power
    noise_only = symptoms.is_noise(correlation, spikiness, moments.count)
    doppler = recording.prf * np.angle(lag_one) / (2 * np.pi)
    phase = np.degrees(np.arcsin(moments.correlation.clip(-1, 1)))
    return Health(
        power=10 * np.log10(power),
        dc=np.where(moments.count > 0, dc, complex(np.nan, np.nan)),
        gain_imbalance=20 * np.log10(deviation[0] / deviation[1]),
        phase_imbalance=np.where(np.isnan(deviation).any(axis=0), np.nan, phase),
        spikiness=spikiness,
        doppler=np.where(noise_only | np.isnan(power), np.nan, doppler),
        clipped=n_clipped / recording.n_pulses,
        dead=1 - moments.count / recording.n_pulses,
        noise_only=noise_only,
    )
