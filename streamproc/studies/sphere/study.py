"""The sphere study, from its config and its recordings to a row for each figure."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, field_serializer

from streamproc.chain.config import stage_spec
from streamproc.chain.documents import Document
from streamproc.detection.choice import plugin_of
from streamproc.errors import StreamprocError, choices
from streamproc.model.laws.tails import ANCHOR
from streamproc.model.messages.calibration import Clutter
from streamproc.model.settings import ModelSettings
from streamproc.settings import Bins, Probability, Settings
from streamproc.studies import seas
from streamproc.studies.cluster import spread
from streamproc.studies.differences import Difference
from streamproc.studies.sphere.differences import THIN_SUPPORT, differences_of, means_over_files
from streamproc.studies.sphere.protocol import Outcome, SphereJob, run_sphere
from streamproc.studies.sweep import swept

Row = dict[str, Any]
MEAN = "mean"
_POLS, _TABLES = ("hh", "hv", "vh", "vv"), ("sphere", "source", "model", "detector")
_Several = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class SphereSettings(Settings):
    """[sphere]"""

    detectors: Annotated[tuple[Any, ...], _Several] = Field(min_length=1, description="by name")
    seconds: Annotated[tuple[Annotated[float, Field(gt=0, le=30)], ...], _Several] = Field(
        default=(0.128, 0.256, 0.512, 1.024), min_length=1, description="the times of observation"
    )
    pfas: Annotated[tuple[Probability, ...], _Several] = Field(
        default=(1e-3, 1e-2), min_length=1, description="of one decision on one bin"
    )
    primary_bin: int | None = Field(
        default=None, ge=1, description="the target's; the published one if not given"
    )
    secondary_bins: Bins = Field(default=(), description="others that hold some of its echo")

    @field_serializer("detectors")
    def _as_names(self, detectors: tuple[Any, ...]) -> list[str]:
        return [plugin_of(given)[0] for given in detectors]


class SphereResults(NamedTuple):
    rows: list[Row]  # for each file, polarisation, detector, time and Pfa, and the files' means
    differences: list[Difference]  # likewise for each pair of detectors


class SphereStudy:
    """Making one checks the config. Each recording is read only when its turn comes."""

    def __init__(self, document: Document, files: Sequence[Path] = ()) -> None:
        self.name, self._document, tables = document.name, document, document.tables
        for name in tables.keys() - set(_TABLES):
            raise StreamprocError(f"{name} is not a table of this study. {choices(name, _TABLES)}")
        self.settings = document.parse(SphereSettings, tables["sphere"], "sphere")
        self._model = document.parse(ModelSettings, tables.get("model", {}), "model")
        if self._model.named:
            raise StreamprocError(
                f"This study searches each bin by itself. Leave out model.{self._model.named[0]}."
            )
        self._detectors = swept(self.settings.detectors, tables.get("detector", {}), document)
        self._source = {"type": "replay"} | tables.get("source", {})
        if not (files := files or [*filter(None, [self._source.get("file")])]):
            raise StreamprocError(f"{self.name} runs on a recording. Give it --recording FILE.")
        self._files, self.notices = list(dict.fromkeys(files)), list[str]()
        self.n_jobs = len(self._files)

    def resolved(self) -> dict[str, Any]:
        own = {"sphere": self.settings, "model": self._model}
        values = {key: part.model_dump(mode="json") for key, part in own.items()}
        detectors = {label: choice.values for label, choice in self._detectors.items()}
        source = self._source | {"file": [*map(str, self._files)]}
        return values | {"source": source, "detectors": detectors}

    def _seas(self, file: Path) -> Iterator[tuple[str, Clutter]]:
        """Each polarisation that holds a signal. A file that names none gives its one series."""
        named, seen, refusals = self._source.get("pol"), list[Clutter](), list[StreamprocError]()
        for pol in [named] if named else _POLS:
            spec = stage_spec(self._document, "source", self._source | {"file": file, "pol": pol})
            try:
                sea, notices, primary = seas.read_sea(spec.plugin, spec.settings, self._model, True)
            except StreamprocError as error:
                refusals.append(error)
                continue
            if seen and np.array_equal(sea.samples, seen[0].samples, equal_nan=True):
                return
            if np.isfinite(sea.samples).any():
                seen.append(sea)
                new = (
                    f"{sea.stream.name}: {text}" for text in notices if "known target" not in text
                )
                self.notices += [text for text in new if text not in self.notices]
                yield pol, self._arranged(sea, primary)
        if not seen:
            raise refusals[0] if refusals else StreamprocError(f"{file} holds no usable samples.")

    def _arranged(self, sea: Clutter, published: int | None) -> Clutter:
        """Without the secondary bins, and without each bin's mean, which is a DC offset."""
        stream, settings = sea.stream, self.settings
        primary = settings.primary_bin or published
        if primary is None or primary not in stream.bins:
            raise StreamprocError(
                f"{stream.name} has no {f'bin {primary}' if primary else 'published target'}. Name "
                "the target's bins with sphere.primary_bin and sphere.secondary_bins."
            )
        secondary = {*settings.secondary_bins, *stream.excluded} - {primary}
        if np.count_nonzero(kept := ~np.isin(stream.bins, list(secondary))) < 2:
            raise StreamprocError(f"{stream.name} has no clutter bin beside the target's.")
        own = dataclasses.replace(
            stream, bins=stream.bins[kept], ranges=stream.ranges[kept], excluded=(primary,)
        )
        samples = np.ma.masked_invalid(sea.samples[:, :, kept])
        channels = samples.reshape(len(samples), stream.n_channels, -1, len(own.bins))
        channels = channels - channels.mean(axis=(0, 2), keepdims=True)
        return Clutter(own, channels.filled(np.nan).reshape(samples.shape), sea.frames)

    def run(
        self,
        scheduler: str | None = None,
        workers: int | None = 1,
        on_job: Callable[[], object] = lambda: None,
    ) -> SphereResults:
        rows: list[Row] = []
        differences: list[Difference] = []
        for file in self._files:
            by_pol: dict[str, dict[str, list[Outcome]]] = {}
            jobs, names = [], []
            for (pol, sea), label in itertools.product(self._seas(file), self._detectors):
                sizes = (self.settings.seconds, self.settings.pfas)
                jobs.append(SphereJob(sea, self._detectors[label], self._model, *sizes))
                names.append({"file": str(file), "pol": pol, "detector": label})
            finished = spread(run_sphere, jobs, scheduler=scheduler, workers=workers)
            with contextlib.closing(finished):
                for index, outcomes in sorted(finished, key=lambda pair: pair[0]):
                    rows += (names[index] | row for row in self._rows(outcomes))
                    by_pol.setdefault(names[index]["pol"], {})[names[index]["detector"]] = outcomes
            for pol, by_detector in by_pol.items():
                differences += self._differences(file, pol, by_detector)
            on_job()
        if len(self._files) > 1:
            rows += _means(rows)
            differences += means_over_files(differences, MEAN)
        return SphereResults(rows, differences)

    def _differences(
        self, file: Path, pol: str, by_detector: dict[str, list[Outcome]]
    ) -> Iterator[Difference]:
        for at, seconds in enumerate(self.settings.seconds):
            outcomes = {label: by_time[at] for label, by_time in by_detector.items()}
            conditions: Row = {"file": str(file), "pol": pol, "seconds": seconds}
            yield from differences_of(outcomes, conditions, self.settings.pfas)

    def _rows(self, outcomes: list[Outcome]) -> Iterator[Row]:
        for seconds, outcome in zip(self.settings.seconds, outcomes, strict=True):
            for at, pfa in enumerate(self.settings.pfas):
                row: Row = {"seconds": seconds, "design_pfa": pfa}
                for name, estimate in (("pd", outcome.pd), ("pfa", outcome.pfa)):
                    keys = (name, f"{name}_low", f"{name}_high")
                    row |= {key: float(own[at]) for key, own in zip(keys, estimate, strict=True)}
                yield row | _support(float(outcome.exceedances[at]))


def _support(exceedances: float) -> Row:
    note = THIN_SUPPORT * (exceedances < ANCHOR)
    return {"exceedances": exceedances, "note": note}


def _means(rows: list[Row]) -> list[Row]:
    """Over the files, whose errors are independent. It says nothing of other seas."""
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        key = tuple(row[name] for name in ("pol", "detector", "seconds", "design_pfa"))
        groups.setdefault(key, []).append(row)
    means = []
    for own in groups.values():
        mean = own[0] | {"file": MEAN} | _support(min(row["exceedances"] for row in own))
        for name in ("pd", "pfa"):
            values, lows, highs = (
                np.array([row[name + end] for row in own]) for end in ("", "_low", "_high")
            )
            mean[name] = middle = float(values.mean())
            mean[f"{name}_low"] = middle - float(np.linalg.norm(values - lows)) / len(own)
            mean[f"{name}_high"] = middle + float(np.linalg.norm(highs - values)) / len(own)
        means.append(mean)
    return means
