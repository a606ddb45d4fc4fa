"""The sphere study's table, and its picture of Pd against the time of observation."""

import itertools
from pathlib import Path
from typing import Any

from streamproc.studies import plots, tables
from streamproc.studies.folder import SPHERE, clear_folder, write_record
from streamproc.studies.sphere.study import MEAN, Row, SphereResults, SphereStudy


def headline_rows(rows: list[Row]) -> list[Row]:
    """The means of several files, or else the rows of the one."""
    return [row for row in rows if row["file"] == MEAN] or rows


def write(study: SphereStudy, results: SphereResults, folder: Path, overwrite: bool) -> None:
    rows = results.rows
    clear_folder(folder, overwrite)
    tables.write_differences(folder, results.differences)
    tables.write_rows(folder / SPHERE, [{"version": tables.VERSION} | row for row in rows])
    write_record(folder, study.name, study.notices, [study.resolved()])
    if not plots.missing():
        shown = headline_rows(rows)
        with plots.drawing(
            folder, "sphere", f"{study.name}: {Path(shown[0]['file']).name}"
        ) as figure:
            _draw(figure, shown)
            plots.legend(figure)


def _draw(figure: Any, rows: list[Row]) -> None:
    pfas, pols, times = (
        list(dict.fromkeys(row[key] for row in rows)) for key in ("design_pfa", "pol", "seconds")
    )
    styles = plots.styles_of(row["detector"] for row in rows)
    figure.set_size_inches(2.2 + 3.2 * len(pfas), 0.6 + 2.6 * len(pols))
    panels = figure.subplots(len(pols), len(pfas), sharex=True, sharey=True, squeeze=False)
    for axes, (pol, pfa) in zip(panels.flat, itertools.product(pols, pfas), strict=True):
        for name, style in styles.items():
            wanted = {"pol": pol, "design_pfa": pfa, "detector": name}
            own = [row for row in rows if wanted.items() <= row.items()]
            x, pd, low, high = (
                [row[key] for row in own] for key in ("seconds", "pd", "pd_low", "pd_high")
            )
            axes.plot(x, pd, label=name, lw=1.2, ms=6, **style)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
            thin = [at for at, row in enumerate(own) if row["note"]]
            axes.plot(x, pd, ls="", ms=6, mfc="white", markevery=thin, **style)
        axes.set(title=f"{pol.upper()}, Pfa {pfa:g}", xscale="log", ylim=(-0.02, 1.02))
        axes.set(xlabel="Time of observation (s)", ylabel="Pd")
        axes.set_xticks(times, [f"{seconds:g}" for seconds in times])
        axes.minorticks_off()
        axes.label_outer()
    if any(row["note"] for row in rows):
        axes.plot([], "o", color="grey", mfc="white", ms=6, label="under ten\nexceedances")
