"""Calibrating a site and saying what was found."""

import contextlib
import dataclasses
from pathlib import Path

from streamproc.calibration.fitting import for_design
from streamproc.chain.config import chain_config
from streamproc.chain.documents import Document
from streamproc.chain.graphs import carried
from streamproc.chain.plan import Plan
from streamproc.cli import display
from streamproc.cli.thresholds import PFAS
from streamproc.detection.scorer import Scorer
from streamproc.detection.thresholds.lookup import as_entries
from streamproc.detection.thresholds.tables import Entry, write_table
from streamproc.errors import StreamprocError
from streamproc.files import check_free
from streamproc.io.storage.calibrations import save_calibration
from streamproc.text import printable


def calibrate_site(document: Document, out: Path, table: Path | None, overwrite: bool) -> None:
    config = chain_config(document)
    for path in filter(None, (out, table)):
        check_free(path, overwrite)
    plan = Plan(config, Path())
    with contextlib.closing(plan.calibrate()) as head:
        for notice in head.notices:
            display.aside.print(printable(notice.text))
        calibration = head.calibrate.stand_in().calibration

    # A table names its tests, so its thresholds are those of the detector's own statistic.
    named = for_design(calibration, dataclasses.replace(calibration.design, search=False))
    if not config.of_type("detector"):
        raise StreamprocError("A site is calibrated for a detector, and this chain has none.")
    detector = config.of_type("detector")[0].settings
    scorer = Scorer(detector.choice, carried(plan.front_end(), config.model, named), tabled=True)
    entries: list[Entry] = []
    rows = display.table("Pfa", "from", "thresholds", "error", left=2)
    for pfa in sorted({*PFAS, detector.pfa}, reverse=True):
        try:
            armed = scorer.arm(pfa, "calibrated")
        except StreamprocError:
            if not entries:
                raise
            rows.add_row(f"{pfa:g}", "more than this clutter can support")
            break
        entries += as_entries(armed, detector.choice, scorer.sizes, named)
        span = f"{armed.thresholds.min():.4g} to {armed.thresholds.max():.4g}"
        rows.add_row(f"{pfa:g}", armed.method, span, f"{max(armed.errors / armed.thresholds):.1%}")

    save_calibration(out, calibration, entries)
    if table:
        write_table(table, entries)
    design = calibration.design
    display.out.print(
        f"N = {design.n_pulses}, K = {design.n_cells}, L = {design.n_training}, "
        f"η = {calibration.eta:g}; the table of {detector.choice.name} with "
        f"{len(design.signals)} Doppler hypotheses:"
    )
    display.out.print(rows)
    display.out.print(f"Wrote {out}. Use it with: streamproc replay FILE --calibration {out}")
