"""A config made into stages, and tried, so that what is impossible is refused before it starts."""

import contextlib
import dataclasses
import functools
import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc import registry
from streamproc.arrays import complex_normal
from streamproc.calibration.intake import Intake
from streamproc.calibration.step import Calibrate, CalibrationNeeds
from streamproc.calibration.suitability import check_stream
from streamproc.chain.config import ChainConfig
from streamproc.chain.folder import (
    bound_of,
    check_bound,
    check_files,
    check_same_source,
    state_files_of,
)
from streamproc.chain.graphs import (
    TappedGraph,
    build,
    carried,
    filtered,
    naming_bugs,
    reshapes,
    spare,
)
from streamproc.chain.head import Head
from streamproc.chain.loading import Loader, loading_after
from streamproc.chain.track_pulses import with_track_pulses
from streamproc.chain.wiring import StageSpec, with_plot_extraction
from streamproc.detection.arming import DetectorSettings
from streamproc.detection.choice import plugin_of
from streamproc.detection.detector import Detector, overrides
from streamproc.detection.plots import extraction
from streamproc.detection.subspace import is_compiled
from streamproc.errors import StreamprocError, choices
from streamproc.evidence import loading as evidence
from streamproc.evidence.stage import EvidenceStage
from streamproc.io.sources.resuming import repeats
from streamproc.io.storage import runs
from streamproc.io.storage.calibrations import load_calibration
from streamproc.io.storage.checkpoints import Resumption, Way
from streamproc.model.messages.batches import Frames, Scores
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.settings import DesignNeeds, ModelSettings
from streamproc.model.stage import Context
from streamproc.runtime.control import is_running
from streamproc.runtime.copies import is_own
from streamproc.runtime.graph import Graph, refusing
from streamproc.runtime.messages import Notice, Span
from streamproc.runtime.security import Security, check_peer
from streamproc.tracking import stage as tracking

_SMALL = 32
_MOST_PARTS = 32  # on one host, unless it has more cores: each part sets its own thresholds


