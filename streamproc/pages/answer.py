"""What is out there, in the words that the terminal and both pages open with."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Facts = Mapping[str, Any]
Columns = dict[str, Callable[[Facts], str]]  # by heading: what gives a track's cell

RADIAL_SPEED = "Radial speed (m/s)"
_MOST_FIXED = 8
_NONE = "No target found."
_BLIND_SHARE = 0.05  # of the tests: more that were not made are worth a warning


class Answer(NamedTuple):
    headline: str
    warning: str  # that it may have missed targets, or nothing
    headings: list[str]
    rows: list[list[str]]
    legend: str  # how to read the rows
    note: str


class Units:
    """Figures, with as many digits as a radar's range bins are worth."""

    def __init__(self, summary: Facts) -> None:
        radar = summary.get("radar") or {}
        self.digits = range_digits(radar.get("range_step", 15.0))
        self.assumed = bool(radar.get("assumed_ranges"))
        self.range_heading = "Assumed range (m)" if self.assumed else "Range (m)"

    def metres(self, value: float) -> str:
        return f"{value:,.{self.digits}f}"

    def speed(self, value: float | None) -> str:
        return shown(value, "+z.2f" if self.digits else "+z.1f")

    def legend(self, has_speeds: bool, has_courses: bool) -> str:
        speed = "radial speed" if has_courses else "speed"
        speeds = f"A positive {speed} or Doppler is approaching."
        if not has_speeds:
            speeds = f"A positive Doppler is approaching. A {speed} needs the carrier (--carrier)."
        ranges = " The ranges are assumed: give --first-range and --range-step." * self.assumed
        return speeds + ranges


def range_digits(step: float) -> int:
    """The decimals that tell one bin's range from the next."""
    return min(max(math.ceil(-math.log10(abs(step) or 1) - 1e-9), 0), 6)


def shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def answer(summary: Facts, most: int) -> Answer:
    """From a run's summary. Of too many tracks, the latest are listed."""
    tracks, units = summary.get("tracks", []), Units(summary)
    if tracks:
        headline = f"{counted(len(tracks), 'track')} found."
    elif caveat := summary.get("caveat"):
        headline = f"No track, but it cannot tell whether a target is there: {caveat}."
    else:
        headline = _NONE if summary.get("tracking") else "This run kept no tracks."
    note = f"There are {summary['detections']:,} detections in single frames."
    if summary["detections"]:
        note += " Clutter gives those too, so one alone is no target."
    if not tracks and summary.get("caveat") and (plot := summary.get("strongest_plot")):
        note += f" {_strongest(plot, units)}"
    if fixed := summary.get("fixed_echoes"):
        note = f"{_fixed_echoes(fixed)} {note}"
    # The sensitivity is that to a target which stays in the beam.
    stares = not (summary.get("radar") or {}).get("rpm")
    if headline == _NONE and stares and (weakest := summary.get("sensitivity")):
        note = f"{_claim(weakest)} {note}"
    if len(tracks) > most:
        note = f"The latest {most:,} are listed. {note}"

    latest = sorted(tracks, key=lambda track: track["end_seconds"])[-most:]
    listed = sorted(latest, key=lambda track: track["track"])
    has_speeds = any(track["speed_m_s"] is not None for track in listed)
    columns = _columns(listed, units, has_speeds)
    rows = [[cell(track) for cell in columns.values()] for track in listed]
    legend = _holders(listed)
    if has_courses(listed):
        legend += "The bearing, course and ground speed are a track's last. "
        legend += f"The {'radial speed' if has_speeds else 'Doppler'} and strength are means. "
    else:
        legend += "The bin, Doppler, speed and strength are means over a track's life. "
    has_carrier = (summary.get("radar") or {}).get("carrier") is not None
    legend += units.legend(has_speeds or has_carrier, has_courses(listed))
    return Answer(headline, _warning(summary), list(columns), rows, legend if rows else "", note)


def has_courses(tracks: list[Facts]) -> bool:
    """Say whether any of some tracks or rows has a motion over the ground."""
    return any(track.get("ground_speed_m_s") is not None for track in tracks)


