"""Compound-Gaussian normalisation of a batch: each snapshot is divided by its texture."""

import numpy as np

from streamproc.kernels.normalisation import normalise
from streamproc.messages.batches import Frames, Picture, Snapshots
from streamproc.messages.setup import Setup


def normalised(batch: Frames, setup: Setup) -> Snapshots:
    """Each bin goes by the shape of its own range zone."""
    calibration, span = setup.calibration, batch.span
    parts = [
        normalise(batch.samples[:, :, bins], zone.basis, zone.shape)
        for zone, bins in calibration.divide(setup.stream.bins)
    ]
    snapshots, power, scale = (
        np.concatenate(own, axis=1) if own[1:] else own[0] for own in zip(*parts, strict=True)
    )
    if calibration.jammers:
        power = calibration.unjammed_power(snapshots) * scale**2
    # A correction that evens out the bins' powers would hide how strong a lasting target is.
    if batch.gains is not None and calibration.design.search:
        power, scale = power / batch.gains**2, scale / batch.gains
    frames = np.arange(span.n_frames)
    bins = (span.first_frame + frames) % power.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        picture = Picture(
            power.astype(np.float32),
            batch.samples[frames, :, bins].astype(np.complex64),
            snapshots[frames, bins].astype(np.complex64),
            batch.truth,
            scale,
            batch.clipped,
        )
    return Snapshots(span, picture, snapshots)
