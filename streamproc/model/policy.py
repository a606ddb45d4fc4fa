"""All that differs between the default search and tests that a user has named.

Named tests are taken literally, and keep their numbers from release to release. So what the
defaults have gained since is off for them. `ChainConfig.searches` decides which of the two it is.
"""

from typing import NamedTuple


class Policy(NamedTuple):
    blind: bool  # whether a calibration censors targets and finds range zones by itself
    cancels: bool  # whether fixed echoes are found and taken out
    blanks: bool  # whether the single pulses of another radar are taken out
    keeps_clipped: bool  # whether a cell that clips is reported, and not skipped
    undoes_gains: bool  # whether powers are those from before the receiver correction
    folds_dopplers: bool  # within half the PRF of zero; a named one stays near its name
    single: bool  # whether clutter and pictures may be kept in single precision
    tolerance: float  # of a shape matrix
    reserve: int  # times L: a window's candidate training cells, of which some are passed over
    wide_samples: int  # the most clutter that is kept for the range zones of a wide swath
    batch_bytes: int  # of samples, where every stage is quick


SEARCH = Policy(
    blind=True,
    cancels=True,
    blanks=True,
    keeps_clipped=True,
    undoes_gains=True,
    folds_dopplers=True,
    single=True,
    tolerance=1e-3,
    reserve=4,  # cells that look like a target are passed over too
    wide_samples=1_310_720,
    batch_bytes=4 << 20,  # it takes twice the memory for each cell
)
NAMED = Policy(
    blind=False,
    cancels=False,
    blanks=False,
    keeps_clipped=False,
    undoes_gains=False,
    folds_dopplers=False,
    single=False,
    tolerance=1e-9,
    reserve=2,
    wide_samples=0,
    batch_bytes=8 << 20,
)
