"""A study's results as CSV files. docs/studies.md lists their columns."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.files import replacing
from streamproc.studies.differences import Difference, Figure
from streamproc.studies.intervals import Estimate
from streamproc.studies.results import CaseResult
from streamproc.text import defuse

VERSION = 1
DIFFERENCES = "differences.csv"

Row = dict[str, Any]


def summary_rows(result: CaseResult, at: int) -> Iterator[Row]:
    curves, study = result.curves, result.case.study
    row = {
        "data": result.data,
        "doppler_hz": result.doppler,
        "eta": result.eta,
        "threshold": repr(float(result.thresholds[at])),
        "null_tests": result.null_tests[at],
        "design_pfa": study.pfa,
        **_with_interval("pfa", result.pfa, at),
    }
    needed: Row = dict.fromkeys(["pd", "snr_db", "snr_db_low", "snr_db_high", "scr_db"], math.nan)
    if curves:
        snrs, scrs = result.in_both(np.array(curves.needed))
        needed |= _with_interval("snr_db", Estimate(*snrs), at)
        needed |= {"pd": study.pd, "scr_db": float(scrs[0, at])}
    yield row | needed | {"note": result.notes[at]}


def pd_rows(result: CaseResult, at: int) -> Iterator[Row]:
    if curves := result.curves:
        for step, (snr, scr) in enumerate(zip(*result.in_both(curves.snrs), strict=True)):
            yield {"snr_db": snr, **_with_interval("pd", curves.pd, at, step), "scr_db": scr}


def roc_rows(result: CaseResult, at: int) -> Iterator[Row]:
    if curves := result.curves:
        for step, snr in enumerate(result.in_both(curves.snrs)[0]):
            for level, pfa in enumerate(curves.roc_pfas):
                pd = _with_interval("pd", curves.roc, at, step, level)
                yield {"snr_db": snr, "pfa": pfa, **pd}


# Each gives the rows of one detector, by its position, in one case.
TABLES: dict[str, Callable[[CaseResult, int], Iterator[Row]]] = {
    "summary.csv": summary_rows,
    "pd.csv": pd_rows,
    "roc.csv": roc_rows,
}


def write_tables(folder: Path, results: Sequence[CaseResult]) -> None:
    for name, rows_of in TABLES.items():
        rows = [
            {"version": VERSION, "case": result.case.label, "detector": detector} | row
            for result in results
            for at, detector in enumerate(result.case.labels)
            for row in rows_of(result, at)
        ]
        if rows:
            write_rows(folder / name, rows)
    write_differences(folder, [pair for result in results for pair in result.differences()])


def write_differences(folder: Path, differences: Sequence[Difference]) -> None:
    """A study of one detector has none, and gets no file."""
    rows = [
        {
            "version": VERSION,
            **pair.conditions,
            "detector": pair.detector,
            "baseline": pair.baseline,
            "measure": pair.measure,
            **figure_columns("difference", pair.figure),
            "note": pair.note,
        }
        for pair in differences
    ]
    if rows:
        write_rows(folder / DIFFERENCES, rows)


def figure_columns(name: str, figure: Figure) -> Row:
    """The column of that name is empty if the figure was not reached."""
    return {
        name: figure.value,
        "at_least": figure.least,
        "at_most": figure.most,
        "low": figure.low,
        "high": figure.high,
    }


def _with_interval(name: str, estimate: Estimate, *index: int) -> Row:
    names = (name, f"{name}_low", f"{name}_high")
    return {key: float(part[index]) for key, part in zip(names, estimate, strict=True)}


def write_rows(path: Path, rows: list[Row]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return defuse(value) if isinstance(value, str) else value
