"""Each bin's moving power, step by step, where the pulses come in bursts.

Neither a fixed echo's phase nor the sea's need outlast a pause. So a burst is cut into pieces,
and each piece loses its own mean. A step is one piece, or the sum of the powers of a few brief
bursts.
"""

from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Array, power
from streamproc.evidence.power.steps import Pace, Step, step_pulses
from streamproc.model.messages.setup import Setup


def pace_in_bursts(setup: Setup) -> Pace:
    """Return steps that are as near to those of an unbroken stream as the bursts allow."""
    stream = setup.stream
    assert stream.dwell_pulses
    assert stream.dwell_seconds
    usual = step_pulses(stream.prf)
    n_sent = max(stream.dwell_pulses // setup.design.n_pulses, 1) * setup.design.n_pulses
    period = stream.dwell_seconds * stream.prf
    n_pieces = max(round(n_sent / usual), 1)
    n_dwells = max(round(usual / period), 1)
    piece = n_sent // n_pieces
    interval = period * n_dwells / n_pieces
    return Pace(
        n_pulses=n_dwells * piece,
        coherent_pulses=piece,
        length=round((n_dwells - 1) * period) + piece,
        stride=piece if n_pieces > 1 else interval,
        seconds=interval / stream.prf,
        sparseness=interval / usual,
        in_a_row=n_pieces,
    )


class BurstCanceller:
    """Cuts bursts into steps. Pulses at the end of a burst that fill no piece are left out."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._waiting: list[Array] = []  # the pulses (beams, bins, pulses) of the next piece
        self._pieces: list[Array] = []  # those of the next step

    def add(self, first_pulse: int, beams: Array, after_gap: bool) -> Iterator[Step]:
        """Take in pulses (beams, frames, bins, N), and yield the steps that they complete."""
        pace = self._pace
        if after_gap:
            self._waiting = []
        stop = first_pulse + beams.shape[1] * beams.shape[3]
        latest = beams.swapaxes(1, 2).reshape(len(beams), beams.shape[2], -1)
        pulses = np.concatenate([*self._waiting, latest], axis=2)
        while pulses.shape[2] >= pace.coherent_pulses:
            self._pieces.append(pulses[:, :, : pace.coherent_pulses])
            pulses = pulses[:, :, pace.coherent_pulses :]
            if len(self._pieces) * pace.coherent_pulses == pace.n_pulses:
                pieces = np.array(self._pieces, complex)
                self._pieces = []
                yield _step(stop - pulses.shape[2] - pace.length, pieces)
        self._waiting = [pulses]


def _step(first_pulse: int, pieces: Array) -> Step:
    """Return the step of some pieces (pieces, beams, bins, pulses).

    Its means are given without their phases.
    """
    means = pieces.mean(axis=3, keepdims=True)
    moving = pieces - means
    powers = power(moving).mean(axis=(0, 3))
    powers[~(powers > 0)] = np.nan
    n_pairs = len(pieces) * max(pieces.shape[3] - 1, 1)
    lagged = (moving[..., 1:] * moving[..., :-1].conj()).sum(axis=(0, 3)) / n_pairs
    amplitudes = np.sqrt(power(means).mean(axis=(0, 3)))
    strongest = (np.nan_to_num(powers).argmax(axis=0), np.arange(powers.shape[1]))
    with np.errstate(invalid="ignore"):
        correlations = np.nan_to_num(lagged[strongest] / powers[strongest])
    decibels = 10 * np.log10(powers[strongest])
    return Step(first_pulse, decibels, correlations, np.nan_to_num(amplitudes[strongest]))
