"""The scenes of the scoreboard, in two halves.

Constants are chosen on half 0, which has three of the real seas. Half 1 is published. It has all
six, and its own seeds, start times, Dopplers and lags.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scoring.scenes import Scene, built, short_range, sphere, swell, travelling
from seas import SERIES

DOUBTFUL = "Dartmouth #17, second bin"  # something may be afloat in it
_TUNING_SEAS = ("Dartmouth #269, high sea", "Dartmouth #17, first bin", "Grimsby #105, hh")
_PRFS = (20, 200, 1000, 5000)
Sea = Callable[[int, float], Scene]  # of so many bins and seconds


class Case(NamedTuple):
    row: str  # of the scoreboard
    scene: Callable[[], Scene]


def real_seas(half: int) -> list[str]:
    return list(SERIES if half else _TUNING_SEAS)


def _real(data: Path, name: str, seed: int, n_bins: int, seconds: float) -> Scene:
    whole = built(data, name, n_bins, seed)
    return replace(whole, samples=whole.samples[: int(seconds * whole.prf)])


def _sidelobes(sea: Sea, rng: np.random.Generator, decibels: float) -> Scene:
    target = {"bin": rng.uniform(8, 24), "doppler_hz": rng.uniform(-450, 450), "snr_db": decibels}
    target |= {"swerling": 0, "start": rng.uniform(8, 12), "stop": 22}
    return sea(32, 30).with_targets([target], 0, "sinc")


def _fast(sea: Sea, rng: np.random.Generator) -> Scene:
    scene, start = replace(sea(128, 20), range_step=rng.uniform(0.25, 0.8)), rng.uniform(8, 10)
    target = {"bin": 126, "course": [(0, scene.hertz(20))], "snr_db": 20, "swerling": 0}
    return scene.with_targets([target | {"start": start, "stop": start + 6}], 0)


def _turning(sea: Sea, rng: np.random.Generator) -> Scene:
    scene = replace(sea(64, 30), range_step=rng.uniform(2, 6))
    hertz, turn = rng.choice([-1, 1]) * rng.uniform(200, 400), rng.uniform(16, 19)
    target = {"bin": 32, "course": [(turn, hertz), (turn + 2, -hertz)], "snr_db": 20, "start": 10}
    return scene.with_targets([target | {"swerling": 0}], 0)


def _aliased(sea: Sea, rng: np.random.Generator) -> Scene:
    scene = sea(32, 40)
    hertz = scene.prf + centre_hz(scene) + rng.uniform(-20, 20)
    target = {"bin": 31, "course": [(0, hertz)], "snr_db": 10, "swerling": 1, "start": 12}
    return scene.with_targets([target | {"stop": 36}], rng.integers(99))


def _mirrored(sea: Sea, rng: np.random.Generator) -> Scene:
    target = {"bin": rng.uniform(8, 24), "doppler_hz": rng.uniform(150, 400), "snr_db": 30}
    scene = sea(32, 30).with_targets([target | {"swerling": 3, "start": 10}], rng.integers(99))
    return replace(scene, samples=scene.samples + 0.04 * scene.samples.conj())


def _at_rest(sea: Sea, rng: np.random.Generator) -> Scene:
    target = {"bin": rng.uniform(8, 24), "snr_db": 25, "swerling": 0, "start": 12, "stop": 22}
    return sea(32, 30).with_targets([target], 0)


def _broad(sea: Sea, rng: np.random.Generator) -> Scene:
    course = [(0, rng.choice([-1, 1]) * rng.uniform(250, 450))]
    target = {"bin": 15, "extent": 3, "course": course, "snr_db": 5, "start": 10}
    return sea(32, 30).with_targets([target], rng.integers(99))


def _long(sea: Sea, rng: np.random.Generator) -> Scene:
    target = {"bin": 20, "extent": rng.integers(8, 17), "course": [(0, rng.uniform(-300, 300))]}
    target |= {"snr_db": rng.uniform(0, 15), "swerling": 1, "start": 10}
    return sea(64, 25).with_targets([target], rng.integers(99))


def _from_the_start(sea: Sea, rng: np.random.Generator) -> Scene:
    """Two fading boats that cross, one of them long, and a float."""
    fading = {"swerling": 1, "snr_db": 5}
    targets = [
        {"bin": 22, "course": [(0, rng.uniform(250, 450))], "extent": 4, **fading},
        {"bin": 12, "course": [(5, rng.uniform(-100, 0)), (25, rng.uniform(-450, -250))], **fading},
        {"bin": rng.uniform(3, 6), "bob_hz": 25, **fading},
    ]
    return sea(32, 40).with_targets(targets, rng.integers(99))


def _at_prf(prf: float, seed: int) -> Scene:
    """A clear boat that comes later, and a faint one that is there throughout."""
    rng, scale = np.random.default_rng(seed), min(prf / 1000, 1)
    seconds = 30 / scale**0.5
    clear = {"bin": 20, "snr_db": 15, "course": [(0, scale * rng.uniform(-60, 60))]}
    faint = {"bin": 8, "snr_db": -10, "course": [(0, scale * rng.uniform(-250, -120))]}
    slow = {"swerling": 1, "fade_hz": scale}
    scene = replace(swell(32, seconds, seed, prf), range_step=15 / scale**0.5)
    return scene.with_targets([clear | slow | {"start": seconds / 3}, faint | slow], seed)


def centre_hz(scene: Scene) -> float:
    """The sea's mean Doppler."""
    return float(np.angle(np.vdot(scene.samples[:-1], scene.samples[1:])) / (2 * np.pi) * scene.prf)


