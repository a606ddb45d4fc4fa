"""The scoreboard: what the default chain tracks when it is told nothing, beside its peers.

python benchmarks/score.py [--data FOLDER] [--detector NAME] [--set KEY=VALUE] [PART ...]
"""

import argparse
import collections
import logging
import math
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import streamproc
from common import install_release
from scoring import arrays, bursts, calibration, cases, harbour, land, rate, speeds, turning
from scoring.cells import (
    is_in_time,
    line,
    on_crossing,
    on_empty,
    on_folds,
    on_paths,
    on_targets,
    span,
)
from scoring.contenders import BASELINE, CANCELLER, OURS, PEER, RELEASE, Column, track_columns
from scoring.measures import Outcome, judge
from scoring.scenes import X_BAND, swell
from scoring.weakest import KINDS, ROUGH, weakest
from streamproc.chain.documents import parse_assignments

USUAL_PARTS = (
    "targets",
    "empty",
    "land",
    "speeds",
    "bursts",
    "turning",
    "harbour",
    "weakest",
    "calibration",
    "rate",
    "hours",
)
PARTS = (*USUAL_PARTS, "claims", "arrays", "evidence", "detectors")
_OF_DEFAULTS = ("calibration", "rate", "claims", "arrays")  # the parts that take no settings
_EVIDENCE = {
    "the defaults": {},
    "no long looks": {"looks.enabled": False},
    "no power": {"power.enabled": False},
    "no frames": {"tracks.input": ["looks", "power"]},
}
_DETECTORS = "b-rao-i,b-glrt-i,ace,ca-cfar"
_LONG_SEA = {"type": "synthetic", "clutter": "swell", "n_bins": 8}


def _call(work: Callable) -> object:
    return work()


def _play(case: cases.Case, columns: list[Column], site: Path | None) -> dict[str, Outcome]:
    scene = case.scene()
    tables = track_columns(scene, columns, site)
    return {heading: judge(rows, scene) for heading, rows in tables.items()}


def _half_hour(seed: int, prf: float, settings: dict[str, Any]) -> int:
    """The false tracks on a swell, whose period and spectrum differ from seed to seed.

    The carrier, and with it every Doppler, is in proportion to the PRF: X band at 1 kHz.
    """
    rng, scale = np.random.default_rng(seed), prf / 1000
    sea = {"swell_seconds": rng.uniform(5, 12), "doppler_hz": scale * rng.uniform(-80, 80)}
    sea |= {"width_hz": scale * rng.uniform(15, 45), "cnr_db": rng.uniform(10, 30), "seed": seed}
    sea |= {"prf": prf, "carrier": scale * X_BAND}
    config = {"source": _LONG_SEA | sea | {"seconds": 1800}, "sink": {"statistics": False}}
    with tempfile.TemporaryDirectory() as scratch:
        return len(streamproc.run(config, scratch, settings, processes=False)["tracks"])


def _columns(part: str, arguments: argparse.Namespace) -> list[Column]:
    """The columns of a part's tables. The release gets the detector, but no other setting."""
    settings = arguments.settings
    if part == "evidence":
        return [Column(name, OURS, settings | without) for name, without in _EVIDENCE.items()]
    if part == "detectors":
        names = arguments.compare.split(",")
        return [Column(name, OURS, settings | {"detector.name": name}) for name in names]
    columns = [Column(OURS, OURS, settings)]
    if arguments.release:
        detector = {"detector.name": arguments.detector} if arguments.detector else {}
        columns.append(Column(RELEASE, RELEASE, detector))
    if arguments.alone or part == "speeds":
        return columns
    peers = (CANCELLER,) if part == "land" else (BASELINE, PEER)
    return columns + [Column(name, name, settings) for name in peers]


