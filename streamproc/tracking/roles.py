"""The roles of the tracker, any of which a user can replace."""

from streamproc.arrays import Array
from streamproc.tracking import associate, initiate, score, update
from streamproc.tracking.records import Association, Radar, Scan


class TrackRoles:
    """What the tracker does with each scan. Subclass this, and name it as `tracks.roles`.

    For each scan, the tracker calls `predict`, `associate`, `update`, `score` and `initiate`, in
    that order. Each source of evidence has an instance of its own. Override any method, and call
    the bundled one through `super()` if it helps.

    Parameters
    ----------
    radar : named tuple
        It has `cell_m`, the resolution in range, and `prf`, which is 0 if Dopplers do not fold.
    level : float
        The score that confirms a track.

    Notes
    -----
    A `scan` has `seconds`, `duration` and `miss_log_ratio`, as in `Plots`. Its `plots` are a
    structured array in the order of `range_m`, with `extent_m`, `doppler_hz`, `bearing_deg`,
    `log_ratio` and `worth` besides. What is not known is NaN.

    The `tracks` are a structured array, which the roles change in place. The better ones mostly
    come first. `range` (tracks, 2) has each one's metres and their rate. `across` has the same
    clockwise of its `bearing_deg`. `range_covariance` and `across_covariance` are (tracks, 2, 2).
    There are also `doppler_hz`, `doppler_variance`, `score`, `confirmed`, and `seconds`, the time
    of that state. A track whose score is 0 or less is deleted.
    """

    plugin_kind = "roles"

    def __init__(self, radar: Radar, level: float) -> None:
        self.radar = radar
        self.level = level

    def predict(self, tracks: Array, scan: Scan) -> None:
        """Carry the tracks forward to the time of a scan."""
        update.predict(tracks, scan, self.radar)

    def associate(self, tracks: Array, scan: Scan) -> Association:
        """Share out a scan's plots among the tracks.

        Returns
        -------
        named tuple of arrays
            For each track, `plots` has the position of its plot or −1, `beliefs` the chance that
            this plot is its target's, and `log_ratios` the scan's log likelihood ratio. For each
            plot, `taken` says whether a track accounts for it.
        """
        found = associate.blank_association(len(tracks), len(scan.plots))
        associate.associate(tracks, scan, self.radar, self.level, found)
        return found

    def update(self, tracks: Array, scan: Scan, found: Association) -> None:
        """Correct the tracks' states by the plots that `associate` has found for them."""
        update.update(tracks, scan, found, self.radar)

    def score(self, tracks: Array, scan: Scan, found: Association, looked: Array) -> None:
        """Add the scan's evidence to the scores, and confirm the tracks that reach the level.

        `looked` (tracks,) is false where the scan could not see a track's place. A track is
        shown only while `confirmed` and `held` are true, and its `plot_seconds` is that of a recent
        scan. The bundled method keeps those up, so it is simplest to call it with other ratios.
        """
        score.score(tracks, scan, found, looked, self.level, self.radar)

    def initiate(self, scan: Scan) -> Array:
        """Return the score (plots,) with which each plot starts a track, if no track has taken it.

        A score of 0 starts none.
        """
        return initiate.first_scores(scan, self.level)
