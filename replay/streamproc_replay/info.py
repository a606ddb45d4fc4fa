"""`streamproc info`: what a recording holds, what had to be assumed, and how healthy it is."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamproc_replay.flags import with_reading_flags
from streamproc_replay.options import ReadOptions

if TYPE_CHECKING:
    from streamproc_replay.receiver.health import Health
    from streamproc_replay.recording import Recording


@with_reading_flags
def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording in any known format.")],
    **reading: Any,
) -> None:
    """Describe a recording, and check the health of each range bin as it was recorded."""
    given = {name: value for name, value in reading.items() if value is not None}
    # Imported here so that --help does not wait for numpy.
    from streamproc_replay.receiver.health import check_health
    from streamproc_replay.recording import open_recording

    with open_recording(file, ReadOptions.parse(given, "")) as recording:
        healths = [check_health(recording, at) for at in range(recording.n_channels)]
    # Plain lines: nothing in a file can pass for markup, and no column is cut to fit a terminal.
    sections = [
        [f"{label:<8}{value}" for label, value in _facts(recording).items()],
        *(
            [f"Channel {number}"] * (len(healths) > 1) + _table(recording, health)
            for number, health in enumerate(healths, 1)
        ),
        [f"Note: {notice}" for notice in recording.notices],
    ]
    typer.echo("\n\n".join("\n".join(lines) for lines in sections if lines))


def _facts(recording: "Recording") -> dict[str, str]:
    seconds, ranges = recording.n_pulses / recording.prf, recording.ranges
    facts = {
        "File": recording.name,
        "Format": recording.description,
        "Pulses": f"{recording.n_pulses} at a PRF of {recording.prf:g} Hz ({seconds:g} s)",
        "Bins": f"{recording.n_bins}, from {ranges[0]:g} to {ranges[-1]:g} m",
        "Start": "not stated",
        "Target": "none known",
    }
    if recording.n_bins == 1:
        facts["Bins"] = f"1, at {ranges[0]:g} m"
    if recording.start_time is not None:
        start = datetime.fromtimestamp(0, UTC) + timedelta(seconds=recording.start_time)
        facts["Start"] = f"{start:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".") + " UTC"
    if recording.n_channels > 1:
        spacing = recording.element_spacing
        line = f", in a line and {spacing:.3g} wavelengths apart" if spacing else ""
        facts["Bins"] += f", in each of {recording.n_channels} channels{line}"
    if recording.carrier:
        facts["Carrier"] = f"{recording.carrier / 1e9:.7g} GHz"
    if dwells := recording.dwells:
        duty = dwells.pulses / recording.prf / dwells.seconds
        facts["Dwells"] = (
            f"{dwells.pulses} pulses every {dwells.seconds:g} s, a duty of {100 * duty:.3g} %, "
            f"over {recording.seconds:g} s"
        )
    if rpm := recording.antenna.rpm:
        facts["Antenna"] = f"turns at {rpm:g} rpm"
    elif recording.turning:
        facts["Antenna"] = "moves, but its azimuths are of no use"
    elif recording.antenna.bearing is not None:
        facts["Antenna"] = f"stares at {recording.antenna.bearing:g}°"
    if recording.target_bins:
        bins = recording.target
        facts["Target"] = (
            f"primary bin {recording.primary_bin}, with some echo in bins {bins} "
            f"(keep it out of training with --exclude-bins {bins})"
        )
    return facts


def _table(recording: "Recording", health: "Health") -> list[str]:
    # DC matters in proportion to the signal: show it to about a hundredth of the amplitude.
    weakest = min((power for power in health.power if math.isfinite(power)), default=0)
    dc_style = f"z.{max(2 - round(weakest / 20), 0)}f"
    columns: list[tuple[str, str, Iterable[float], str]] = [
        ("bin", "", range(1, recording.n_bins + 1), "d"),
        ("range", "m", recording.ranges, ".0f"),
        ("power", "dB", health.power, "z.1f"),
        ("DC", "I", health.dc.real, dc_style),
        ("DC", "Q", health.dc.imag, dc_style),
        ("I/Q gain", "dB", health.gain_imbalance, "z.2f"),
        ("I/Q phase", "deg", health.phase_imbalance, "z.1f"),
        ("spikiness", "", health.spikiness, ".1f"),
        ("Doppler", "Hz", health.doppler, "z.1f"),
        ("clipped", "%", 100 * health.clipped, ".3g"),
        ("dead", "%", 100 * health.dead, ".3g"),
    ]
    aligned = []
    for title, unit, values, style in columns:
        cells = [title, unit, *("-" if math.isnan(v) else format(v, style) for v in values)]
        width = max(map(len, cells))
        aligned.append([cell.rjust(width) for cell in cells])
    remarks = ["noise only" if noise else "" for noise in health.noise_only]
    for bin_ in recording.target_bins:
        remarks[bin_ - 1] = "target" if bin_ == recording.primary_bin else "some target"
    return ["  ".join(row).rstrip() for row in zip(*aligned, ["", "", *remarks], strict=True)]
