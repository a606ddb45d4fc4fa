"""McMaster's IPIX radar: the layout of its counts, and where its Dartmouth target floats."""

from datetime import UTC, datetime

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Array, Transposed, as_complex, cut
from streamproc_replay.metadata.catalogue import Catalogue, word
from streamproc_replay.metadata.conventions import Decoded
from streamproc_replay.metadata.series import complex_series
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents

COUNTS = "adc_data"
CHANNEL_VARIABLES = ("adc_like_i", "adc_like_q", "adc_cross_i", "adc_cross_q")
_OWN_VARIABLES = (*CHANNEL_VARIABLES, "tx_polarization", "data_collection_date")
CHANNELS = {"Dartmouth": (0, 1, 2, 3), "Grimsby": (2, 3, 0, 1)}
# Saturated Dartmouth samples pile up on 254, one short of full scale. Both campaigns get that
# allowance: a count at or beyond a rail is clipped.
RAILS = {"Dartmouth": (0, 254), "Grimsby": (0, 1022)}

DARTMOUTH_BINS = 14
# By start time: the primary bin, then the first and last bin that hold some of the echo.
TARGETS = {
    "19931107_135603": (9, 8, 11),
    "19931107_141630": (9, 8, 11),
    "19931107_145028": (8, 7, 9),
    "19931108_213827": (7, 6, 8),
    "19931108_220902": (7, 6, 8),
    "19931109_191449": (7, 6, 8),
    "19931109_202217": (7, 6, 9),
    "19931110_001635": (7, 5, 8),
    "19931111_163625": (8, 7, 10),
    "19931118_023604": (8, 7, 10),
    "19931118_035737": (10, 8, 12),
    "19931118_162155": (7, 6, 9),
    "19931118_162658": (7, 6, 9),
    "19931118_174259": (7, 6, 9),
}


def known_target(start_time: float | None, n_bins: int) -> tuple[int | None, tuple[int, ...]]:
    """The primary bin and all the bins of the sphere, counted from 1, where they are published."""
    if start_time is not None and start_time > 0 and n_bins == DARTMOUTH_BINS:
        recording = f"{datetime.fromtimestamp(start_time, UTC):%Y%m%d_%H%M%S}"
        if recording in TARGETS:
            primary, first, last = TARGETS[recording]
            return primary, tuple(range(first, last + 1))
    return None, ()


def find_counts(catalogue: Catalogue, options: ReadOptions) -> str | None:
    """The variable that holds IPIX counts. Other radars use their name, and a few their shape."""
    if options.axes:
        return None
    by_name = [name for name in catalogue.arrays if name.rpartition("/")[2].lower() == COUNTS]
    if by_name and options.variable in (None, COUNTS):
        name = min(by_name, key=lambda name: name.count("/"))
        return name if _are_counts(catalogue, catalogue.arrays[name]) else None
    by_shape = [
        name
        for name, array in catalogue.arrays.items()
        if options.variable in (None, name)
        and array.dtype.kind in "iu"
        and len(array.shape) > 2
        and array.shape[0] > 2
        and array.shape[1:-2] in ((), (1,), (2,))
        and array.shape[-1] == 4
        and _are_counts(catalogue, array)
    ]
    alone = len(by_shape) == 1 and (options.variable or not complex_series(catalogue))
    return by_shape[0] if alone else None


def _are_counts(catalogue: Catalogue, array: Array) -> bool:
    """By the file's other variables, or else as four channels of converters of up to ten bits."""
    if array.dtype.kind not in "iuf":
        return False
    if any(catalogue.find(name) is not None or catalogue.text(name) for name in _OWN_VARIABLES):
        return True
    if len(array.shape) not in (3, 4) or 4 not in (array.shape[0], array.shape[-1]):
        return False
    stored = array.stored if isinstance(array, Decoded) else array
    some = stored[tuple(slice(0, 32) for _ in array.shape)].astype(float)
    some = some[np.isfinite(some) & (some != some.min(initial=0))]  # which may mark missing ones
    return bool(((some == some.round()) & (some >= -128) & (some < 1024)).all())