CLEAR = {
    **{f"sidelobes at {db} dB": partial(_sidelobes, decibels=db) for db in (20, 40, 60)},
    "20 bins a second": _fast,
    "turns back in 2 s": _turning,
    "aliased into the clutter": _aliased,
    "with a mirror image": _mirrored,
    "at rest for 10 s": _at_rest,
    "broad, and new in every frame": _broad,
    "8 to 16 bins long": _long,
    "three, from the first pulse": _from_the_start,
}


def _clear(row: str, sea: Sea, seed: int) -> Scene:
    scene = CLEAR[row](sea, np.random.default_rng([seed, len(row)]))
    return scene.told(source__carrier=None) if seed % 3 == 2 else scene


def _live(make: Callable[[], Scene]) -> Scene:
    """A live chain warms up on its first 10 s, and then equals this replay."""
    return make().told(calibration__seconds=10)


def _offset(make: Callable[[], Scene]) -> Scene:
    """As a live stream has it, with no correction."""
    return replace(scene := make(), samples=scene.samples + 10)


def _tank(data: Path, variant: int, skipped: int) -> Scene:
    """From some pulse on: raw or corrected, and as it is or with I and Q swapped."""
    scene = short_range(data, "tank")
    samples, (truth,) = scene.samples[skipped:], scene.truths
    truths = (truth._replace(seconds=truth.seconds - skipped / scene.prf),)
    scene = replace(scene, samples=samples.conj() if variant > 1 else samples, truths=truths)
    return scene.told(source__correction=("robust", "raw")[variant % 2])


def _person(data: Path, name: str, correction: str) -> Scene:
    return short_range(data, name).told(source__correction=correction)


def _reversing(sea: Sea, seed: int) -> Scene:
    """A fading boat that slowly goes astern, with a Doppler near the edge of the band."""
    rng = np.random.default_rng(seed)
    hertz = rng.choice([-1, 1]) * rng.uniform(360, 440)
    turn = rng.uniform(23, 27)
    target = {"bin": 24, "course": [(turn, hertz), (turn + 15, -hertz)], "snr_db": 5, "swerling": 1}
    return sea(48, 60).with_targets([target], seed)


def _braking(sea: Sea, seed: int) -> Scene:
    """A fading boat whose Doppler is over the PRF, until it turns back within 2 s."""
    rng = np.random.default_rng(seed)
    turn = rng.uniform(9, 12)
    course = [(turn, rng.uniform(1100, 1300)), (turn + 2, rng.uniform(-350, -250))]
    target = {"bin": 36, "course": course, "snr_db": 5, "swerling": 1}
    return sea(48, 30).with_targets([target], seed)


def _folding(data: Path | None, half: int) -> Iterator[Case]:
    """Each boat comes twice on the swell, and on two real seas."""
    seeds = itertools.count(1000 + 100 * half)
    names = [name for name in real_seas(half) if name != DOUBTFUL] if data else []
    turns = itertools.cycle(names)
    for row, boat in {"goes astern in 15 s": _reversing, "brakes through a fold": _braking}.items():
        for name in [*itertools.islice(turns, 2), None, None]:
            seed = next(seeds)
            sea = partial(_real, data, name, seed) if name else partial(swell, seed=seed)
            yield Case(row, partial(boat, sea, seed))


def with_targets(data: Path | None, half: int) -> Iterator[Case]:
    """Give the scenes of the part `targets`."""
    yield from _clear_and_recorded(data, half)
    yield from _folding(data, half)


