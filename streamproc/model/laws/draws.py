"""Random draws of Wishart matrices, of the paper's model, and of the sea's texture and speckle."""

from typing import Literal

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal

# A gamma variable of small shape can round to zero. No Pfa that is accepted reaches this far.
_SMALLEST_GAMMA = 1e-24
_SMOOTHED = 5  # knots on each side, beyond which a Gaussian is under −100 dB


def bartlett(rng: np.random.Generator, freedom: float | Array, size: int, count: int) -> Array:
    """Lower triangular C (count, size, size) such that C Cᴴ is complex Wishart."""
    factor = np.tril(complex_normal(rng, count, size, size), -1)
    shapes = np.broadcast_to(np.asarray(freedom)[..., None] - np.arange(size), (count, size))
    factor[:, range(size), range(size)] = np.sqrt(np.maximum(rng.gamma(shapes), _SMALLEST_GAMMA))
    return factor


def covariance_roots(rng: np.random.Generator, prior: Array, eta: float, count: int) -> Array:
    """Matrices F (count, N, N) such that R = F Fᴴ is drawn from the prior CW⁻¹(η, ηΣ)."""
    wishart_roots = bartlett(rng, eta, len(prior), count)
    return np.linalg.cholesky(eta * prior) @ np.linalg.inv(adjoint(wishart_roots))


def model_trials(
    rng: np.random.Generator, prior: Array, eta: float | None, n_cells: int, count: int
) -> Array:
    """Target-free cells (count, N, n_cells). R is drawn from the prior, or is Σ if η is None."""
    roots = np.linalg.cholesky(prior) if eta is None else covariance_roots(rng, prior, eta, count)
    return roots @ complex_normal(rng, count, len(prior), n_cells)


class Texture:
    """The texture τ of compound-Gaussian clutter: mean 1, and slowly changing in each bin.

    A Gaussian first-order autoregression is mapped through the quantile function of the law: gamma
    for K-distributed clutter, or inverse gamma.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        law: Literal["k", "inverse-gamma"],
        shape: float,
        n_bins: int,
        correlation: float,
    ) -> None:
        from scipy.special import gammaincinv, ndtr

        self._rng, self._correlation = rng, correlation
        self._state = rng.standard_normal(n_bins)
        self._grid = np.linspace(-6, 6, 2401)
        gamma = gammaincinv(shape, ndtr(self._grid))
        self._quantiles = gamma / shape if law == "k" else (shape - 1) / gamma

    def __call__(self, n_frames: int) -> Array:
        """The next (frames, bins) values."""
        field = self._rng.standard_normal((n_frames, len(self._state)))
        field *= np.sqrt(1 - self._correlation**2)
        for row in field:
            row += self._correlation * self._state
            self._state = row
        return np.interp(field, self._grid, self._quantiles)

    def wait(self, n_frames: float) -> None:
        """Let the time of some frames pass, as in a pause."""
        kept = self._correlation**n_frames
        fresh = self._rng.standard_normal(len(self._state))
        self._state = kept * self._state + np.sqrt(1 - kept**2) * fresh


class Speckle:
    """Complex Gaussian processes of power 1, whose spectrum is a Gaussian of some deviation.

    White noise at evenly spaced knots is smoothed by a Gaussian as wide as their spacing.
    """

    def __init__(self, rng: np.random.Generator, width_hz: float, count: int) -> None:
        self._rng, self._knot_rate = rng, np.sqrt(8) * np.pi * width_hz
        self._knots = np.empty((0, count), complex)
        self._first: int | None = None  # the number of the earliest knot that is kept

    def __call__(self, times: Array) -> Array:
        """Their values (times, count). The times must rise, from call to call too."""
        from scipy.sparse import csr_array

        places = times * self._knot_rate
        near = places.round().astype(int)[:, None] + np.arange(-_SMOOTHED, _SMOOTHED + 1)
        first = near[0, 0] if self._first is None else self._first
        wanted = near[-1, -1] + 1 - first - len(self._knots)
        knots = np.vstack([self._knots, complex_normal(self._rng, wanted, self._knots.shape[1])])
        self._first, self._knots = near[-1, 0], knots[near[-1, 0] - first :]
        weights = np.exp(-0.5 * (near - places[:, None]) ** 2) * np.pi**-0.25
        rows = np.arange(0, near.size + 1, near.shape[1])
        smoothing = csr_array((weights.ravel(), near.ravel() - first, rows))
        return np.asarray(smoothing @ knots.view(float)).view(complex)