def ground_columns(tracks: list[Facts], units: Units) -> Columns:
    """Return the columns of the bearing, the course and the ground speed, where any is known."""

    def course(track: Facts) -> str:
        degrees = track.get("course_deg")
        return "-" if degrees is None else f"{round(degrees) % 360:03d}"

    columns: Columns = {}
    if any(track.get("bearing_deg") is not None for track in tracks):
        columns["Bearing (°)"] = lambda track: shown(track.get("bearing_deg"), "z.1f")
    if has_courses(tracks):
        form = ".2f" if units.digits else ".1f"
        columns["Course (°)"] = course
        columns["Ground speed (m/s)"] = lambda track: shown(track.get("ground_speed_m_s"), form)
    return columns


def _columns(tracks: list[Facts], units: Units, has_speeds: bool) -> Columns:
    """Return the columns of a run's tracks. Two of them give way to make room for courses."""

    def ranges(track: Facts) -> str:
        first = units.metres(track["first_range_m"])
        last = units.metres(track["last_range_m"])
        return first if first == last else f"{first} to {last}"

    def doppler(track: Facts) -> str:
        return shown(track["doppler_hz"], "+z.0f")

    def speed(track: Facts) -> str:
        return units.speed(track["speed_m_s"])

    columns: Columns = {
        "Track": lambda track: str(track["track"]),
        "When (s)": lambda track: f"{track['start_seconds']:,.1f} to {track['end_seconds']:,.1f}",
        units.range_heading: ranges,
    }
    if not has_courses(tracks):
        columns["Bin"] = lambda track: shown(track["bin"], ".1f")
        columns |= {"Doppler (Hz)": doppler, "Speed (m/s)": speed}
    elif has_speeds:
        columns[RADIAL_SPEED] = speed
    else:
        columns["Doppler (Hz)"] = doppler
    columns["Strength (dB)"] = lambda track: shown(track["strength_db"], "z.0f")
    return columns | ground_columns(tracks, units)


def _holders(tracks: list[Facts]) -> str:
    """Say which evidence and which detector hold each of some tracks."""
    numbers: dict[tuple[str, str], list[str]] = {}
    for track in tracks:
        if "evidence" in track:  # An earlier release did not say.
            holder = (track["evidence"], track["detector"])
            numbers.setdefault(holder, []).append(str(track["track"]))
    sentences = []
    for (evidence, detector), held in numbers.items():
        subject = f"Track {held[0]} is" if len(held) == 1 else f"Tracks {', '.join(held)} are"
        behind = f", scored by {detector}" if detector else ""
        sentences.append(f"{subject} held by the {evidence}{behind}. ")
    return "".join(sentences)


def _warning(summary: Facts) -> str:
    """Where the headline itself does not say that the chain could not see."""
    tests, skipped = summary.get("tests", 0), summary.get("skipped_tests", 0)
    frames, dropped = summary.get("frames", 0), summary.get("dropped_frames", 0)
    seen = tests / max(tests + skipped, 1) * frames / max(frames + dropped, 1)
    if summary.get("caveat") and not summary.get("tracks"):
        return ""
    warnings = []
    if frames and seen < 1 - _BLIND_SHARE:
        warnings.append(
            f"The chain was blind for {100 * (1 - seen):.0f} % of its tests, whose samples were "
            "unusable or lost. It may have missed targets there."
        )
    if summary.get("caveat"):
        warnings.append(f"It may have missed other targets: {summary['caveat']}.")
    return " ".join(warnings)


def _strongest(plot: Facts, units: Units) -> str:
    facts = [f"{units.metres(plot['range_m'])} m" + " (assumed)" * units.assumed]
    for key, form in (("doppler_hz", "{:+z.0f} Hz"), ("bearing_deg", "a bearing of {:z.0f}°")):
        facts += [] if plot[key] is None else [form.format(plot[key])]
    return f"The strongest is at {' and '.join(filter(None, [', '.join(facts[:-1]), facts[-1]]))}."


def _claim(weakest: Mapping[str, float]) -> str:
    return (
        f"A steady target would have been found within {weakest['seconds']:.0f} s, half of the "
        f"time, at an SCR of {weakest['in_band_db']:z.0f} dB inside the clutter's Doppler band, "
        "and of "
        f"{weakest['out_of_band_db']:z.0f} dB outside it."
    )


def _fixed_echoes(echoes: list[Facts]) -> str:
    ends = [(echo["first_bin"], echo["last_bin"]) for echo in echoes[:_MOST_FIXED]]
    bins = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in ends)
    more = " and more" * (len(echoes) > _MOST_FIXED)
    return f"Fixed echoes, as of land or a DC offset, get no track. Their bins are {bins}{more}."
