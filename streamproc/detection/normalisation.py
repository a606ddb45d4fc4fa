"""Compound-Gaussian normalisation: each cell is divided by the root of its own texture.

Sea clutter is z = √τ g, with Gaussian speckle g of shape Σ₀ and a texture τ that changes from cell
to cell. The estimate τ = zᴴΣ₀⁻¹z / n is that of the normalised matched filter (Conte, Lops and
Ricci, 1995). The fixed echoes and the named interference are taken out first.
"""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.detection.cancellation import Canceller
from streamproc.errors import StreamprocError
from streamproc.kernels.normalisation import normalise
from streamproc.model.messages.batches import Frames, Levels, Picture, Snapshots
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Normalisation
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Message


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
    if calibration.jammed:
        power = calibration.unjammed_power(snapshots) * scale**2
    # A correction that evens out the bins' powers would hide how strong a lasting target is.
    if batch.gains is not None and calibration.design.policy.undoes_gains:
        power, scale = power / batch.gains**2, scale / batch.gains
    frames = np.arange(span.n_frames)
    bins = (span.first_frame + frames) % power.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        levels = Levels(power.astype(np.float32), scale, batch.clipped)
        picture = Picture(
            levels.power,
            batch.samples[frames, :, bins].astype(np.complex64),
            snapshots[frames, bins].astype(np.complex64),
            batch.truth,
        )
    return Snapshots(span, picture, snapshots, cell_levels=levels)


class Normalise(Stage):
    """Takes out fixed echoes and interference, and divides each snapshot by its texture."""

    takes, gives = Frames, Snapshots

    class Settings(settings.Settings):
        method: Normalisation = Field(
            default="whitened",
            description="divide by √(zᴴΣ₀⁻¹z / n) ('whitened'), by √(zᴴz / n) ('power'), or 'none'",
        )

    def start(self, setup: Setup) -> Iterable[Message]:
        if setup.design.normalisation != self.settings.method:
            raise StreamprocError(
                f"{self.context.name}.method is '{self.settings.method}', and the stream was "
                f"calibrated for '{setup.design.normalisation}'. A chain has one normalisation."
            )
        self._cancel = Canceller(setup.calibration.fixed, setup.stream)
        yield setup

    def process(self, batch: Frames) -> Iterable[Message]:
        yield normalised(self._cancel(batch), self.setup)
