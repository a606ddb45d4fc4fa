"""Which axis of the samples is which, and reading them as pulses × bins."""

import re

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import as_complex
from streamproc_replay.metadata.catalogue import word
from streamproc_replay.metadata.series import Series
from streamproc_replay.options import MAX_CHANNELS, MAX_RANGE_BINS, ReadOptions

# The longer axis is taken for pulses when the other is this short, or it is this much longer.
FEW_BINS = 64
CLEARLY_LONGER = 8
FEWEST_PULSES = 8  # a shorter axis would hardly fill a frame
MANY_BINS = 1 << 14
FEW_CHANNELS = 8  # a longer third axis is more likely to be frames
_OUTER_FIRST = ("frame", "pulse", "channel", "bin")

# What files call their axes. Time runs along the frames where another axis is the pulses.
_NAMES = {
    "bin": r"n?(range|gate|bin|rangebin|rangegate|rangecell|fasttime)s?",
    "pulse": r"n?(pulse|chirp|slowtime)s?",
    "time": r"n?(time|sweep|ray)s?",
    "frame": r"n?(frame|dwell|burst|cpi)s?",
    "channel": r"n?(channel|chan|antenna|element|rx|receiver)s?",
    "iq": r"iq|ri|reim|complex",
}
_NAMED_IN_FULL = (
    ["bin", "frame", "pulse"],
    ["bin", "channel", "pulse"],
    ["bin", "channel", "frame", "pulse"],
)


class Arranged:
    """A series as pulses × bins. Each axis has a role, or a number that picks one of its items."""

    def __init__(self, series: Series, roles: list[str]) -> None:
        self._series, self._roles = series, roles
        lengths = dict(zip(roles, series.shape, strict=True))
        self.n_frames, self.frame_pulses = lengths.get("frame", 1), lengths["pulse"]
        self.n_bins, self.n_channels = lengths.get("bin", 1), lengths.get("channel", 1)
        rank = {"frame": 0, "pulse": 1, "channel": 2, "bin": 3, "iq": 5, "qi": 5}
        self._order = sorted(range(len(roles)), key=lambda axis: rank.get(roles[axis], 4))

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = []
        while start < stop:
            frame, pulse = divmod(start, self.frame_pulses)
            n_whole = 0 if pulse else (stop - start) // self.frame_pulses
            pulses = slice(pulse, min(pulse + stop - start, self.frame_pulses))
            parts.append(self._block(slice(frame, frame + max(n_whole, 1)), pulses))
            start += len(parts[-1])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _block(self, frames: slice, pulses: slice) -> np.ndarray:
        spans = {"frame": frames, "pulse": pulses}
        index = tuple(
            slice(int(role) - 1, int(role)) if role.isdigit() else spans.get(role, slice(None))
            for role in self._roles
        )
        block = self._series.read(index).transpose(self._order)
        if {"iq", "qi"} & set(self._roles):
            block = block[..., ::-1] if "qi" in self._roles else block
            block = as_complex(block[..., 0], block[..., 1])
        elif self._series.is_real:
            block = as_complex(block, np.zeros_like(block))
        return block.reshape(-1, *[self.n_channels] * (self.n_channels > 1), self.n_bins)


def arrange(
    series: Series, bin_counts: set[int], options: ReadOptions, notices: list[str]
) -> Arranged:
    """By the options, or the names of the axes, or the ranges' `bin_counts`, or else the shape."""
    if options.axes:
        return Arranged(series, _checked(series, list(options.axes), options.real))
    roles = _declared(series)
    guessed_parts = series.is_real and "iq" not in roles and 2 in series.shape
    guessed_parts &= not (options.real and all(roles))
    if guessed_parts:
        twos = [axis for axis, length in enumerate(series.shape) if length == 2 and not roles[axis]]
        ends = [axis for axis in (len(roles) - 1, 0) if axis in twos]
        if not ends:
            raise StreamprocError(_ambiguous(series, roles))
        roles[ends[0]] = "iq"
    left = [axis for axis, role in enumerate(roles) if role != "iq"]
    for axis in sorted(left, key=lambda axis: roles[axis] in ("pulse", "bin")):
        if len(left) > 2 and series.shape[axis] == 1:
            roles[axis] = "1"
            left.remove(axis)

    if len(left) <= 2:
        lengths, names = [series.shape[axis] for axis in left], [roles[axis] for axis in left]
        counts = {options.n_bins} if options.n_bins else bin_counts
        pulses = left[_pulse_axis(series, lengths, names, counts, options, notices)]
        for axis in left:
            roles[axis] = (
                "pulse" if axis == pulses else _beside_pulses(series, axis, roles, options)
            )
    elif sorted(roles[axis] for axis in left) not in _NAMED_IN_FULL:
        raise StreamprocError(_ambiguous(series, roles))
    if guessed_parts:
        swapped = ",".join(roles).replace("iq", "qi")
        notices.append(
            f"{series.name} is real, with an axis of 2: took that for I, then Q. "
            f"If Q comes first, give --axes {swapped}."
        )
    return Arranged(series, roles)


