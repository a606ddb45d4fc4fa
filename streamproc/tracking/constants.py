"""Every tuned constant of the tracker, with its unit and its reason.

A cell is the radar's resolution in range. Scores are natural logarithms of likelihood ratios.
"""

# Association

GATE = 3.5
"""Standard deviations. A gate of this size misses about one true plot in five hundred."""

PLOT_WIDTH = 6.0
"""Standard errors. A plot's likelihood ratio holds for a target anywhere in a span of so many."""

RANGE_ERROR = 0.4
"""Cells. A point lies anywhere in its cell, which gives 0.29, and noise adds to that."""

EXTENT_ERROR = 0.25
"""Of a target's length. Its brightest part, which is what a plot shows, moves along it."""

BEARING_ERROR = 3.0
"""Degrees, for a plot whose source does not say. A small array does about this well."""

# Motion

MAX_SPEED = 40.0
"""Metres a second, where neither the user nor the source says. It covers boats and traffic."""

MANOEUVRE = 0.5
"""Metres a second, by which a speed changes in one second. A walker or a boat does that."""

MANOEUVRE_SHARE = 0.2
"""Of a speed, by which it changes in one second besides. A fast target turns harder."""

DOPPLER_WANDER = 4.0
"""Error variances, by which a Doppler wanders during a scan. A source picks its scans to suit."""

SHORTEST_WANDER = 0.15
"""Seconds. A target's inertia keeps its Doppler from wandering faster in shorter scans."""

X_BAND_M = 0.016
"""Metres. This half wavelength stands in for that of a turning radar whose carrier is not given."""

MEMORY = 2.0
"""Seconds, over which a track's power, extent and gain are averaged. That outlasts a fade."""

COURSE_MEMORY = 10.0
"""Seconds, over which a settled course is smoothed. A ship's radar takes longer still."""

SURE_SHARE = 0.35
"""Of a speed. With a smaller error, the course is good to 20 degrees, and is given."""

SURE_SPEED = 2.0
"""Metres a second. With a smaller error, the ground speed is given even without a course."""

# The score

CAUTION = 1.3
"""Clutter has a longer tail than any model of it, so the level is this many times the theory's."""

TAIL = 2.0
"""Nats, by which the level rises for each e-fold fewer false tracks. That is the tail's slope."""

LEAST_LEVEL = 5.0
"""Nats. Under this level, one plot would be a track."""

HEAD_START = 15.0
"""Nats. A source's own sum along a path counts for at most this. Those sums rise little further."""

CEILING = 2.0
"""Levels. A score rises no further, so that the past does not outweigh the present."""

DRIFT = 1.0
"""Metres a second. A track may stray so fast from its Doppler's path, and still be no wave."""

WAVE_TIME = 2.0
"""Seconds. Clutter that travels gives at most a level in this time, or in one cell."""

PRESENCE = 6.0
"""Nats. A fall by so much starts a coast, and a rise by so much ends it. Those are odds of 400."""

PATIENCE = 2.0
"""Scans' durations, for which a track counts as seen after a plot. A faint target misses some."""

COAST = 12.0
"""Seconds without a measurement, after which a track ends. A float can hide in waves so long."""

MOST_MISSES = 3.5
"""Times between looks. However seldom a radar looks at it, a track outlasts three misses."""

CLEAR_GAIN = 60.0
"""Nats a second. A target that gains so much would not hide, and ends in half the time."""

TURN = 3.0
"""Seconds. A clear target that shows so soon after its loss may have any Doppler: it has turned."""

BREAK_MEMORY = 60.0
"""Seconds, for which a target's number is kept for it over a break. A restart takes less."""

# Fusion

BODY = 1.2
"""Cells. A faint target may reach so far beyond the ends that were measured."""

RETURN_GATE = 2.0
"""Standard deviations, within which a lost target gets its number back. It may be another's."""

LIMBS = 0.2
"""Metres a second. The parts of one target differ by at least so much in speed."""

SIDELOBE = 1.0
"""Of a target's power, over the square of the distance in cells. That is 6 dB over a sinc's."""

BEAMS = 3.0
"""Beamwidths. A strong target shows so far to each side, in the beam's skirts and sidelobes."""

MIRROR = 0.1
"""Of a target's power. A poor receiver puts so much at the opposite Doppler."""

SIDEBAND = 0.03
"""Of a target's power. Its moving parts spread no more than this to any other Doppler."""

# Folds

FOLD_MEMORY = 3.0
"""Errors of range. A fold is judged over the time in which a wrong one would lead so far astray."""

SETTLING = 0.5
"""Seconds. A younger track may have begun on clutter, so its motion is no evidence of a fold."""

RATE_SLACK = 0.15
"""Of a speed. The range axis or the carrier that a user gives may be wrong by so much."""
