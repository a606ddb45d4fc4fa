"""What is out there, in the words that the terminal and both pages open with."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_HEADINGS = (
    "Track",
    "When (s)",
    "Range (m)",
    "Bin",
    "Doppler (Hz)",
    "Speed (m/s)",
    "Strength (dB)",
)
_MOST_FIXED = 8
_NONE = "No target found."


class Answer(NamedTuple):
    headline: str
    headings: list[str]
    rows: list[list[str]]
    note: str


def answer(summary: Mapping[str, Any], most: int) -> Answer:
    """From a run's summary. Of too many tracks, the latest are listed."""
    tracks = summary.get("tracks", [])
    if tracks:
        headline = f"{len(tracks):,} track{'s' * (len(tracks) > 1)} found."
    elif caveat := summary.get("caveat"):
        headline = f"No track, but it cannot tell whether a target is there: {caveat}."
    else:
        headline = _NONE if summary.get("tracking") else "This run kept no tracks."
    note = f"There are {summary['detections']:,} reports from single frames."
    if (chance := summary.get("chance_detections")) is not None:
        note += f" Chance alone would give about {chance:,.0f}."
    if not tracks and summary.get("caveat") and (plot := summary.get("strongest_plot")):
        note += f" {_strongest(plot)}"
    if fixed := summary.get("fixed_echoes"):
        note = f"{_fixed_echoes(fixed)} {note}"
    if headline == _NONE and (weakest := summary.get("sensitivity")):
        note = f"{_claim(weakest)} {note}"
    if len(tracks) > most:
        note = f"The latest {most} are listed. {note}"
    latest = sorted(tracks, key=lambda track: track["end_seconds"])[-most:]
    has_bearings = any("bearing_deg" in track for track in latest)
    headings = [*_HEADINGS, "Bearing (°)"][: len(_HEADINGS) + has_bearings]
    rows = [_cells(t)[: len(headings)] for t in sorted(latest, key=lambda t: t["track"])]
    return Answer(headline, headings, rows, note)


def _strongest(plot: Mapping[str, Any]) -> str:
    forms = {
        "range_m": "{:,.0f} m",
        "doppler_hz": "{:+z.0f} Hz",
        "bearing_deg": "a bearing of {:z.0f}°",
    }
    *first, last = (form.format(plot[key]) for key, form in forms.items() if plot[key] is not None)
    return f"The strongest is at {' and '.join(filter(None, [', '.join(first), last]))}."


def _claim(weakest: Mapping[str, float]) -> str:
    return (
        f"A steady target would have been found within {weakest['seconds']:.0f} s at an SCR of "
        f"{weakest['in_band_db']:z.0f} dB inside the clutter's Doppler band, and of "
        f"{weakest['out_of_band_db']:z.0f} dB outside it."
    )


def _fixed_echoes(echoes: list[Mapping[str, Any]]) -> str:
    ends = [(echo["first_bin"], echo["last_bin"]) for echo in echoes[:_MOST_FIXED]]
    bins = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ends)
    more = " and more" * (len(echoes) > _MOST_FIXED)
    return f"Fixed echoes, as of land or a DC offset, get no track. Their bins are {bins}{more}."


def _cells(track: Mapping[str, Any]) -> list[str]:
    first, last = (f"{track[f'{end}_range_m']:,.0f}" for end in ("first", "last"))
    forms = {
        "bin": ".1f",
        "doppler_hz": "+z.0f",
        "speed_m_s": "+z.1f",
        "strength_db": "z.0f",
        "bearing_deg": "z.1f",
    }
    return [
        str(track["track"]),
        f"{track['start_seconds']:,.1f} to {track['end_seconds']:,.1f}",
        first if first == last else f"{first} to {last}",
        *(
            "-" if track.get(key) is None else format(track[key], form)
            for key, form in forms.items()
        ),
    ]
