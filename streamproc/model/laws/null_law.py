"""The law of the paper's statistics when there is no target.

With b = N − p − q, split the whitened cells into the b rows outside the signal subspace and the p
rows U inside it. Under H0, whatever the covariance,

    Y − I   is  T₁^(−1/2) B T₁^(−1/2)                 B ~ W(b),  T₁ ~ W(outside)
    X − Y   is  Y^(1/2) T₂^(−1/2) A T₂^(−1/2) Y^(1/2)   A ~ W(p),  T₂ ~ W(inside)

for independent K × K complex Wisharts W of identity scale. Bayesian and ordinary detectors differ
only in the two degrees of freedom.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal, power
from streamproc.model.laws.draws import bartlett

# tr[X⁻¹ (X − Y) Y⁻¹], det X / det Y and tr(X − Y).
Form = Literal["rao", "determinant-ratio", "energy"]

_N_TILTS, _N_BLOCKS = 10, 50
_MOST_EXACT_RATES = 200  # beyond this a matrix exponential is slow, and a saddle point is close


@dataclass(frozen=True)
class NullLaw:
    n_cells: int  # K
    signal_rank: int  # p
    noise_rank: int  # b
    outside: float
    inside: float

    def _rates(self) -> Array:
        """log(det X / det Y) is a sum of exponential variables with these rates.

        det Y / det X is ∏ Beta(inside − i, p) over i < K, and −log Beta(a, p) is the sum of
        exponentials of rates a, a + 1, …, a + p − 1.
        """
        offsets = np.subtract.outer(np.arange(self.signal_rank), np.arange(self.n_cells))
        return self.inside + offsets.ravel()

    @property
    def n_draws(self) -> int:
        """Fewer where each is dear. The statistic of a large window varies little."""
        work = self.n_cells**2 * (self.n_cells + self.signal_rank + self.noise_rank)
        return 1000 * int(np.clip(500_000 // work, 2, 200))

    @property
    def has_exact_ratio(self) -> bool:
        return self.n_cells * self.signal_rank <= _MOST_EXACT_RATES

    def determinant_ratio_quantile(self, pfa: float) -> float:
        """The value that det X / det Y exceeds with probability `pfa`; infinite if too large."""
        from scipy.optimize import brentq

        rates = self._rates()
        tail = _exact_tail if self.has_exact_ratio else _saddle_point_tail

        def excess(log_ratio: float) -> float:
            return math.log(max(tail(rates, log_ratio), 1e-300) / pfa)

        high = float((1 / rates).sum())
        while excess(high) > 0:
            high *= 1.5
        with np.errstate(over="ignore"):
            return float(np.exp(brentq(excess, 1e-12 * high, high, xtol=1e-14)))

    def quantiles(self, form: Form, pfas: Sequence[float]) -> list[tuple[float, float]]:
        """For each Pfa, the threshold of a statistic and its standard error.

        T₂ is drawn with fewer degrees of freedom than it has, from a ladder, which makes false
        alarms common. The likelihood ratio, a power of det X / det Y, weights them back.
        """
        rng, rates, count = np.random.default_rng(0), self._rates(), self.n_draws
        # The ladder goes to nine standard deviations, or nearly to where the law ceases to be one.
        top = min(0.9 * rates.min(), 9 / math.sqrt((rates**-2.0).sum()))
        tilts = np.linspace(0, top, _N_TILTS)
        log_scales = np.log1p(-tilts[:, None] / rates).sum(axis=1)
        blocks = []
        for _ in range(_N_BLOCKS):
            inside = self.inside - np.resize(tilts, count // _N_BLOCKS)
            values, log_ratio = self._draw(rng, form, inside)
            log_mixture = np.logaddexp.reduce(log_ratio[:, None] * tilts + log_scales, axis=1)
            blocks.append((values, _N_TILTS * np.exp(-log_mixture) / count))
        values, weights = np.concatenate(blocks, axis=1)
        order = np.argsort(-values)
        values, weights = values[order], weights[order]
        tail, squares = weights.cumsum(), (weights**2).cumsum()

        found = []
        for pfa in pfas:
            error = math.sqrt(max(np.interp(pfa, tail, squares) - pfa**2 / count, 0))
            high, middle, low = np.interp([pfa - error, pfa, pfa + error], tail, values)
            found.append((float(middle), float(high - low) / 2))
        return found

    def _draw(self, rng: np.random.Generator, form: Form, inside: Array) -> tuple[Array, Array]:
        """The statistic, and log(det X / det Y).

        With Y = C Cᴴ, X is C (I + U diag(g) Uᴴ) Cᴴ for orthonormal U and gains g. When L is near N
        the gains span more digits than a matrix can hold, so X itself is never formed.
        """
        size, count = self.n_cells, len(inside)

        def matrix_t(freedom: float | Array, rank: int) -> Array:
            factor = adjoint(bartlett(rng, freedom, size, count))
            return np.linalg.solve(factor, complex_normal(rng, count, size, rank))

        noise = matrix_t(self.outside, self.noise_rank)
        root = np.linalg.cholesky(np.eye(size) + noise @ adjoint(noise))
        signal = matrix_t(inside, self.signal_rank)
        directions, singular, _ = np.linalg.svd(signal, full_matrices=False)
        gains = singular**2
        log_ratio = np.log1p(gains).sum(axis=1)
        if form == "rao":
            lengths = power(np.linalg.solve(adjoint(root), directions)).sum(axis=1)
            return (lengths * gains / (1 + gains)).sum(axis=1), log_ratio
        if form == "energy":
            return power(root @ signal).sum(axis=(1, 2)), log_ratio
        return np.exp(log_ratio), log_ratio


def _exact_tail(rates: Array, value: float) -> float:
    """The chance that a sum of exponential variables exceeds a value."""
    from scipy.linalg import expm

    return float(expm((np.diag(-rates) + np.diag(rates[:-1], 1)) * value)[0].sum())


def _saddle_point_tail(rates: Array, value: float) -> float:
    """The same by the formula of Lugannani and Rice, for many variables."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    lowest, highest = -2 * len(rates) / value, rates.min() - 0.5 / value
    tilt = brentq(lambda t: (1 / (rates - t)).sum() - value, lowest, highest, xtol=1e-14)
    w = math.copysign(math.sqrt(2 * abs(tilt * value + np.log1p(-tilt / rates).sum())), tilt)
    u = tilt * math.sqrt(((rates - tilt) ** -2.0).sum())
    skew = 1 / u - 1 / w if abs(w) > 1e-2 else 0.0
    return float(ndtr(-w) + math.exp(-w * w / 2) / math.sqrt(2 * math.pi) * skew)
