"""The correction of a receiver's DC offset, gain imbalance and phase imbalance.

McMaster's takes them from the moments of each bin, and so takes land or a still target for a fault
of the receiver. The robust one takes only what most bins show, most of the time.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

_MOST_IMBALANCE = 0.5  # as |⟨z²⟩| / ⟨|z|²⟩; a receiver has less, and two opposite Dopplers more


@dataclass(frozen=True)
class Moments:
    """The first and second moments of I and Q in each bin."""

    count: np.ndarray  # (bins,)
    mean: np.ndarray  # (2, bins)
    scatter: np.ndarray  # (2, 2, bins): sums of products about the mean

    @classmethod
    def of(cls, values: np.ndarray, skipped: np.ndarray | None = None) -> Self:
        """From I and Q shaped (2, bins, pulses), less the samples marked in `skipped`."""
        count = np.full(values.shape[1], values.shape[2])
        if skipped is not None:
            count -= skipped.sum(axis=-1)
            values = np.where(skipped, 0, values)
        mean = values.sum(axis=-1) / np.maximum(count, 1)
        centred = values - mean[..., None]
        if skipped is not None:
            centred[:, skipped] = 0
        return cls(count, mean, np.einsum("ibp,jbp->ijb", centred, centred))

    def __add__(self, other: Self) -> Self:
        """Chan's update, which stays exact however far the DC exceeds the signal."""
        count, shift = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        scatter = self.scatter + other.scatter + shift[:, None] * shift * self.count * share
        return type(self)(count, self.mean + shift * share, scatter)

    def pooled(self) -> Self:
        """The moments of all bins together, repeated for each."""
        count = self.count.sum(keepdims=True)
        mean = (self.mean * self.count).sum(axis=-1, keepdims=True) / np.maximum(count, 1)
        shift = self.mean - mean
        scatter = self.scatter + shift[:, None] * shift * self.count
        together = count, mean, scatter.sum(axis=-1, keepdims=True)
        return type(self)(*(np.repeat(part, len(self.count), axis=-1) for part in together))

    def typical_faults(self) -> np.ndarray:
        """Medians over the bins that vary: the DC offset, the imbalance and the power.

        The imbalance is ⟨z²⟩ / ⟨|z|²⟩, which is zero for any echo of one Doppler.
        """
        if not (live := self.deviation.any(axis=0)).any():
            return np.full(5, np.nan)
        (ii, iq), (_, qq) = self.scatter[..., live] / self.count[live]
        return np.median(
            [*self.mean[:, live], (ii - qq) / (ii + qq), 2 * iq / (ii + qq), ii + qq], 1
        )

    def of_receiver(self, faults: np.ndarray) -> Self:
        """Those of the median bin, with just the faults that the pieces of time agree on."""
        if not len(faults := faults[~np.isnan(faults[:, 0])]):
            return self
        # A piece counts by its power, since noise dilutes the imbalance.
        likely = faults[np.hypot(faults[:, 2], faults[:, 3]) < _MOST_IMBALANCE]
        gain, phase = (_median(likely[:, part], likely[:, 4]) for part in (2, 3))
        powers, each = (self.deviation**2).sum(axis=0), np.ones_like(self.count)
        scatter = np.array([[1 + gain, phase], [phase, 1 - gain]]) / 2
        scatter *= np.median(powers[powers > 0])
        offset = np.median(faults[:, :2], axis=0)
        return type(self)(each, offset[:, None] * each, scatter[..., None] * each)

    @property
    def deviation(self) -> np.ndarray:
        """The population deviation of I and Q, (2, bins); 0 where it is only rounding error."""
        deviation = np.sqrt(self.scatter[[0, 1], [0, 1]] / np.maximum(self.count, 1))
        return np.where(deviation > 1e-14 * np.abs(self.mean), deviation, 0)

    @property
    def correlation(self) -> np.ndarray:
        """That of I with Q, (bins,): the sine of the phase imbalance."""
        return self.scatter[0, 1] * _inverse(self.count * self.deviation.prod(axis=0))


class Correction:
    """Bring I and Q to mean 0 and deviation 1, then I ← (I − sQ)/√(1 − s²), with s = mean(I·Q).

    A part that never varies comes out as 0.
    """

    def __init__(self, moments: Moments) -> None:
        gain_i, gain_q = _inverse(moments.deviation)
        sine = moments.correlation
        secant = _inverse(np.sqrt(np.where(1 - sine**2 > 1e-12, 1 - sine**2, 0)))
        # Interleaved like the floats of a complex row, so that each step is one contiguous pass.
        self._mean = moments.mean.T.ravel()
        self._gain = np.stack([gain_i * secant, gain_q], axis=-1).ravel()
        self._leak = sine * secant
        gains = _inverse(np.sqrt((moments.deviation**2).mean(axis=0)))
        self.gains = np.where(gains > 0, gains, 1.0)  # of amplitude, in each bin

    def apply(self, samples: np.ndarray) -> None:
        """Correct C-contiguous complex128 samples, (pulses, bins), in place."""
        parts = samples.view(float)
        with np.errstate(invalid="ignore"):  # an infinite sample becomes NaN, as it should
            parts -= self._mean
            parts *= self._gain
            samples.real -= self._leak * samples.imag


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Zero if there are no values."""
    order = np.argsort(values)
    middle = np.searchsorted(weights[order].cumsum(), weights.sum() / 2)
    return float(values[order[middle]]) if len(values) else 0.0


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros(values.shape), where=values > 0)