def _beside_pulses(series: Series, axis: int, roles: list[str], options: ReadOptions) -> str:
    """The other of two axes holds the bins, unless the options only make sense for channels."""
    folded = roles[axis] == "channel" and options.n_bins not in (None, series.shape[axis])
    return "channel" if options.element_spacing or folded else "bin"


def _declared(series: Series) -> list[str]:
    """The role that each axis is named for, or an empty one."""
    roles = [
        next((role for role, names in _NAMES.items() if re.fullmatch(names, word(name))), "")
        for name in series.dimensions or [""] * len(series.shape)
    ]
    time = "frame" if "pulse" in roles else "pulse"
    return [
        "" if role == "iq" and not (series.is_real and length == 2) else role.replace("time", time)
        for role, length in zip(roles, series.shape, strict=True)
    ]


def _pulse_axis(
    series: Series,
    lengths: list[int],
    names: list[str],
    bin_counts: set[int],
    options: ReadOptions,
    notices: list[str],
) -> int:
    if len(lengths) == 1:
        return 0
    if options.pulse_axis is not None:
        return options.pulse_axis
    if names.count("pulse") == 1:
        return names.index("pulse")
    for other in ("bin", "channel"):
        if names.count(other) == 1:
            return 1 - names.index(other)
    short, long = sorted(lengths)
    axis = lengths.index(long)
    if short == 1:
        return axis
    if len(counted := [k for k, length in enumerate(lengths) if length in bin_counts]) == 1:
        return 1 - counted[0]
    if not ((short < long and short <= FEW_BINS) or long >= CLEARLY_LONGER * short):
        raise StreamprocError(
            f"either axis of {series} could be the pulses. Give --pulse-axis 0 if each row is a "
            "pulse, or --pulse-axis 1 if each column is."
        )
    # Rows are usually pulses, and that goes without saying where the other reading is absurd.
    absurd = long > MANY_BINS or (short < FEWEST_PULSES and long >= CLEARLY_LONGER * short)
    if (axis or not absurd) and long <= MAX_RANGE_BINS:
        notices.append(
            f"Took the longer axis of {series} for the pulses. If it is {short} pulses of "
            f"{long:,} bins, give --pulse-axis {1 - axis}."
        )
    return axis


def _checked(series: Series, roles: list[str], may_be_real: bool) -> list[str]:
    if len(roles) != len(series.shape):
        raise StreamprocError(
            f"{series} has {len(series.shape)} axes, and --axes {','.join(roles)} names "
            f"{len(roles)}."
        )
    for role, length in zip(roles, series.shape, strict=True):
        if role.isdigit() and int(role) > length:
            raise StreamprocError(f"that axis of {series} has items 1 to {length}, not {role}.")
        if role in ("iq", "qi") and not (series.is_real and length == 2):
            raise StreamprocError(f"{role} names a real axis of 2, and that of {series} is not.")
    if series.is_real and not may_be_real and not {"iq", "qi"} & set(roles):
        raise StreamprocError(f"{series} is real, so one axis must be named iq in --axes.")
    return roles


def _ambiguous(series: Series, declared: list[str]) -> str:
    """The refusal of a shape that has several readings, with the likely ones spelt out."""
    shape, fixed = series.shape, {}
    if series.is_real and 2 in shape:
        fixed[declared.index("iq") if "iq" in declared else shape.index(2)] = "iq"
    free = [axis for axis in range(len(shape)) if axis not in fixed]
    hints = []
    for reading in _readings(shape, free, declared):
        roles = [(fixed | reading).get(axis, "1") for axis in range(len(shape))]
        sizes = {role: shape[axis] for axis, role in reading.items()}
        parts = [f"{sizes[role]:,} {role}s" for role in _OUTER_FIRST if role in sizes]
        hints.append(f"--axes {','.join(roles)} reads {' of '.join(parts)}")
    return (
        f"{series} has {len(shape)} axes. Say what each is, in order: for instance, "
        f"{'; '.join(hints)}. A number in place of a name picks one item."
    )


def _readings(shape: tuple[int, ...], free: list[int], declared: list[str]) -> list[dict[int, str]]:
    """Roles for some axes, the likeliest first. None goes against a name that the file gives.

    Frames lie just outside their pulses, whether NumPy or MATLAB laid the array out.
    """
    by_length = sorted(free, key=lambda axis: -shape[axis])
    framed = []
    if len(free) > 2:
        kept = sorted(by_length[:3])
        roles = ("frame", "pulse", "bin")
        framed = [dict(zip(order, roles, strict=True)) for order in (kept, kept[::-1])]
    arrays = [
        dict(zip(by_length, roles, strict=False))
        for roles in (("pulse", "bin", "channel"), ("bin", "pulse", "channel"))
    ]
    n_channels = shape[by_length[2]] if framed else 1
    arrays = arrays if n_channels <= MAX_CHANNELS else []
    likely = arrays + framed if n_channels <= FEW_CHANNELS else framed + arrays

    def fits(reading: dict[int, str]) -> bool:
        timed = {"pulse": ("frame", "pulse")}  # an axis of time may count frames
        return "pulse" in reading.values() and all(
            not declared[axis] or role in timed.get(declared[axis], (declared[axis],))
            for axis, role in reading.items()
        )

    return list(filter(fits, likely)) or likely
