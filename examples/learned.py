"""A detector that learns from the clutter and from targets laid into it. It needs scikit-learn.

streamproc replay FILE --plugin examples/learned.py --detector Forest
"""

import numpy as np
from sklearn.ensemble import RandomForestRegressor

import streamproc


def features(tests: streamproc.Tests) -> np.ndarray:
    """Of each look: its strength against its neighbours', and how peaked its spectrum is."""
    looks = tests.looks[:, :, 0]
    powers = abs(np.fft.fft(looks * np.hanning(looks.shape[1]))) ** 2
    shares = powers / powers.sum(axis=1, keepdims=True)
    beside = sum(np.roll(powers, step, axis=1) for step in (-4, -3, -2, 2, 3, 4))
    strength = abs(looks).mean(axis=1) / abs(tests.training_looks).mean(axis=(1, 2))
    entropy = -(shares * np.log(shares)).sum(axis=1)
    return np.column_stack([strength, entropy, shares.max(axis=1), (powers / beside).max(axis=1)])


class Forest(streamproc.Detector):
    look_seconds = 0.128
    needs_covariance = by_doppler = False

    def learn(self, clutter):
        pairs = [[*map(features, pair)] for pair in clutter.with_targets(scr_db=(-5, 10))]
        clean, laid = (np.concatenate(own) for own in zip(*pairs, strict=True))
        self.forest = RandomForestRegressor(40, min_samples_leaf=10, max_features=2, random_state=0)
        self.forest.fit(np.vstack([clean, laid]), np.repeat([0, 1], [len(clean), len(laid)]))

    def score_all(self, tests):
        own = features(tests)
        # A forest's votes level off at 1. The peak breaks such ties, so that a threshold exists.
        return self.forest.predict(own)[:, None] + 1e-3 * np.log1p(own[:, 3:])