def _clear_and_recorded(data: Path | None, half: int) -> Iterator[Case]:
    """Each clear target comes on three real seas and the swell. A third have no carrier given."""
    seeds = iter(range(100 * half, 100 * half + 100))
    names = [name for name in real_seas(half) if name != DOUBTFUL] if data else []
    turns = itertools.cycle(names)
    for row in CLEAR:
        for name in [*itertools.islice(turns, 3), None]:
            seed = next(seeds)
            sea = partial(_real, data, name, seed) if name else partial(swell, seed=seed)
            yield Case(row, partial(_clear, row, sea, seed))
    for prf in _PRFS:
        for _ in range(2):
            yield Case(f"two boats at a PRF of {prf:,} Hz", partial(_at_prf, prf, next(seeds)))
    if not data:
        return
    for start in range(4 * half, 80, 9):
        whole = partial(sphere, data, 14, start, start)
        yield Case("the sphere, replayed", whole)
        yield Case("the sphere, live", partial(_live, whole))
        yield Case("the sphere in two bins", partial(sphere, data, 2, start, start))
        yield Case("the sphere, 8 dB weaker", partial(whole, share=0.4))
        if start % 4 == 0:
            yield Case("the sphere, under a DC offset of 20 dB", partial(_offset, whole))
    for variant in range(4):
        yield Case("tank.npz", partial(_tank, data, variant, 40 * variant + 20 * (1 - half)))
    for name in ("seated", "walker101"):
        for correction in ("robust", "raw"):
            yield Case(f"{name}.npz", partial(_person, data, name, correction))


def _without_carrier(make: Callable[[], Scene]) -> Scene:
    return make().told(source__carrier=None)


def _jumping(seed: int) -> Scene:
    scene = swell(32, 120, seed)
    times = np.arange(len(scene.samples)) / scene.prf
    hertz = np.random.default_rng(seed).uniform(-150, 150, 6)[(times // 20).astype(int)]
    return replace(scene, samples=scene.samples * np.exp(2j * np.pi * hertz * times)[:, None])


def _uneven(sea: Sea, seed: int, steep: bool, stepped: bool) -> Scene:
    """A sea over receiver noise, with a steep range law, a step of gain in range, or both.

    The steep sea falls as 1/R³ from two to four range steps out. The gain raises the noise too.
    """
    rng = np.random.default_rng(seed)
    scene = sea(32, 40)
    bins = np.arange(scene.samples.shape[1])
    nearest = rng.uniform(2, 4)
    first_raised = rng.integers(12, 25)
    gain_db = rng.uniform(12, 20)
    clutter_db = np.full(len(bins), 30.0)
    if steep:
        clutter_db -= 30 * np.log10(1 + bins / nearest)
    noise = rng.standard_normal((*scene.samples.shape, 2)) @ [1, 1j] / np.sqrt(2)
    samples = scene.samples * 10 ** (clutter_db / 20) + noise
    if stepped:
        samples[:, first_raised:] *= 10 ** (gain_db / 20)
    return replace(scene, samples=samples.astype(np.complex64))


def _uneven_seas(data: Path | None, half: int) -> Iterator[Case]:
    shapes = {
        "a steep range law": partial(_uneven, steep=True, stepped=False),
        "a step of gain": partial(_uneven, steep=False, stepped=True),
        "a steep range law and a step of gain": partial(_uneven, steep=True, stepped=True),
    }
    seeds = itertools.count(3000 + 100 * half)
    names = [name for name in real_seas(half) if name != DOUBTFUL] if data else []
    turns = itertools.cycle(names)
    for shape, make in shapes.items():
        for name in [None, None, *itertools.islice(turns, 2)]:
            seed = next(seeds)
            sea = partial(_real, data, name, seed) if name else partial(swell, seed=seed)
            yield Case(f"{'real sea' if name else 'swell'} with {shape}", partial(make, sea, seed))


def empty(data: Path | None, half: int) -> Iterator[Case]:
    """Give the scenes of the part `empty`."""
    yield from _even_seas(data, half)
    yield from _uneven_seas(data, half)


def _even_seas(data: Path | None, half: int) -> Iterator[Case]:
    for seed in range(10 * half, 10 * half + 2):
        yield Case("swell, and a coast", partial(swell, 48, 60, seed, land="31-48"))
        yield Case("swell 6 Hz wide", partial(swell, 14, 120, seed, width_hz=6, doppler_hz=10))
        yield Case("swell whose Doppler jumps", partial(_jumping, seed))
        for prf in _PRFS:
            yield Case(
                "swell at PRFs of 20 to 5,000 Hz",
                partial(swell, 14, 120 * (1000 / prf) ** 0.5, seed, prf),
            )
    for name in real_seas(half) if data else ():
        aside = ", second bin of #17" * (name == DOUBTFUL)
        for backwards in (False, True):
            swath = partial(built, data, name, (32, 14)[backwards != half], half, backwards)
            yield Case(f"real seas, in both orders{aside}", partial(_live, swath))
        for lag, start in [(1.25, 0), (0.6, 9)] if half else [(1.0, 5), (1.6, 0)]:
            waves = partial(travelling, data, name, 24, lag, start + 25 * ("Dart" in name))
            told = partial(_without_carrier, waves) if start else waves
            yield Case(f"real seas, with travelling waves{aside}", told)