def read_counts(catalogue: Catalogue, name: str, options: ReadOptions) -> Contents:
    """One polarisation of `adc_data(sweep, [transmit,] range, channel)`."""
    counts = catalogue.arrays[name]
    if isinstance(counts, Decoded) and counts.dtype.itemsize == 1:
        counts = counts.stored  # every byte is a sample, whatever the attributes say
    packed = isinstance(counts, Decoded) and counts.is_packed
    if len(counts.shape) > 2 and counts.shape[0] == 4 != counts.shape[-1]:
        counts = Transposed(counts)  # MATLAB's ncread reverses the axes
    if len(counts.shape) not in (3, 4) or counts.shape[-1] not in (2, 4):
        raise StreamprocError(
            f"{COUNTS} is shaped {counts.shape}, not (sweeps, [transmit,] bins, 4 channels). "
            "If another variable holds the samples, name it with --variable."
        )
    notices: list[str] = []
    if word(name) != word(COUNTS):
        notices.append(
            f"{name} is shaped {counts.shape} like IPIX counts, and was read as such. "
            "Say otherwise with --axes."
        )
    campaign = _campaign(catalogue, counts)
    transmit = _transmit_index(catalogue, counts, options.pol, notices)
    channels = _channels(catalogue, campaign, options, notices)
    in_phase, quadrature = channels[:2] if options.pol in ("hh", "vv") else channels[2:]
    if max(in_phase, quadrature) >= counts.shape[-1]:
        raise StreamprocError(
            f"{options.pol} should be in channels {in_phase} and {quadrature}, but there are only "
            f"{counts.shape[-1]}. Give another --pol, or the order with --channels."
        )

    def read(start: int, stop: int) -> np.ndarray:
        block = cut(counts, 0, start, stop)
        if block.dtype == np.int8:
            block = block.view(np.uint8)  # NetCDF-3 has no unsigned byte to store the counts in
        if block.ndim == 4:
            block = block[:, transmit]
        return as_complex(block[..., in_phase], block[..., quadrature])

    # Wide counts under another name may be another radar's.
    is_grimsby = campaign == "Grimsby" and word(name) == word(COUNTS) and not packed
    has_rails = counts.dtype.itemsize == 1 or is_grimsby
    return Contents(
        description=f"IPIX {campaign}, {options.pol} from channels {in_phase} and {quadrature}",
        n_pulses=counts.shape[0],
        n_bins=counts.shape[-2],
        read=read,
        rails=RAILS[campaign] if has_rails else None,
        notices=notices,
    )


def _campaign(catalogue: Catalogue, counts: Array) -> str:
    """By name, or else by year, or else by the width of a count."""
    for clue, dartmouth, grimsby in (
        (catalogue.text("campaign").lower(), "dartmouth", "grimsby"),
        (catalogue.text("data_collection_date"), "1993", "1998"),
    ):
        if dartmouth in clue or grimsby in clue:
            return "Dartmouth" if dartmouth in clue else "Grimsby"
    return "Dartmouth" if counts.dtype.itemsize == 1 else "Grimsby"


def _transmit_index(catalogue: Catalogue, counts: Array, pol: str, notices: list[str]) -> int:
    if len(counts.shape) == 4 and counts.shape[1] > 1:
        return "hv".index(pol[0])
    sent = catalogue.text("tx_polarization").lower()[:1]
    if sent not in ("h", "v"):
        notices.append(
            f"The file has one transmit polarisation and does not say which: took it for "
            f"{pol[0].upper()}."
        )
    elif sent != pol[0]:
        like, cross = ("hh", "hv") if sent == "h" else ("vv", "vh")
        raise StreamprocError(
            f"it has no {pol} polarisation, because the radar transmitted only {sent.upper()}. "
            f"Give --pol {like} or --pol {cross}."
        )
    return 0


def _channels(
    catalogue: Catalogue, campaign: str, options: ReadOptions, notices: list[str]
) -> tuple[int, ...]:
    if options.channels:
        return options.channels
    stated = [catalogue.number(name) for name in CHANNEL_VARIABLES]
    if set(stated) == {0, 1, 2, 3}:
        return tuple(int(channel or 0) for channel in stated)
    usual = CHANNELS[campaign]
    notices.append(
        f"The file does not give a full channel order: assumed that of {campaign}, with like I, Q "
        f"and cross I, Q in {','.join(map(str, usual))}. Override it with --channels."
    )
    return usual
