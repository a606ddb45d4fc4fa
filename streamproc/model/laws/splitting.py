"""Far quantiles of any function of Gaussian noise, by subset simulation (Au and Beck, 2001).

The tail is reached in steps. At each, the highest third of the trials are kept, copied, and shaken
by a Markov chain that leaves the noise's law as it is and never goes under the level reached.
"""

from collections.abc import Callable, Sequence

import numpy as np

from streamproc.arrays import Array, complex_normal

N_REPEATS, N_TRIALS = 4, 3000
_COPIES, _SHAKES, _ACCEPTED = 3, 4, 0.4


def far_quantiles(
    function: Callable[[Array], Array], shape: tuple[int, ...], tails: Sequence[float]
) -> list[tuple[float, float]]:
    """For each tail probability, the quantile and its standard error among separate repeats.

    `function` takes noise (trials, *shape) to a value for each trial.
    """
    repeats = [_climb(np.random.default_rng(n), function, shape, tails) for n in range(N_REPEATS)]
    errors = np.std(repeats, axis=0, ddof=1) / np.sqrt(N_REPEATS)
    return list(zip(np.mean(repeats, axis=0).tolist(), errors.tolist(), strict=True))


def _climb(
    rng: np.random.Generator,
    function: Callable[[Array], Array],
    shape: tuple[int, ...],
    tails: Sequence[float],
) -> list[float]:
    noise = complex_normal(rng, N_TRIALS, *shape)
    values, reached, stride = function(noise), 1.0, 0.5
    found: dict[float, float] = {}
    while True:
        for tail in set(tails) - found.keys():
            if tail >= reached / _COPIES:
                found[tail] = float(np.quantile(values, 1 - tail / reached))
        if found.keys() == set(tails):
            return [found[tail] for tail in tails]
        order, n_kept = np.argsort(-values), N_TRIALS // _COPIES
        kept, level = order[:n_kept].repeat(_COPIES), values[order[n_kept]]
        noise, values, reached = noise[kept], values[kept], reached / _COPIES
        for _ in range(_SHAKES):
            moved = np.sqrt(1 - stride**2) * noise + stride * complex_normal(rng, *noise.shape)
            there = function(moved)
            accepted = there >= level
            noise[accepted], values[accepted] = moved[accepted], there[accepted]
            stride = min(stride * np.exp(accepted.mean() - _ACCEPTED), 1.0)
