"""What has been learnt of the sea, and the clutter that it was learnt from."""

import functools
import hashlib
import itertools
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamproc.arrays import adjoint, blanked, power
from streamproc.model.channels import Scanner, canceller
from streamproc.model.messages.batches import Frames, Snapshots, Windows
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.subspaces import complement
from streamproc.runtime.messages import Message, Record, Span, expect

_SAMPLES_AT_ONCE = 1 << 17
_BLOCK_FRAMES, _BLOCK_SECONDS = 25, 1.0


@dataclass(frozen=True, eq=False)
class Clutter(Record):
    """Target-free frames, kept so that any detector can be calibrated later."""

    stream: Stream
    samples: np.ndarray  # (frames, N, bins); NaN where a cell was left out
    frames: np.ndarray  # (frames,): a jump in these numbers is a gap
    gains: np.ndarray | None = None  # as in Frames
    targets: tuple[int, ...] = ()  # the bins in which targets were found
    # Behind a user's stage: what the last such stage made of it, and which those stages were.
    snapshots: tuple[Snapshots, ...] = ()
    windows: tuple[Windows, ...] = ()
    route: str = ""
    dwells: np.ndarray | None = None  # (frames, 2): `Span.dwell` and `Span.idle`, if it has bursts
    clipped: np.ndarray | None = None  # as in Frames

    def __post_init__(self) -> None:
        expect(self.samples, "samples", "c", None, None, len(self.stream.bins))
        expect(self.frames, "frames", "i", len(self.samples))
        if self.dwells is not None:
            expect(self.dwells, "dwells", "i", len(self.samples), 2)
        if self.gains is not None:
            expect(self.gains, "gains", "f", len(self.samples), len(self.stream.bins))
        if self.clipped is not None:
            expect(self.clipped, "clipped", "b", len(self.samples), len(self.stream.bins))

    @classmethod
    def of(cls, stream: Stream, batches: list[Frames]) -> "Clutter":
        """From a stream's own frames. What clips is kept, and marked."""
        parts = []
        for batch in batches:
            # A restart leaves no hole in the frame numbers, but is a gap all the same.
            span = batch.span
            numbers = np.arange(span.first_frame, span.stop) + span.stretch
            dwells = np.tile([span.dwell, span.idle], (span.n_frames, 1)) if span.dwell else None
            parts.append(
                cls(
                    stream,
                    batch.samples,
                    numbers,
                    batch.gains,
                    dwells=dwells,
                    clipped=batch.clipped,
                )
            )
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: list["Clutter"]) -> "Clutter":
        """Of one stream, one after another."""
        gains = [part.gains for part in parts if part.gains is not None]
        dwells = np.concatenate([part._dwells for part in parts])
        clipped = np.concatenate([part._clipped for part in parts])
        return cls(
            parts[0].stream,
            np.concatenate([part.samples for part in parts]),
            np.concatenate([part.frames for part in parts]),
            np.concatenate(gains) if len(gains) == len(parts) else None,
            dwells=dwells if dwells.any() else None,
            clipped=clipped if clipped.any() else None,
        )

    def since(self, first: int) -> "Clutter":
        """Without the frames before some position."""
        gains = None if self.gains is None else self.gains[first:]
        dwells = None if self.dwells is None else self.dwells[first:]
        clipped = None if self.clipped is None else self.clipped[first:]
        samples = self.samples[first:]
        frames = self.frames[first:]
        return Clutter(self.stream, samples, frames, gains, dwells=dwells, clipped=clipped)

    def unclipped(self) -> "Clutter":
        """Return the same clutter with NaN in the cells that clip."""
        if self.clipped is None:
            return self
        return replace(self, samples=blanked(self.samples, self.clipped), clipped=None)

    @property
    def _clipped(self) -> np.ndarray:
        return np.zeros(self.samples.shape[::2], bool) if self.clipped is None else self.clipped

    @property
    def _dwells(self) -> np.ndarray:
        return np.zeros((len(self.frames), 2), int) if self.dwells is None else self.dwells

    @property
    def fits_single(self) -> bool:
        """Whether single precision has the range for these samples, and for much stronger ones."""
        some = np.abs(self.samples[:: max(len(self.samples) // 8, 1)])
        return bool(1e-25 < np.max(some, initial=0, where=np.isfinite(some)) < 1e25)

    @property
    def is_block(self) -> bool:
        """Whether it is too short to show anything of time."""
        n_pulses = self.samples.shape[1] // self.stream.n_channels
        seconds = (np.ptp(self.frames) + 1) * n_pulses / self.stream.prf
        return bool(len(self.frames) < _BLOCK_FRAMES and seconds < _BLOCK_SECONDS)

    @property
    def stretches(self) -> np.ndarray:
        """Where each run of frames without a gap or a pause starts."""
        is_break = (np.diff(self.frames) != 1) | (np.diff(self._dwells[:, 0]) != 0)
        return np.concatenate([[0], np.flatnonzero(is_break) + 1])

    def spans(self) -> Iterator[Span]:
        """Yield the span of each of those runs, whose frames count by their positions.

        A gap begins a new stretch, and a pause a new dwell.
        """
        dwells, idle = self._dwells.T
        n_gaps = np.cumsum(np.diff(self.frames - idle, prepend=self.frames[0] - idle[0] - 1) != 1)
        for low, high in itertools.pairwise([*self.stretches.tolist(), len(self.frames)]):
            yield Span(low, high - low, stretch=int(n_gaps[low]), dwell=int(dwells[low]))

    def parts(self, starts: list[int]) -> Iterator["Clutter"]:
        """Runs of bins, from each of some positions to the next."""
        stream = self.stream
        for at in itertools.starmap(slice, itertools.pairwise([*starts, len(stream.bins)])):
            own = replace(stream, bins=stream.bins[at], ranges=stream.ranges[at])
            clipped = None if self.clipped is None else self.clipped[:, at]
            samples = self.samples[:, :, at]
            yield Clutter(own, samples, self.frames, dwells=self.dwells, clipped=clipped)

    def batches(self) -> Iterator[Frames]:
        """The frames as a source would send them, with a new stretch after each gap."""
        step = max(_SAMPLES_AT_ONCE // self.samples[0].size, 1)
        for run in self.spans():
            for first in range(0, run.n_frames, step):
                span = run.part(slice(first, first + step))
                part = slice(span.first_frame, span.stop)
                gains = None if self.gains is None else self.gains[part]
                clipped = None if self.clipped is None else self.clipped[part]
                yield Frames(span, self.samples[part], clipped=clipped, gains=gains)


@dataclass(frozen=True, eq=False)
class FilterBank(Record):
    """Fixed filters, matched to tones in the calibration's clutter, a few to each Doppler cell."""

    frequencies: np.ndarray  # (filters,) in cycles per pulse, cell after cell
    starts: np.ndarray  # (cells + 1,): where each cell's filters start
    whitener: np.ndarray  # (n, n)
    weights: np.ndarray  # (filters, n): the share of z's whitened energy is |w·z|² / |whitener z|²
    limits: np.ndarray  # (filters,): a cell with a larger share is more like a target than like sea
    filled: float | None = None  # the dimensions that the whitened clutter fills, if not all n
    sines: np.ndarray | None = None  # (filters,): sin θ, for a line array

    def __post_init__(self) -> None:
        expect(self.frequencies, "frequencies", "f", None)
        expect(self.starts, "starts", "i", None)
        expect(self.whitener, "whitener", "c", None, len(self.whitener))
        expect(self.weights, "weights", "c", self.rank * len(self.frequencies), len(self.whitener))
        if self.sines is not None:
            expect(self.sines, "sines", "f", len(self.frequencies))
        expect(self.limits, "limits", "f", len(self.frequencies))
        starts = self.starts.tolist()
        if starts[:1] != [0] or starts[-1] != len(self.limits) or starts != sorted(set(starts)):
            raise ValueError("starts do not divide the filters among the cells")

    @property
    def rank(self) -> int:
        """The rows of weights that make one filter. Their shares are added."""
        return max(len(self.weights) // max(len(self.frequencies), 1), 1)


@dataclass(frozen=True, eq=False)
class Zone(Record):
    """A run of range bins whose clutter is alike, up to where the next zone starts."""

    first_bin: int
    shape: np.ndarray | None
    prior: np.ndarray | None
    filters: FilterBank | None = None


@dataclass(frozen=True, eq=False)
class FixedEchoes(Record):
    """The bins that hold land, a structure or a DC offset."""

    bins: np.ndarray  # rising bin numbers
    powers: np.ndarray  # of each one's echo in a sample, as a mean over the channels
    rephased: tuple[int, ...] = ()  # those of the bins whose echo has a new phase in each burst

    def __post_init__(self) -> None:
        expect(self.bins, "bins", "i", None)
        expect(self.powers, "powers", "f", len(self.bins))


@dataclass(frozen=True, eq=False)
class Calibration(Message):
    """What was learnt of a site. Its matrices are in the coordinates of `basis`."""

    kind = "calibration"

    design: Design
    basis: np.ndarray  # (N, n): orthogonal to the interference, n = N − q
    shape: np.ndarray | None  # (n, n): the normaliser's Σ₀
    prior: np.ndarray | None  # (n, n): Σ
    eta: float
    origin: str
    clutter: Clutter | None = None
    filters: FilterBank | None = None  # for a design that searches
    # Where the swath has several, theirs serve in place of the matrices and filters above.
    zones: tuple[Zone, ...] = ()
    jammers: tuple[float, ...] = ()  # steady tones that the shape suppresses, in cycles per pulse
    quiet: np.ndarray | None = None  # (C, C): several channels' noise and barrage jammers
    raw_prior: np.ndarray | None = None  # Σ of cells that are not normalised, if it was estimated
    # Whether its tests may be made in single precision. An older file's stay exactly as they were.
    single: bool = False
    # These are not in its clutter, and are taken out of the stream before it is normalised.
    fixed: FixedEchoes | None = None
    # Where the clutter is too short: the noise that the matrices and thresholds are fitted to.
    noise: Clutter | None = None
    # Tells a copy that has crossed a link from another calibration.
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calibration) and other.identity == self.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def but(self, **changes: Any) -> "Calibration":
        """Another calibration, with some fields changed."""
        return replace(self, **changes, identity=uuid.uuid4().hex)

    def __post_init__(self) -> None:
        length, rank = self.design.interference.shape
        size = length - rank
        expect(self.basis, "basis", "c", length, size)
        owners: tuple[Calibration | Zone, ...] = (self, *self.zones)
        for owner in owners:
            for name in ("shape", "prior"):
                if (matrix := getattr(owner, name)) is not None:
                    expect(matrix, name, "c", size, size)
            if owner.filters is not None:
                expect(owner.filters.whitener, "whitener", "c", size, size)
                expect(owner.filters.starts, "starts", "i", len(self.design.signals) + 1)
        if self.raw_prior is not None:
            expect(self.raw_prior, "raw_prior", "c", size, size)
        if self.quiet is not None:
            expect(self.quiet, "quiet", "c", *[self.design.n_channels] * 2)
        if (np.diff([zone.first_bin for zone in self.zones]) <= 0).any():
            raise ValueError("the zones are out of order")
        for name in ("clutter", "noise"):
            if (clutter := getattr(self, name)) is not None:
                expect(clutter.samples, name, "c", None, length, None)

    @property
    def fitted_to(self) -> Clutter | None:
        """The clutter, or the noise that stands in for it where it is too short."""
        return self.noise or self.clutter

    @property
    def n_bytes(self) -> int:
        """The size of the samples that it keeps."""
        return sum(kept.samples.nbytes for kept in (self.clutter, self.noise) if kept)

    def fixed_powers(self, stream: Stream) -> np.ndarray:
        """Return the power of the fixed echo that is taken out of each of a stream's bins.

        It is the power in a sample, as a mean over the channels and in the units of
        `Scores.echoes`. It is 0 in a bin from which nothing is taken.
        """
        powers = np.zeros(len(stream.bins))
        if self.fixed:
            _, here, there = np.intersect1d(stream.bins, self.fixed.bins, return_indices=True)
            powers[here] = self.fixed.powers[there]
        return powers

    @property
    def route(self) -> str:
        """The user's stages that its clutter has been through."""
        return self.clutter.route if self.clutter else ""

    def carrying(self, batches: Sequence[Any] = (), route: str = "") -> "Calibration":
        """The same calibration, with what some stages made of its clutter, or with nothing."""
        if self.clutter is None or not (route or self.route):
            return self
        snapshots = tuple(batch for batch in batches if isinstance(batch, Snapshots))
        windows = tuple(batch for batch in batches if isinstance(batch, Windows))
        clutter = replace(self.clutter, snapshots=snapshots, windows=windows, route=route)
        return replace(self, clutter=clutter)

    @property
    def by_zone(self) -> list["Calibration"]:
        """A calibration without zones for each zone."""
        return self._by_zone or [self]  # which, if kept, would keep its own clutter alive

    @functools.cached_property
    def _by_zone(self) -> list["Calibration"]:
        return [
            self.but(
                shape=zone.shape, prior=zone.prior, filters=zone.filters, zones=(), raw_prior=None
            )
            for zone in self.zones
        ]

    def divide(self, bins: np.ndarray) -> list[tuple["Calibration", slice]]:
        """Share out some rising bin numbers among the zones. Those that get none are left out."""
        inner = np.searchsorted(bins, [zone.first_bin for zone in self.zones[1:]]).tolist()
        pairs = zip(self.by_zone, itertools.pairwise([0, *inner, len(bins)]), strict=True)
        return [(own, slice(low, high)) for own, (low, high) in pairs if high > low]

    @property
    def jammed(self) -> bool:
        """Whether a cell's power may hold a jammer's."""
        return bool(self.jammers) or self.quiet is not None

    def unjammed_power(self, cells: np.ndarray) -> np.ndarray:
        """The mean power of cells (..., n), without that of the jammers."""
        if self.jammed:
            cells = cells @ self._clear_of_jammers
        return np.asarray(power(cells).mean(axis=-1))

    @functools.cached_property
    def _clear_of_jammers(self) -> np.ndarray:
        clear = complement(adjoint(self.basis) @ self.design.steering.vectors(self.jammers))
        if self.quiet is None:
            return clear.conj()
        cancelling = np.kron(canceller(self.quiet), np.eye(self.design.n_pulses))
        cancelling /= np.sqrt(
            power(cancelling).sum(axis=1).mean()
        )  # so the clutter keeps its power
        return np.asarray(clear.conj() @ (cancelling @ self.basis @ clear).T)

    @property
    def metric(self) -> np.ndarray | None:
        """The covariance in which a target's Doppler, power and bearing are measured."""
        return self.shape if self.design.normalisation == "whitened" else self.prior

    @functools.cached_property
    def scanner(self) -> Scanner | None:
        """For the bearings, if the channels are a line."""
        steering = self.design.steering
        return Scanner(steering, self.basis, self.metric) if steering.spacing else None

    @functools.cached_property
    def clutter_power(self) -> tuple[float, float] | None:
        """The mean of a cell's power as Levels give it, and the mean over the local median."""
        if (clutter := self.clutter) is None:
            return None
        step = max(clutter.samples.size // (4 * _SAMPLES_AT_ONCE), 1)
        cells = clutter.samples[::step].swapaxes(1, 2).astype(complex)
        powers = self.unjammed_power(
            cells @ self.basis.conj() if self.design.interference.size else cells
        )
        if self.design.policy.undoes_gains and clutter.gains is not None:
            powers /= clutter.gains[::step] ** 2
        usable = np.isfinite(powers) & ~np.isin(clutter.stream.bins, clutter.stream.excluded)
        zones = (powers[:, at][usable[:, at]] for _, at in self.divide(clutter.stream.bins))
        ratios = [own.mean() / np.median(own) for own in zones if len(own)]
        return (float(powers[usable].mean()), float(np.median(ratios))) if ratios else None

    @functools.cached_property
    def fingerprint(self) -> str:
        """Ties a threshold table to the subspaces, shape and prior that it was made with."""
        digest = hashlib.sha256(str(self.design.guard).encode())
        for matrix in (self.design.signals, self.basis, self.shape, self.prior):
            if matrix is not None:
                largest = np.abs(matrix).max()
                digest.update(
                    f"{largest:.4g}".encode() + (np.round(matrix / largest, 4) + 0j).tobytes()
                )
        return digest.hexdigest()[:12]
