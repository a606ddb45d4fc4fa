"""From the named variables of any container (.mat, HDF5, NetCDF, .npz, text) to a recording."""

from streamproc_replay.metadata import ipix, rster
from streamproc_replay.metadata.antenna import find_azimuths
from streamproc_replay.metadata.axes import arrange
from streamproc_replay.metadata.catalogue import Catalogue
from streamproc_replay.metadata.clock import read_clock
from streamproc_replay.metadata.quantities import Statements
from streamproc_replay.metadata.series import choose_series
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents


def interpret(container: str, catalogue: Catalogue, options: ReadOptions) -> Contents:
    """Find the samples, the PRF, the carrier, the ranges and the times among a file's variables."""
    if rster.recognises(catalogue, options):
        contents = rster.read_blocks(catalogue, options)
        contents.description = f"{container}, {contents.description}"
        return contents
    if counts := ipix.find_counts(catalogue, options):
        contents, name, n_frames = ipix.read_counts(catalogue, counts, options), counts, 1
    else:
        contents, name, n_frames = _read_series(catalogue, options)
    contents.description = f"{container}, {contents.description}"

    def says(*overriding: float | None) -> Statements:
        """Doubts about a value do not matter to a user who has given it."""
        return Statements(catalogue, name, [] if None not in overriding else contents.notices)

    n_bins = options.n_bins if options.n_bins and contents.n_bins == 1 else contents.n_bins
    contents.prf = says(options.prf).prf()
    contents.carrier = says(options.carrier).carrier()
    contents.ranges = says(options.first_range, options.range_step).ranges(n_bins)

    prf = options.prf or contents.prf
    row_rate = prf and prf * n_bins / contents.n_bins
    shape = n_frames, contents.n_pulses // n_frames
    contents.azimuths = find_azimuths(catalogue, name, shape, is_ipix=bool(counts))
    timed_by_settings = bool(options.dwell_seconds and prf)
    clock = read_clock(catalogue, name, shape, row_rate, contents.notices, timed_by_settings)
    contents.start_time, contents.marks = clock.start_time, clock.marks
    if clock.rate and n_bins == contents.n_bins:
        contents.prf = contents.prf or clock.rate
    elif contents.n_bins == 1:
        contents.sample_rate = clock.rate or says(prf).sample_rate()
    return contents


def _read_series(catalogue: Catalogue, options: ReadOptions) -> tuple[Contents, str, int]:
    """The samples, the name of their variable, and how many frames were joined."""
    series, notices = choose_series(catalogue, options)
    if options.channels:
        notices.append("Only IPIX counts have a use for --channels, so it has no effect here.")
    name = series.name.partition(",")[0]
    samples = arrange(series, Statements(catalogue, name, []).range_counts(), options, notices)
    contents = Contents(
        description=str(series),
        n_pulses=samples.n_frames * samples.frame_pulses,
        n_bins=samples.n_bins,
        n_channels=samples.n_channels,
        read=samples.read,
        notices=notices,
        frame_pulses=samples.frame_pulses if samples.n_frames > 1 else None,
    )
    return contents, name, samples.n_frames
