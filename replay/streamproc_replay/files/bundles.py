"""Several recordings that were made together, one for each channel of an array."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.archives import choose_member
from streamproc_replay.options import MAX_CHANNELS
from streamproc_replay.reader import Contents


def open_bundle(
    names: Sequence[str], member: str | None, open_one: Callable[[int], Contents]
) -> Contents:
    """Open all the recordings as channels, or those that `member` lists, or the one it names."""
    if len(names) < 2 or any(member in (name, PurePosixPath(name).stem) for name in names):
        return open_one(choose_member(names, member))
    chosen = list(range(len(names)))
    if member:
        chosen = [choose_member(names, part.strip()) for part in member.split(",")]
    listed = ", ".join(names[index] for index in chosen[:12]) + ", …" * (len(chosen) > 12)

    def refusal(difference: str) -> StreamprocError:
        return StreamprocError(
            f"it holds {len(chosen)} recordings ({listed}), which are not the channels of one: "
            f"{difference}. Choose one, as --member {names[chosen[0]]}"
        )

    if len(chosen) > MAX_CHANNELS:
        raise refusal(f"they are past the limit of {MAX_CHANNELS}")
    with ExitStack() as stack:
        channels = []
        for index in chosen:
            channels.append(open_one(index))
            stack.callback(channels[-1].close)
            if difference := _difference(channels[0], channels[-1]):
                raise refusal(difference)
        contents = as_channels(channels)
        stack.pop_all()
    if not member:
        contents.notices.append(
            f"Took its recordings for channels, in this order: {listed}. To read one, or to order "
            "them otherwise, list them in --member."
        )
    if any(channel.n_pulses > contents.n_pulses for channel in channels):
        contents.notices.append("The channels differ in length, and end with the shortest.")
    return contents


def as_channels(channels: Sequence[Contents]) -> Contents:
    """Return recordings of one channel each as a single one, which is as long as the shortest."""

    def close() -> None:
        for channel in channels:
            channel.close()

    def read(start: int, stop: int) -> np.ndarray:
        return np.stack([channel.read(start, stop) for channel in channels], axis=1)

    n_pulses = min(channel.n_pulses for channel in channels)
    return replace(
        channels[0],
        description="; ".join(dict.fromkeys(channel.description for channel in channels)),
        n_pulses=n_pulses,
        n_channels=len(channels),
        marks=[mark for mark in channels[0].marks if mark.pulse < n_pulses],
        read=read,
        close=close,
        notices=list(dict.fromkeys(notice for channel in channels for notice in channel.notices)),
    )


def natural_order(name: str) -> list[str | int]:
    """Return a key by which ch2 comes before ch10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _difference(first: Contents, other: Contents) -> str | None:
    """Return why two recordings cannot be channels side by side, if they cannot."""
    if other.n_channels > 1:
        return "they have several channels already"
    if (first.prf, first.sample_rate) != (other.prf, other.sample_rate):
        return "their rates differ"
    if first.n_bins != other.n_bins:
        return "their range bins differ"
    if first.carrier != other.carrier:
        return "their carriers differ"
    if first.start_time != other.start_time or _marks(first) != _marks(other):
        return "they do not start or break off at the same times"
    return None


def _marks(contents: Contents) -> list[tuple[int, float | None, int | None]]:
    return [(mark.pulse, mark.seconds, mark.lost) for mark in contents.marks]
