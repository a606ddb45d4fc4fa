"""streamproc.statistic on one core, against batched NumPy and against the core's own peak."""

from pathlib import Path

import numpy as np

import streamproc
from common import medians, show, timed
from streamproc.arrays import complex_normal
from streamproc.kernels import lanes
from streamproc.kernels.swath import Tones, WhitenedSwath
from streamproc.model.geometry import lay_out
from streamproc.model.steering import Steering

DETECTORS = ("b-rao-i", "b-glrt-i", "b-2s-glrt-i", "glrt-i", "2s-glrt-i")
ETA = 40.0


def batched(
    name: str,
    cells: np.ndarray,
    scatter: np.ndarray,
    signal: np.ndarray,
    interference: np.ndarray,
    prior: np.ndarray,
) -> np.ndarray:
    """Cholesky, one solve, QR, in cache-sized pieces."""
    q, rank = interference.shape[1], interference.shape[1] + signal.shape[1]
    both, out = np.hstack([interference, signal]), []
    for at in range(0, len(cells), 1000):
        z, s = cells[at : at + 1000], scatter[at : at + 1000]
        root = np.linalg.cholesky(s + ETA * prior if name.startswith("b-") else s)
        columns = np.concatenate([np.broadcast_to(both, (len(z), *both.shape)), z], axis=2)
        r = np.linalg.qr(np.linalg.solve(root, columns), mode="r")[:, :, rank:]
        if "2s" in name:
            out.append((abs(r[:, q:rank]) ** 2).sum(axis=(1, 2)))
            continue
        x, y = (np.eye(z.shape[2]) + v.conj().mT @ v for v in (r[:, q:], r[:, rank:]))
        if "rao" in name:
            out.append(np.linalg.trace(np.linalg.inv(y) - np.linalg.inv(x)).real)
        else:
            out.append((np.linalg.det(x) / np.linalg.det(y)).real)
    return np.concatenate(out)


def literal_loop(
    cells: np.ndarray,
    scatter: np.ndarray,
    signal: np.ndarray,
    interference: np.ndarray,
    prior: np.ndarray,
) -> list[float]:
    """The paper's Rao statistic as printed, one test at a time."""

    def projector(a: np.ndarray) -> np.ndarray:
        return a @ np.linalg.inv(a.conj().T @ a) @ a.conj().T

    out = []
    for z, s in zip(cells, scatter, strict=True):
        values, vectors = np.linalg.eigh(s + ETA * prior)
        whitener = vectors / np.sqrt(values) @ vectors.conj().T
        z, blind = whitener @ z, np.eye(len(s)) - projector(whitener @ interference)
        energy = z.conj().T @ projector(blind @ whitener @ signal) @ z
        x = np.eye(z.shape[1]) + z.conj().T @ blind @ z
        out.append(np.trace(np.linalg.inv(x) @ energy @ np.linalg.inv(x - energy)).real)
    return out


def problem(n: int, tests: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(0)
    training = complex_normal(rng, tests, n, n + 2)
    cells, subspaces = complex_normal(rng, tests, n, 4), complex_normal(rng, n, 10)
    return cells, training @ training.conj().mT, subspaces[:, :7], subspaces[:, 7:], np.eye(n)


def compare(name: str, n: int, tests: int) -> float:
    arrays = problem(n, tests)

    def ours() -> np.ndarray:
        return streamproc.statistic(name, *arrays[:4], prior=arrays[4], eta=ETA)

    np.testing.assert_allclose(ours(), batched(name, *arrays), rtol=1e-8)
    fast, slow = (t / tests for t in medians(timed(ours), timed(lambda: batched(name, *arrays))))
    show(
        f"{name}, N={n}, K=4, p=7, q=3, against batched NumPy",
        slow / fast,
        f"{1e6 * fast:.2f} µs and {1e6 * slow:.1f} µs a test",
    )
    return fast


@lanes.kernel
def multiply_add(memory: np.ndarray, rounds: int) -> None:
    """Six chains of fused multiply-adds, with nothing to wait for and nothing to load."""
    factor = lanes.load_run(memory, 0)
    a, b, c, d, e, f = (
        factor + 1.0,
        factor + 2.0,
        factor + 3.0,
        factor + 4.0,
        factor + 5.0,
        factor + 6.0,
    )
    for _ in range(rounds):
        a, b, c = a * factor + factor, b * factor + factor, c * factor + factor
        d, e, f = d * factor + factor, e * factor + factor, f * factor + factor
    lanes.store_run(memory, lanes.LANES, a + b + c + d + e + f)


def operations(pulses: int = 10, k: int = 4, p: int = 7, q: int = 3) -> float:
    """Real operations in the Rao kernel: 8 for each complex multiply-add, the rest not counted."""
    n = pulses - q
    counts = [p + q] * (n - p) + [q] * p  # the entries of the basis that are neither 0 nor 1
    project = sum(counts) * (k + pulses + 1)  # Z, and the two sides of a triangle of M
    whiten = n**3 / 6 + k * n * (n - 1) / 2
    compare = (2 * n - p) * k * k / 2 + k**3 / 3 + 2 * p * k * (k - 1) + p * k / 2
    return 8 * (project + whiten + compare)


def stream_rate(n: int = 10, k: int = 4, n_training: int = 12, n_bins: int = 2048) -> float:
    """Real operations a second of the single-precision kernel, for ten tones along a swath."""
    layout = lay_out(np.arange(1, n_bins + 1), np.array([], int), k, n_training, 1)
    cells = complex_normal(np.random.default_rng(0), n_bins, n)
    training = layout.bins[:, :n_training]
    tones = Tones(Steering(n).vectors(np.arange(n) / n).T, np.eye(n), ETA)
    where = (np.arange(len(training)), layout.firsts, k)
    work = timed(lambda: WhitenedSwath(cells, training).score("rao", tones, *where))
    (seconds,) = medians(work, rounds=99)
    triangle = n * (n + 1) / 2
    shared = triangle * (1 + n_training + k) + n**3 / 6 + n * k * k / 2
    return 8 * len(training) * (shared + n * (triangle + n * k + k * k)) / seconds


def measure(scratch: Path, data: Path | None) -> None:
    rao = compare(DETECTORS[0], 10, 20_000)
    for name in DETECTORS[1:]:
        compare(name, 10, 20_000)
    compare(DETECTORS[0], 32, 20_000)
    few = problem(10, 1000)
    (literal,) = medians(timed(lambda: literal_loop(*few)))
    show(
        "b-rao-i, N=10, against the literal loop",
        literal / 1000 / rao,
        detail=f"{1e3 * literal:.0f} µs a test",
    )

    memory, rounds = np.full(2 * lanes.LANES, 0.5), 20_000_000
    (seconds,) = medians(timed(lambda: multiply_add(memory, rounds)))
    peak, reached = 2 * 6 * lanes.LANES * rounds / seconds, operations() / rao
    rate = stream_rate()
    detail = f"{rate / 1e9:.1f} of {2 * peak / 1e9:.1f} GFLOP/s"
    show("arithmetic rate of the chain's detector over the peak", rate / (2 * peak), detail)
    show(
        "arithmetic rate of b-rao-i over the core's peak",
        reached / peak,
        detail=f"{reached / 1e9:.1f} of {peak / 1e9:.1f} GFLOP/s",
    )
