"""Arithmetic on a series of azimuths in degrees, which may wrap, be quantised or be corrupt."""

import itertools

import numpy as np

_LEAST_JUMP = 0.5  # degrees: a smaller step is never taken for corruption
_WILDEST_STEP = 45.0  # a series whose usual step is larger is not one of an antenna
_HASTE = 3.0  # times its usual step or speed, that an antenna may move at
_SHORTEST_PIECE = 3  # values between two jumps; fewer are corrupt
_SHORTEST_SWEEP = 8  # values that move smoothly, and are believed wherever they begin
_COARSEST_ENCODER = 1.5  # degrees; a larger step is one of the beam itself
_GRID = 0.5  # degrees between the marks by which the rate is timed, to be rid of noise
_ONE_WAY = 0.85  # the share of its movements that a turning antenna makes in one direction


def wrapped(degrees: np.ndarray) -> np.ndarray:
    """Return the same angles, from −180 to 180."""
    return (degrees + 180) % 360 - 180


def middle(degrees: np.ndarray) -> float:
    """Return the median of angles that mostly lie together."""
    centre = np.angle(np.exp(1j * np.radians(degrees)).sum(), deg=True)
    return float((centre + np.median(wrapped(degrees - centre))) % 360)


def spread(degrees: np.ndarray) -> float:
    """Return the arc that holds all but the outer twentieth on each side."""
    low, high = np.quantile(wrapped(degrees - middle(degrees)), [0.05, 0.95], method="nearest")
    return float(high - low)


def wrap_as_radians(values: np.ndarray) -> bool:
    """Whether nearly all lie within a turn in radians, and somewhere they jump by that turn."""
    within = values[np.abs(values) <= 2 * np.pi + 1e-3]
    if len(within) < max(0.9 * len(values), _SHORTEST_SWEEP):
        return False
    quarters = np.histogram(within % (2 * np.pi), 4, (0, 2 * np.pi))[0]
    wraps = np.abs(np.abs(np.diff(within)) - 2 * np.pi) < 0.5
    return bool(wraps.any() and quarters.min() > 0.1 * len(within))


def believable(seconds: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return a mask of the values that an antenna could have passed through.

    The series is cut wherever it jumps. A piece is kept if it sweeps smoothly by itself, or if the
    antenna could have got to it from the last piece that was kept.
    """
    good = np.zeros(len(degrees), bool)
    steps = np.abs(wrapped(np.diff(degrees)))
    moves = np.flatnonzero(steps)
    if len(moves) < 2 or (usual_step := np.median(steps[moves])) > _WILDEST_STEP:
        return good
    speed = np.median(steps[moves[1:]] / np.diff(seconds[moves + 1]))
    slack = max(_HASTE * usual_step, _LEAST_JUMP)
    jumps = np.flatnonzero(steps > slack + _HASTE * speed * np.diff(seconds)) + 1
    edges = [0, *jumps.tolist(), len(degrees)]
    pieces = [range(*ends) for ends in itertools.pairwise(edges)]
    pieces = [piece for piece in pieces if len(piece) >= _SHORTEST_PIECE]
    if not pieces:
        return good
    travel = np.append(0, np.cumsum(steps))

    def keep(pieces_in_turn: list[range]) -> None:
        last = pieces_in_turn[0][0]
        for piece in pieces_in_turn:
            reach = slack + _HASTE * speed * abs(seconds[piece[0]] - seconds[last])
            is_near = abs(wrapped(degrees[piece[0]] - degrees[last])) <= reach
            has_moved = abs(travel[piece[-1]] - travel[piece[0]]) > slack
            if is_near or (has_moved and len(piece) >= _SHORTEST_SWEEP):
                last = piece[-1]
                good[min(piece[0], last) : max(piece[0], last) + 1] = True

    longest = pieces.index(max(pieces, key=len))
    keep(pieces[longest:])
    keep([piece[::-1] for piece in pieces[longest::-1]])
    return good


def unwrapped(seconds: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the angles without their wraps, and the rate in degrees a second.

    The rate is signed if the antenna turns one way. If it goes to and fro, it is the mean speed.
    """
    path = np.unwrap(degrees, period=360)
    timed = _crossings(path)
    if len(timed) < 2:
        timed = np.array([0, len(path) - 1])
    moves, lapses = np.diff(path[timed]), np.diff(seconds[timed])
    if max(np.mean(moves > 0), np.mean(moves < 0)) < _ONE_WAY:
        return path, float(np.abs(moves).sum() / lapses.sum())
    # In a long gap it may have made whole turns.
    usual = np.median(moves / lapses)
    expected = usual * np.diff(seconds)
    steps = expected + wrapped(np.diff(degrees) - expected)
    path = degrees + 360 * np.round((degrees[0] + np.append(0, np.cumsum(steps)) - degrees) / 360)
    moves = np.diff(path[timed])
    onward = moves * usual > 0  # which leaves out a sector scan's flights back
    return path, float(moves[onward].sum() / lapses[onward].sum()) if onward.any() else 0.0


def _crossings(path: np.ndarray) -> np.ndarray:
    """Return the indices at which it passes a mark of a grid, other than the last one passed."""
    cells = np.floor(path / _GRID)
    changes = np.flatnonzero(np.diff(cells)) + 1
    marks = cells[changes] + cells[changes - 1]
    return changes[np.diff(marks, prepend=np.inf) != 0]


def without_stairs(seconds: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots of a line through the middle of each of an encoder's steps.

    Where the antenna really stands still, both ends of the step are knots.
    """
    firsts = np.flatnonzero(np.diff(path, prepend=np.inf))
    lasts = np.append(firsts[1:], len(path)) - 1
    counts = lasts - firsts + 1
    if np.median(np.abs(np.diff(path[firsts]))) > _COARSEST_ENCODER:
        return seconds, path
    passing = counts <= _HASTE * np.median(counts)
    middles = (seconds[firsts] + seconds[lasts]) / 2
    begins = np.where(passing, middles, seconds[firsts])
    ends = np.where(passing, middles, seconds[lasts])
    knots, order = np.unique(np.append(begins, ends), return_index=True)
    return knots, np.tile(path[firsts], 2)[order]


def filled(seconds: np.ndarray, knots: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Interpolate a path between its knots, and carry its movement on beyond the ends."""
    degrees = np.interp(seconds, knots, path)
    inner = min(_SHORTEST_SWEEP, len(knots) - 1)
    first_rate = (path[inner] - path[0]) / (knots[inner] - knots[0])
    last_rate = (path[-1] - path[-1 - inner]) / (knots[-1] - knots[-1 - inner])
    degrees += first_rate * np.minimum(seconds - knots[0], 0)
    degrees += last_rate * np.maximum(seconds - knots[-1], 0)
    return np.asarray(degrees)
