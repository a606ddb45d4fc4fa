"""The whole chain under a turning antenna, on a recording of a sea, a coast and some boats."""

from pathlib import Path

from common import STREAMPROC, command, medians, peak_memory, sea_replay, show, summary, write_sea

BINS, PRF, SECONDS, RPM = 1024, 2000, 30, 24
BOAT = {"snr_db": 15, "swerling": 0, "course_deg": 80, "speed_m_s": 8}
SCENE = {
    "prf": PRF,
    "seconds": SECONDS,
    "rpm": RPM,
    "carrier": 9.39e9,
    "wind_deg": 90,
    "land": "700-1024",
    "land_deg": [200, 300],
    "targets": [BOAT | {"bin": 100 * number, "bearing_deg": 60 * number} for number in range(1, 6)],
}


def measure(scratch: Path, data: Path | None) -> None:
    file = write_sea(scratch / "turning.npy", SECONDS * PRF // 10, BINS, **SCENE)
    replay = sea_replay(STREAMPROC, file, scratch / "run")
    replay += [f"--prf={PRF}", f"--rpm={RPM}", "--carrier=9.39e9"]

    def seconds() -> float:
        command(*replay)
        return summary(scratch / "run")["wall_seconds"]

    (wall_seconds,) = medians(seconds, rounds=3)
    n_tracks = len(summary(scratch / "run")["tracks"])
    memory = peak_memory(*replay).proportional
    detail = f"in {memory:.0f} MiB, with {n_tracks} tracks of {len(SCENE['targets'])} boats"
    show(f"speed over real time at {BINS:,} bins and 2 kHz", SECONDS / wall_seconds, detail)
