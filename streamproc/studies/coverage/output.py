"""A coverage study's tables and picture."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.studies import plots
from streamproc.studies.coverage.study import Coverage, CoverageStudy
from streamproc.studies.differences import Difference, median
from streamproc.studies.folder import clear_folder, write_record
from streamproc.studies.tables import VERSION, write_differences, write_rows

_TITLES = {"chain": "The chain, told nothing", "ca-cfar": "CA-CFAR, told the extent"}


def write(study: CoverageStudy, coverage: Coverage, folder: Path, overwrite: bool) -> None:
    clear_folder(folder, overwrite)
    _write_tables(folder, coverage)
    facts = {"label": coverage.data, "achieved_pfa": coverage.achieved_pfa}
    write_record(folder, study.name, study.notices, [facts | study.resolved()])
    if not plots.missing():
        _write_plot(folder, coverage)


def _write_tables(folder: Path, coverage: Coverage) -> None:
    places = itertools.product(enumerate(coverage.extents), enumerate(coverage.dopplers.tolist()))
    needed = {name: coverage.needed(name) for name in coverage.pd}
    summary, curves = [], []
    for ((at, extent), (column, hertz)), name in itertools.product(places, coverage.pd):
        row = {"version": VERSION, "detector": name, "extent_bins": extent, "doppler_hz": hertz}
        summary.append(
            row
            | {"false_reports": coverage.false_reports[name][at], "pd": coverage.settings.pd}
            | {"scr_db": float(needed[name][at, column])}
        )
        pairs = zip(coverage.scrs.tolist(), coverage.pd[name][at, column].tolist(), strict=True)
        curves += [row | {"scr_db": scr, "pd": pd} for scr, pd in pairs]
    write_rows(folder / "summary.csv", summary)
    write_rows(folder / "coverage.csv", curves)
    leads = [
        Difference({"extent_bins": extent}, "scr_db", "ca-cfar", "chain", median(lead))
        for extent, lead in zip(coverage.extents, coverage.leads(), strict=True)
    ]
    write_differences(folder, leads)


def _write_plot(folder: Path, coverage: Coverage) -> None:
    n_extents, title = len(coverage.extents), f"Coverage on {coverage.data}, at equal false reports"
    with plots.drawing(folder, "coverage", title) as figure:
        figure.set_size_inches(1.6 + 2.7 * max(n_extents, 2), 7.8)
        rows = figure.subplots(3, n_extents, sharex=True, sharey="row", squeeze=False)
        for at, column in enumerate(rows.T):
            image = _draw_extent(column, coverage, at)
        for axes, label in zip(rows[:, 0], _TITLES.values(), strict=False):
            axes.set_ylabel(f"{label}\nSCR (dB)")
        rows[2, 0].set_ylabel(f"SCR for Pd {coverage.settings.pd:g} (dB)")
        rows[2, 0].legend(frameon=False)
        figure.colorbar(image, ax=rows[:2], label="Pd", aspect=40)


def _draw_extent(column: Any, coverage: Coverage, at: int) -> Any:
    extent = coverage.extents[at]
    column[0].set_title(f"{extent} bin{'s' * (extent > 1)}")
    for axes, (name, pd) in zip(column, coverage.pd.items(), strict=False):
        image = axes.pcolormesh(coverage.dopplers, coverage.scrs, pd[at].T, vmin=0, vmax=1)
        axes.grid(False)
        needed = coverage.needed(name)[at]
        column[2].plot(
            coverage.dopplers, np.where(np.isinf(needed), np.nan, needed), ".-", label=name
        )
    column[2].set_xlabel("Doppler (Hz)")
    column[2].grid(alpha=0.3)
    return image
