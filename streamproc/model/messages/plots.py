"""What a source of evidence tells a tracker."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamproc.runtime.messages import Batch, expect

_FOR_EACH_SCAN = ("scan_seconds", "scan_durations", "miss_log_ratios", "seen", "arcs_deg")
_FOR_EACH_PLOT = (
    "range_m",
    "log_ratio",
    "extent_m",
    "doppler_hz",
    "doppler_error_hz",
    "bearing_deg",
    "bearing_error_deg",
    "power_db",
    "strength_db",
    "worth",
    "path_log_ratio",
    "rate_m_s",
    "rate_error_m_s",
    "fixed_since",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plots(Batch):
    """The places where one source of evidence has seen something, and where it has looked.

    A source looks at the swath again and again, and each time is a scan. It gives one batch for
    each batch that it takes, with the scans that ended there, even if there are none. Times are
    those of the column `seconds` in a run's files. Every array holds floats unless it says
    otherwise. An optional array may be None, or have NaN for a plot of which it is not known.

    Parameters
    ----------
    span : Span
        The frames of the batch that the source took.
    evidence : str
        The name of this evidence, for the column `evidence` of the tracks that it holds.
    detector : str, optional
        The detector behind it, for the column `detector`.
    scan_seconds : array (scans,)
        The middle of each scan.
    scan_durations : array (scans,)
        How many seconds of the stream each scan rests on.
    miss_log_ratios : array (scans,)
        The log likelihood ratio of a target against clutter where a scan has no plot.
    seen : boolean array (scans, bins), optional
        The range bins that each scan could look at. By default it saw them all.
    arcs_deg : array (scans, 2), optional
        For an antenna that turns, the azimuths from which and to which each scan went. They are
        unwrapped, so a scan that goes clockwise over north may have 350 and 370. A track pays for a
        miss only once the beam has passed it.
    scan : integer array (plots,)
        The position of each plot's scan in the arrays above.
    range_m : array (plots,)
        The range of each plot's middle.
    log_ratio : array (plots,)
        The log likelihood ratio of a target against clutter, from its scan alone.
    extent_m : array (plots,), optional
        Its length in range, which also sets the error of its range. By default it is one bin.
    doppler_hz, doppler_error_hz : arrays (plots,), optional
        Its Doppler, which is positive when approaching, and the standard error of that.
    bearing_deg, bearing_error_deg : arrays (plots,), optional
        Its bearing, as in the column of that name, and the standard error of that.
    power_db : array (plots,), optional
        Its power in a sample, by which a sidelobe is told from a second target.
    strength_db : array (plots,), optional
        Its power over that of the clutter around it.
    worth : array (plots,), optional
        The share of its log ratio that counts, from 0 to 1. Where one burst of clutter gives a plot
        in each of n scans, each is worth 1/n. By default it is 1.
    path_log_ratio : array (plots,), optional
        The log likelihood ratio of the whole path that ends in it, if the source sums its scans
        along paths. A track that the plot starts has this to begin with.
    rate_m_s, rate_error_m_s : arrays (plots,), optional
        The range rate with which a track on the plot starts, which is positive going away, and its
        standard error. By default it is 0, with an error that allows for `max_speed_m_s`.
    fixed_since : array (plots,), optional
        For a plot that may be of a fixed echo, the time since which that echo has been there. It
        starts no track, and serves only a target that was tracked before it came to rest.
    max_speed_m_s : float, optional
        The speed of the fastest target that this source can show. It sets a new track's gate.
    fixed_echoes : array (bins,), optional
        The power of each bin's fixed echo at the end of the batch, or 0 where there is none.
    caveat : str, optional
        Why this source may miss targets, as a clause that can follow a colon.

    Raises
    ------
    ValueError
        If the arrays do not fit each other, or one that is required is not finite.
    """

    kind = "plots"

    evidence: str
    detector: str = ""
    scan_seconds: np.ndarray
    scan_durations: np.ndarray
    miss_log_ratios: np.ndarray
    seen: np.ndarray | None = None
    arcs_deg: np.ndarray | None = None
    scan: np.ndarray
    range_m: np.ndarray
    log_ratio: np.ndarray
    extent_m: np.ndarray | None = None
    doppler_hz: np.ndarray | None = None
    doppler_error_hz: np.ndarray | None = None
    bearing_deg: np.ndarray | None = None
    bearing_error_deg: np.ndarray | None = None
    power_db: np.ndarray | None = None
    strength_db: np.ndarray | None = None
    worth: np.ndarray | None = None
    path_log_ratio: np.ndarray | None = None
    rate_m_s: np.ndarray | None = None
    rate_error_m_s: np.ndarray | None = None
    fixed_since: np.ndarray | None = None
    max_speed_m_s: float | None = None
    fixed_echoes: np.ndarray | None = None
    caveat: str | None = None

    def __post_init__(self) -> None:
        n_scans = len(self.scan_seconds)
        for name in ("scan_seconds", "scan_durations", "miss_log_ratios"):
            expect(getattr(self, name), name, "f", n_scans)
            self._check_finite(name)
        if self.seen is not None:
            expect(self.seen, "seen", "b", n_scans, None)
        if self.arcs_deg is not None:
            expect(self.arcs_deg, "arcs_deg", "f", n_scans, 2)
            self._check_finite("arcs_deg")
        if self.fixed_echoes is not None:
            expect(self.fixed_echoes, "fixed_echoes", "f", None)

        expect(self.scan, "scan", "i", None)
        for name in _FOR_EACH_PLOT:
            if getattr(self, name) is not None:
                expect(getattr(self, name), name, "f", len(self.scan))
        self._check_finite("range_m")
        self._check_finite("log_ratio")

        if (self.scan_durations <= 0).any():
            raise ValueError("scan_durations must be over zero")
        if self.worth is not None and ((self.worth < 0) | (self.worth > 1)).any():
            raise ValueError("worth must lie between 0 and 1")
        if self.max_speed_m_s is not None and not 0 < self.max_speed_m_s < np.inf:
            raise ValueError("max_speed_m_s must be a number over zero")
        if len(self.scan) and not 0 <= self.scan.min() <= self.scan.max() < n_scans:
            raise ValueError(f"scan must hold positions among the {n_scans} scans")

    def of_scans(self, chosen: np.ndarray) -> Self:
        """Return the batch with only some scans, given as a boolean array (scans,)."""
        kept = chosen[self.scan]
        new_positions = np.cumsum(chosen) - 1
        changes = {"scan": new_positions[self.scan[kept]]}
        for names, mask in ((_FOR_EACH_SCAN, chosen), (_FOR_EACH_PLOT, kept)):
            for name in names:
                if getattr(self, name) is not None:
                    changes[name] = getattr(self, name)[mask]
        return replace(self, **changes)

    def _check_finite(self, name: str) -> None:
        if not np.isfinite(getattr(self, name)).all():
            raise ValueError(f"{name} must be finite")
