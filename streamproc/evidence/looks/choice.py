"""Which detector scores the long looks.

It is the one in force on the frames, unless the user has named another. A plugin that works on
frames but cannot score a look's cells has the default detector stand in for it.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from streamproc import registry
from streamproc.detection.choice import Choice, Given, choose, plugin_of
from streamproc.detection.probes import PROBE_DB
from streamproc.errors import StreamprocError, describe
from streamproc.evidence.looks.scorer import LookScorer
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Notice

STAND_IN = "b-rao-i"


class LookDetector:
    """Keeps `scorer` up to date with the detector in force. It is None if nothing can score."""

    def __init__(self, named: Given | None, configured: Iterable[Any]) -> None:
        """`configured` are the settings of the chain's detector stages."""
        self._named = named
        # By name, the detectors that were given as a class or an instance.
        self._given: dict[str, Given] = {
            plugin_of(settings.name)[0]: settings.name
            for settings in configured
            if not isinstance(settings.name, str)
        }
        self._armed: Armed | None = None
        self.scorer: LookScorer | None = None

    @property
    def caveat(self) -> str | None:
        """Say why the looks may miss targets, unless the frames' caveat says so already."""
        if self.scorer is None or self.scorer.finds_probes:
            return None
        name = self.scorer.choice.name
        if self._armed and self._armed.adds_nothing and name == _name_of(self._armed):
            return None
        return f"{name} adds nothing to the long looks: it misses probe targets of {PROBE_DB} dB"

    def expect(self, request: Mapping[str, Any]) -> None:
        """Load the code of a detector that is about to be swapped in."""
        registry.rescan()
        for file in request.get("_files", ()):
            registry.load_file(Path(file))
        if "_class" in request:
            plugin = registry.locate(**request["_class"])
            self._given[plugin_of(plugin)[0]] = plugin
        elif "name" in request:
            self._given.pop(request["name"], None)

    def follow(self, armed: Armed, setup: Setup) -> list[Notice]:
        """Take note of a swap or a new calibration. Return what the user should be told."""
        before = self._armed
        self._armed = armed
        if self._named is not None:
            self.scorer = self.scorer or self._scorer_of_named(setup)
            return []
        if before and armed.renewed and before.adds_nothing == armed.adds_nothing:
            return self._probe_again()
        try:
            self.scorer = _scorer_of(self._choice(armed), setup)
        except StreamprocError as error:
            return self.give_up(describe(error))
        return self._check_probes()

    def give_up(self, cause: str) -> list[Notice]:
        """Stop using the detector in force, which cannot score the looks for some cause."""
        assert self._armed is not None
        name = _name_of(self._armed)
        if self._named is not None:
            name = plugin_of(self._named)[0]
        elif self._armed.adds_nothing:
            self.scorer = None
            return [Notice(f"{name} cannot score the long looks, so there are none. {cause}")]
        self.scorer = LookScorer(choose(STAND_IN))
        return [Notice(f"{STAND_IN} scores the long looks in place of {name}. {cause}")]

    def _choice(self, armed: Armed) -> Choice:
        name = _name_of(armed)
        if name not in self._given and not registry.has("detector", name):
            raise StreamprocError("It is not installed where the tracker runs.")
        return choose(self._given.get(name, name), armed.settings)

    def _scorer_of_named(self, setup: Setup) -> LookScorer:
        assert self._named is not None
        choice = choose(self._named)
        try:
            return _scorer_of(choice, setup)
        except StreamprocError as error:
            raise StreamprocError(
                f"looks.detector: {choice.name} cannot score long looks. {error}"
            ) from error

    def _probe_again(self) -> list[Notice]:
        if self.scorer is None:
            return []
        try:
            self.scorer.finds_probes = self.scorer.probe()
        except (Exception, SystemExit) as error:
            return self.give_up(f"It failed on their cells: {describe(error)}")
        return self._check_probes()

    def _check_probes(self) -> list[Notice]:
        """A detector that misses the frames' probes too is left to show that it finds nothing."""
        assert self.scorer is not None and self._armed is not None
        if self.scorer.finds_probes or self._armed.adds_nothing:
            return []
        return self.give_up(f"It misses probe targets of {PROBE_DB} dB in their cells.")


def _name_of(armed: Armed) -> str:
    return armed.plugin or armed.detector


def _scorer_of(choice: Choice, setup: Setup) -> LookScorer:
    n_pulses = setup.design.n_pulses
    if choice.look_pulses(n_pulses, setup.stream.prf) > n_pulses:
        raise StreamprocError("It takes looks of its own.")
    try:
        return LookScorer(choice)
    except StreamprocError as error:
        raise StreamprocError(f"It failed on their cells: {error}") from error