class Plan:
    """The stages that are to run on this host: all of them, or `only` some processes.

    `tapped` names the stages whose `batches` will be asked for.
    """

    def __init__(
        self,
        config: ChainConfig,
        folder: Path,
        only: Sequence[str] = (),
        resumable: bool = False,
        resumed: Resumption | None = None,
        tapped: Sequence[str] = (),
    ) -> None:
        self.config, self.folder, self._resumed = config, folder, resumed
        self._state_files = state_files_of(config, folder) if resumable else {}
        # A plan that is only tried, or that keeps its results in memory, has no folder to bound.
        self.bound = bound_of(config, folder) if folder.is_absolute() else None
        self.security = Security(config.run.keys, config.run.insecure)
        self._provenance = json.dumps(config.resolved(), indent=1)
        self.local = self._select(only, tapped)
        for spec in config.stages.values():
            for address in filter(None, (spec.wiring.bind, spec.wiring.connect)):
                self.security.check(address, "run.")
            if spec.wiring.connect:
                check_peer(spec.wiring.connect)
        self.stages = build((spec for spec in self.local if spec.inputs), self._context)
        self.head: Head | None = None

    def _select(self, only: Sequence[str], tapped: Sequence[str]) -> list[StageSpec]:
        specs = with_plot_extraction(with_track_pulses(self.config.stages, tapped))
        known = {spec.wiring.process: spec.wiring.process for spec in specs}
        known |= {spec.name: spec.wiring.process for spec in specs}
        for name in set(only) - known.keys():
            raise StreamprocError(f"There is no stage or process '{name}'. {choices(name, known)}")
        wanted = {known[name] for name in only or known}
        most = max(_MOST_PARTS, os.cpu_count() or 1)
        if (count := sum(name.startswith("part-") for name in wanted)) > most:
            raise StreamprocError(
                f"run.split would start {count} parts on this host, past its limit of {most}. "
                "Lower it, or share the parts among hosts with --only."
            )
        return [spec for spec in specs if spec.wiring.process in wanted]

    def _context(self, spec: StageSpec) -> Context:
        stored = self.config.calibration.file
        return Context(
            spec.name,
            self.config.model if spec.inputs else self.config.source_model,
            self.folder,
            spec.inputs,
            searches=self.config.searches,
            carry=functools.partial(carried, [spec], self.config.model) if reshapes(spec) else None,
            followers_learn=any(other.plugin.learns for other in self.config.downstream(spec.name)),
            provenance=self._provenance,
            start_timeout=self.config.run.start_timeout,
            bound=self.bound,
            resumed=self._resumed,
            state_file=self._state_files.get(spec.name),
            through=spec.through,
            waveform=self.config.compress,
            peers=self.config.settings_by_type(),
            stored_calibration=functools.partial(load_calibration, stored) if stored else None,
        )

    def graph(self, tell: Callable[[Notice], None] = lambda notice: None) -> Graph:
        """The whole chain, to run in this process."""
        return Graph(self.stages, self.head, tell=tell)

    def batches(
        self, stage: str, tell: Callable[[Notice], None] = lambda notice: None
    ) -> Iterator[Any]:
        """Those of one stage, from running just the stages that lead to it."""
        needed = {stage}
        for name, own in reversed(self.stages.items()):
            needed.update(own.senders() if name in needed else ())
        stages = {name: own for name, own in self.stages.items() if name in needed}
        with contextlib.closing(TappedGraph(stages, stage, self.head, tell)) as graph:
            graph.open()
            for _ in graph.pump():
                yield from graph.drain()

    def front_end(self) -> list[StageSpec]:
        """The stages between the source and the first detector, in order."""
        before: list[StageSpec] = []
        spec = next(own for own in self.config.stages.values() if own.gives is Scores)
        while (spec := self.config.stages[spec.inputs[0]]).inputs:
            before.insert(0, spec)
        return before

    def check_folder(self, overwrite: bool) -> list[Path]:
        """The files of an earlier run that are in the way, if they may be replaced."""
        if self.folder.exists() and not self.folder.is_dir():
            raise StreamprocError(f"{self.folder} is a file, and a run needs a folder.")
        files = {name: own for name, stage in self.stages.items() if (own := stage.files())}
        if resumed := self._resumed:
            check_files(self.config, files, resumed)
            return []
        found = list(
            filter(Path.exists, itertools.chain(*files.values(), self._state_files.values()))
        )
        if found and is_running(self.folder):
            raise StreamprocError(f"A chain is running in {self.folder}. Choose another folder.")
        if found and not overwrite:
            resumable = self._state_files and self.folder / runs.CHECKPOINT in found
            raise StreamprocError(
                f"{found[0]} is from an earlier run. Choose another --out, or pass --overwrite."
                + (" To carry that run on, pass --resume." if resumable else "")
            )
        return found

    def calibrate(self) -> Head:
        """Open the source and, unless it is live, calibrate."""
        config, source = self.config, build([self.config.source], self._context)["source"]
        if not isinstance(getattr(source, "stream", None), Stream):
            raise StreamprocError(
                f"{type(source).__name__} must set self.stream to a streamproc.Stream in __init__."
            )
        if config.compress and source.recorded_setup:
            raise StreamprocError(
                f"{source.settings.file.name} holds range bins already. Leave out [compress]."
            )
        intake = Intake(source, config.model)
        for stage in self.stages.values():
            stage._check_stream(intake.stream)
        kept = self._carry_on(intake, self._resumed) if self._resumed else None
        told = list(self._folder_notices(repeats(source)))
        if source.recorded_setup:
            if (
                config.model.model_fields_set
                or config.calibration.file
                or config.calibration.seconds
                or config.calibration.follow is not None
            ):
                raise StreamprocError(
                    f"{source.settings.file.name} brings its own model and calibration. To use "
                    "others, set source.recalibrate = true."
                )
            design, front_end, wants = source.recorded_setup.design, [], CalibrationNeeds()
            wants = wants._replace(any_length=source.recorded_setup.calibration.noise is not None)
        else:
            needs, wants = self._needs(intake.stream)
            design = kept.design if kept else config.model.design(intake.stream, needs)
            front_end, told = self.front_end(), told + config.search_notices()
            wants = wants._replace(any_length=self._takes_any_length(design, wants))
        asides = check_stream(design, intake.stream, wants.any_length)
        notices = [*map(Notice, told), *(Notice(text, minor=True) for text in asides)]
        try:
            with naming_bugs("source"):
                before = functools.partial(filtered, front_end, config.model)
                step = Calibrate(
                    intake, design, config.calibration, before, wants, kept, load_calibration
                )
        except StreamprocError as error:
            # The source may have seen the cause, such as a constant channel.
            raise StreamprocError("\n".join([str(error), *source.notices])) from None
        self.head = Head(source, step, notices, config.run.batch_frames, self._is_quick(design))
        return self.head

    def _takes_any_length(self, design: Design, needs: CalibrationNeeds) -> bool:
        """Whether a short stream gets an answer. It is refused if a setting asks too much of it."""
        config = self.config
        changed = config.calibration.model_dump(exclude_defaults=True).keys()
        if changed - {"follow"} or config.model.n_training != ModelSettings().n_training:
            return False
        default_pfa = DetectorSettings.model_fields["pfa"].default
        return design.search and needs.look_frames == 1 and default_pfa <= needs.pfa < 1

    def _is_quick(self, design: Design) -> bool:
        """Whether the chain is all compiled kernels on small matrices."""
        return (
            all(is_own(spec.plugin) for spec in self.config.stages.values())
            and all(map(is_compiled, self._detectors()))
            and design.estimator == "scm"
            and max(design.length, design.n_cells, design.n_training) <= _SMALL
        )

    def _detectors(self) -> list[type[Detector]]:
        """One that is installed only on its own host is taken for an ordinary one."""
        names = (spec.settings.name for spec in self.config.of_type("detector"))
        return [
            Detector
            if isinstance(name, str) and not registry.has("detector", name)
            else plugin_of(name)[1]
            for name in names
        ]

    def _carry_on(self, intake: Intake, resumed: Resumption) -> Calibration | None:
        """Start the stream where the run stood. Returns the calibration that it had, if any."""
        source = intake.source
        check_same_source(self.config, intake, resumed)
        if resumed.way is Way.AGAIN:
            if not repeats(source):
                raise StreamprocError("A live stream cannot be run again.")
            return None
        source.stream = dataclasses.replace(source.stream, first_frame=resumed.positions[0])
        if source.recorded_setup:
            source.recorded_setup = dataclasses.replace(source.recorded_setup, stream=source.stream)
        kept = resumed.stream and resumed.way is Way.KEPT
        return load_calibration(self.folder / runs.CALIBRATION) if kept else None

    def _folder_notices(self, is_replay: bool) -> Iterator[str]:
        if resumed := self._resumed:
            how = {
                Way.AGAIN: ", once the frames before it have gone through the stages again",
                Way.KEPT: ", with the calibration that it had" if resumed.stream else "",
            }
            text = f"Resuming the run from frame {resumed.positions[0]}{how.get(resumed.way, '')}."
            if is_replay and resumed.positions[0] and resumed.way is not Way.AGAIN:
                text += (
                    " Its earlier frames cannot be run again as they were, as after a swap or a "
                    "change of settings, so the results may differ from those of an unbroken run."
                )
            yield text
        if self.bound:
            yield (
                f"The files are kept within {self.config.run.max_disk_mb:g} MB by deleting their "
                "oldest pieces, detections and tracks last."
            )

    def _needs(self, stream: Stream) -> tuple[DesignNeeds, CalibrationNeeds]:
        """What the stages ask of the design, and of the calibration."""
        config = self.config
        settings = [spec.settings for spec in config.of_type("detector")]
        plugins = self._detectors()
        normalise, n_pulses = config.of_type("normalise")[0].settings, config.model.n_pulses
        looks = [
            1
            if plugin is Detector
            else -(-own.choice.look_pulses(n_pulses, stream.prf) // n_pulses)
            for own, plugin in zip(settings, plugins, strict=True)
        ]
        looks, plugins = looks or [1], plugins or [Detector]  # a user's stage does the detecting
        if stream.dwell_pulses and max(looks) > 1 and max(looks) * n_pulses > stream.dwell_pulses:
            raise StreamprocError(
                f"The detector looks at {max(looks) * n_pulses} pulses in a row, and a dwell has "
                f"{stream.dwell_pulses}. Shorten its look, or choose another detector."
            )
        needs = DesignNeeds(
            normalise.method,
            config.of_type("training")[0].settings.estimator,
            search=config.searches,
            covariance=any(plugin.needs_covariance for plugin in plugins),
            dopplers=any(plugin.by_doppler for plugin in plugins) or max(looks) > 1,
            windows=min(looks) == 1,
            amplitudes="method" not in normalise.model_fields_set,
        )
        pfas = [own.pfa for own in settings if own.table == "calibrated"]
        learning = any(overrides(plugin, "learn") for plugin in plugins)
        return needs, CalibrationNeeds(
            clutter=bool(pfas or learning or config.of_type("integrate")),
            pfa=min(pfas, default=1.0),
            fixed=any(isinstance(own.table, Path) for own in settings),
            look_frames=max(looks),
        )

    def rehearse(self) -> None:
        """Take a setup and a frame of noise through spare copies of all stages but the sinks.

        This finds a detector that does not fit or a table that does not match, and leaves the
        kernels loaded.
        """
        givers = [spec for spec in self.local if spec.inputs and spec.gives]
        patience = self.config.run.start_timeout
        with contextlib.ExitStack() as held:
            with loading_after(self._loaders()):
                if self.config.source not in self.local:
                    return
                setup = self.calibrate().calibrate.stand_in()
                if self.bound:
                    check_bound(self.bound, setup)
                held.enter_context(refusing())
                graph = held.enter_context(spare(givers, self._context))
                with graph.watchdog(patience):
                    graph([setup])
            if self.config.source.gives is Frames:
                noise = complex_normal(np.random.default_rng(0), 1, *setup.frame_shapes["samples"])
                with graph.watchdog(patience):
                    graph([Frames(Span(0, 1), noise)])

    def _loaders(self) -> list[Loader]:
        """For kernels that a rehearsal may miss, and whose compiling would pass for a hang."""
        listeners = [spec for spec in self.local if spec.inputs]
        plots = any(not spec.gives or spec.plugin.takes is Scores for spec in listeners)
        tracks = any(spec.plugin is tracking.Tracker for spec in listeners)
        weighs = any(issubclass(spec.plugin, EvidenceStage) for spec in listeners)
        loaders = [extraction.load_kernels] * plots + [tracking.load_kernels] * tracks
        return loaders + [evidence.load_kernels] * weighs