class Board:
    """Prints the tables of one part."""

    def __init__(self, part: str, arguments: argparse.Namespace, pool, site: Path | None) -> None:
        self._data = arguments.data
        self._half = arguments.half
        self._alone = arguments.alone
        self._hours = arguments.hours
        self._rows = arguments.rows
        self._settings = arguments.settings
        self._columns = _columns(part, arguments)
        self._headings = [column.heading for column in self._columns]
        self._run = partial(pool.imap, _call)
        self._site = site

    def _outcomes(self, chosen: Iterable[cases.Case], holding: str) -> dict[str, list[dict]]:
        """Play the cases whose row's name holds some text, and also that of --rows."""
        chosen = [case for case in chosen if holding in case.row and self._rows in case.row]
        jobs = [partial(_play, case, self._columns, self._site) for case in chosen]
        rows = collections.defaultdict(list)
        for case, outcomes in zip(chosen, self._run(jobs), strict=True):
            rows[case.row].append(outcomes)
        return rows

    def _table(self, rows: dict[str, list[dict]], summed: Callable[[list[Outcome]], str]) -> None:
        line("scene", "runs", *self._headings)
        for row, runs in rows.items():
            self._row(row, runs, summed)

    def _row(self, name: str, runs: list[dict], summed: Callable[[list[Outcome]], str]) -> None:
        if runs:
            cells = [summed([run[heading] for run in runs]) for heading in self._headings]
            line(name, len(runs), *cells)

    def targets(self, holding: str = "") -> None:
        print("Time to confirm and share held, median (worst); tracks per target; false tracks")
        rows = self._outcomes(cases.with_targets(self._data, self._half), holding)
        self._table(rows, on_targets)
        every_run = [run for runs in rows.values() for run in runs]
        self._row("seen rows whose speed is wrong by a fold", every_run, on_folds)

    def land(self) -> None:
        print("On land: paths tracked, mean share held, tracks on the paths, and other tracks")
        if not self._data:
            return print("It needs --data.")
        rows = self._outcomes(land.land(self._data, self._half), "")
        self._table(rows, on_paths)
        for treatment in land.CORRECTIONS:
            names = [land.row_name(name, treatment) for name in land.LABELLED]
            runs = [run for name in names for run in rows.get(name, ())]
            self._row(f"all the labelled recordings, {treatment}", runs, on_paths)

    def speeds(self) -> None:
        print("A clear target in noise: time to confirm, share held, its tracks, and other tracks")
        rows = self._outcomes(speeds.speeds(self._half), "")
        line("target", "in view", "limit", *self._headings)
        n_in_time = dict.fromkeys(self._headings, 0)
        for crossing in speeds.CROSSINGS:
            for run in rows.get(crossing.row, ()):
                cells = [on_crossing(run[heading], crossing.limit) for heading in self._headings]
                times = [f"{crossing.seconds_in_view:.1f} s", f"{crossing.limit:g} s"]
                line(crossing.row, *times, *cells)
                for heading in self._headings:
                    n_in_time[heading] += is_in_time(run[heading], crossing.limit)
        counts = [f"{count} of {len(rows)}" for count in n_in_time.values()]
        line("one track within the limit", "", "", *counts)

    def bursts(self) -> None:
        print("A target of 10 dB in bursts at a duty of 10 to 90 %, and the same scenes without it")
        line("scene", *bursts.HEADINGS)
        for background in bursts.BACKGROUNDS:
            if self._rows in background and (self._data or background != bursts.SEA):
                trials = list(bursts.trials(background, self._half))
                jobs = [partial(bursts.play, self._data, self._settings, each) for each in trials]
                line(background, *bursts.cells(trials, list(self._run(jobs))))

    def turning(self) -> None:
        print("Boats of 15 dB under a turning antenna, in real sea and before a coast")
        if not self._data:
            return print("It needs --data.")
        runs = list(turning.runs(self._half))
        jobs = [partial(turning.play, self._data, *run, self._settings) for run in runs]
        rows = collections.defaultdict(list)
        for (sea, antenna, _), outcome in zip(runs, self._run(jobs), strict=True):
            rows[sea].append(outcome)
            rows[f"{antenna.rpm:g} turns a minute, {antenna.beamwidth:g}°"].append(outcome)
            rows["all"].append(outcome)
        line("runs", *turning.HEADINGS)
        for name in sorted(rows):
            line(name, *turning.cells(rows[name]))

    def harbour(self) -> None:
        print("Real plots of a turning radar: the share held, and the number of tracks")
        if not self._data:
            return print("It needs --data.")
        line("tracker", "held", "any track within 30 m", "on the boats", "in all")
        trackers = {OURS: harbour.ours} | ({} if self._alone else {PEER: harbour.stone_soup})
        for name, tracker in trackers.items():
            found = harbour.figures(tracker, harbour.scenes(self._data), self._settings)
            shares = [f"{100 * np.mean(each):.1f} %" for each in (found.held, found.near)]
            line(name, *shares, found.n_on_boats, found.n_tracks)

    def empty(self, holding: str = "") -> None:
        print("False tracks on seas with no target")
        self._table(self._outcomes(cases.empty(self._data, self._half), holding), on_empty)

    def weakest(self) -> None:
        print("The SCR in dB that confirms in 5 s: the median over the real seas (the worst sea)")
        if not self._data:
            return print("It needs --data.")
        seas = cases.real_seas(self._half)
        columns = [column for column in self._columns if column.contender != PEER]
        line("target", *(column.heading for column in columns))
        for kinds in (KINDS, ROUGH):
            jobs = [
                partial(weakest, self._data, sea, seed, column, self._site, kinds)
                for column in columns
                for seed, sea in enumerate(seas, 10 * self._half)
            ]
            needed = np.median(list(self._run(jobs)), axis=1).reshape(len(columns), len(seas), -1)
            for kind, by_column in zip(kinds, np.moveaxis(needed, 2, 0), strict=True):
                line(kind, *(f"{np.median(levels):g} ({levels.max():.0f})" for levels in by_column))

    def evidence(self) -> None:
        """Take out each source of evidence in turn."""
        self.targets()
        self.weakest()
        print("False tracks on seas with no target")
        totals = collections.defaultdict(list)
        for row, runs in self._outcomes(cases.empty(self._data, self._half), "").items():
            totals["all the seas"] += runs
            if "#17" in row:
                totals["of which the second bin of #17"] += runs
        self._table(totals, on_empty)

    def detectors(self) -> None:
        """Stand some detectors side by side, on the real seas."""
        if not self._data:
            return print("The detectors need --data.")
        self.weakest()
        self.targets("the sphere")
        self.empty("real seas")

    def claims(self) -> None:
        print("What a run with no target claims, less what targets need: in the band, and outside")
        if not self._data:
            return print("It needs --data.")
        errors = self._on_seas(calibration.claim_errors)
        for sea, (inside, outside) in zip(cases.real_seas(self._half), errors, strict=True):
            line(sea, f"{inside:+.1f}", f"{outside:+.1f}")

    def _on_seas(self, work: Callable, *options: object) -> np.ndarray:
        """For each real sea, and each of some values of the work's last argument."""
        seas = list(enumerate(cases.real_seas(self._half), 10 * self._half))
        lasts = [(option,) for option in options] or [()]
        jobs = [partial(work, self._data, sea, seed, *last) for last in lasts for seed, sea in seas]
        return np.array(list(self._run(jobs)))

    def calibration(self) -> None:
        print("The crossing rate over the design rate of 1e-3: the least, the mean and the most")
        jobs = [partial(calibration.with_sidebands, 10 * self._half + seed) for seed in range(4)]
        line("stored, and the sidebands drift", span(np.array(list(self._run(jobs)))))
        if not self._data:
            return print("The rest needs --data.")
        for order, rates in enumerate(
            np.split(self._on_seas(calibration.by_doppler, False, True), 2)
        ):
            line(f"each Doppler cell, calibrated on half {order + 1}", span(rates))
        rates = self._on_seas(calibration.by_zone)
        line("each quarter of a fading sea", span(rates.mean(axis=2)))
        line("each Doppler cell of that sea", span(rates.mean(axis=1)))
        line("each Doppler cell of each quarter", span(rates))
        print("Seconds to learn a change, and all the tracks, with one boat in the swath")
        outcomes = np.split(self._on_seas(calibration.relearning, True, False), 2)
        for change, own in zip(("a jammer", "a new sea"), outcomes, strict=True):
            line(change, span(own[:, 0]), own[:, 1].astype(int).tolist())
        print("A target from the first pulse, less one that comes later: median dB and seconds")
        first, later = np.moveaxis(self._on_seas(calibration.first_and_later).clip(max=99), 2, 0)
        for at, kind in enumerate(calibration.WIDTHS):
            own = (first - later)[:, :, at :: len(calibration.WIDTHS)]
            line(kind, *(f"{np.median(own[:, which]):+.1f}" for which in (0, 1)))

    def rate(self) -> None:
        print("The rate over the design rate, and the Pd: the least, mean and most of the seas")
        if not self._data:
            return print("It needs --data.")
        for row, (work, headings) in rate.ROWS.items():
            if self._rows in row:
                print(row)
                for heading, figures in zip(headings, self._on_seas(work).T, strict=True):
                    line(f"  {heading}", span(figures))

    def arrays(self) -> None:
        print(
            "An array on real sea: tracks, worst errors in bins and degrees, Pd, and crossing rate"
        )
        if not self._data:
            return print("It needs --data.")
        outcomes = np.split(self._on_seas(arrays.on_real_sea, *arrays.PATCHES), 2)
        for patches, own in zip(arrays.PATCHES, outcomes, strict=True):
            errors = (f"{error:.1f}" for error in abs(own[:, 1:3]).max(axis=0))
            line(patches, own[:, 0].astype(int).tolist(), *errors, *map(span, own[:, 3:].T))
        seeds = range(100 * self._half, 100 * self._half + 12)
        print("The dB that HH with VV gains over the better and the worse: least, mean and most")
        for evened in (True, False):
            jobs = [partial(arrays.polarisations, self._data, seed, evened) for seed in seeds]
            hh, vv, both = np.transpose(list(self._run(jobs)))
            gains = (span(pick(hh, vv) - both) for pick in (np.minimum, np.maximum))
            line("at equal SCRs" if evened else "12 dB more SCR in VV", *gains)
        for decibels in (25, 20, 17):
            jobs = [partial(arrays.under_real_jammer, self._data, seed, decibels) for seed in seeds]
            print(f"Under the real jammer at {decibels} dB, {sum(self._run(jobs))} of 12 are found")

    def hours(self) -> None:
        for first, prf in ((1000 * self._half, 1000.0), (1000 * self._half + 500, 200.0)):
            seeds = range(first, first + math.ceil(self._hours))
            count = sum(
                self._run([partial(_half_hour, seed, prf, self._settings) for seed in seeds])
            )
            print(
                f"{count} false tracks in {len(seeds) / 2:g} h of swell at {prf:g} Hz", flush=True
            )


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", metavar="|".join(PARTS), help=f"by default, {', '.join(USUAL_PARTS)}"
    )
    parser.add_argument("--data", type=Path, help="the folder of the real recordings")
    parser.add_argument("--half", type=int, choices=(0, 1), default=1, help="0 is for tuning")
    parser.add_argument("--hours", type=float, default=1, help="of swell, for false tracks")
    parser.add_argument("--release", action="store_true", help="stand the last release beside")
    parser.add_argument("--alone", action="store_true", help="leave out the baseline and the peer")
    parser.add_argument("--workers", type=int, help="processes; one for each core if not given")
    parser.add_argument("--detector", metavar="NAME", help="in place of the default one")
    parser.add_argument(
        "--set", action="append", metavar="KEY=VALUE", help="of our chain; may be repeated"
    )
    parser.add_argument(
        "--rows", default="", metavar="TEXT", help="only the scenes whose row's name holds this"
    )
    parser.add_argument(
        "--compare", default=_DETECTORS, metavar="NAMES", help=f"for detectors: {_DETECTORS}"
    )
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    arguments.settings = dict(parse_assignments(arguments.set))
    if arguments.detector:
        arguments.settings["detector.name"] = arguments.detector
    left_out = set(_OF_DEFAULTS) if arguments.settings else set()
    if refused := left_out.intersection(arguments.parts):
        parser.error(f"the part {refused.pop()} takes neither --set nor --detector")
    arguments.parts = arguments.parts or [part for part in USUAL_PARTS if part not in left_out]
    return arguments


def _rehearse(arguments: argparse.Namespace) -> None:
    """Try each of our chains, so that a wrong setting fails now and workers inherit the kernels."""
    ours = {
        repr(column.settings): column
        for part in arguments.parts
        for column in _columns(part, arguments)
        if column.contender == OURS
    }
    track_columns(swell(8, 6, 0), ours.values())


def main() -> None:
    logging.disable()
    threadpool_limits(1)
    try:
        arguments = _arguments()
        _rehearse(arguments)
    except streamproc.StreamprocError as error:
        raise SystemExit(f"Error: {error}") from None
    with (
        tempfile.TemporaryDirectory() as scratch,
        multiprocessing.get_context("fork").Pool(arguments.workers) as pool,
    ):
        site = install_release(Path(scratch)) if arguments.release else None
        for part in arguments.parts:
            started = time.monotonic()
            getattr(Board(part, arguments, pool, site), part)()
            print(f"({time.monotonic() - started:.0f} s)\n", flush=True)


if __name__ == "__main__":
    main()
