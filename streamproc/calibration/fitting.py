"""Learning a site from its clutter: the shape matrix, the prior and its weight."""

import dataclasses

import numpy as np

from streamproc.arrays import Array, adjoint, power
from streamproc.calibration.jammers import find_jammers, quiet_of
from streamproc.calibration.sampling import refusing_singular, usable_snapshots
from streamproc.calibration.seams import with_matched_filters
from streamproc.detection.cells import Hypotheses, StreamTests
from streamproc.detection.clutter import clutter_windows
from streamproc.errors import StreamprocError
from streamproc.kernels.filters import Filters
from streamproc.model import covariance, subspaces
from streamproc.model.messages.calibration import Calibration, Clutter, FilterBank, Zone
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Design
from streamproc.model.settings import ModelSettings
from streamproc.model.steering import Steering

_MAX_WINDOWS = 4_000
_AUTOREGRESSIVE_STEPS = 5  # of Tyler's iteration, which then moves by less than its own error
_STRONGEST = 0.99  # the quantile of the texture at which a cell stops counting for more
# Of the sea's power. A transmitter's sidebands lie under it and drift, so no filter looks so deep.
_LOADING = 2e-3
_LIKENESS = 0.93  # |cos|² between neighbouring filters
# A cell does not train if a filter's share of it is this rare in the sea, or this large.
_SUSPECT_RARITY, _SUSPECT_SHARE = 1e-3, 0.85


def needs_clutter(model: ModelSettings, design: Design) -> bool:
    """Whether anything but the thresholds has to be estimated."""
    fitted = model.prior in ("scm", "tyler") or isinstance(model.eta, str)
    return design.covariance and (design.normalisation == "whitened" or fitted)


def given(model: ModelSettings, design: Design, basis: Array) -> tuple[Array | None, Array | None]:
    """The shape and the prior, where the settings fix them."""
    shape = np.eye(basis.shape[1], dtype=complex) if design.normalisation == "power" else None
    prior = model.given_prior(design.steering)
    return shape, None if prior is None else adjoint(basis) @ prior @ basis


def estimate(
    calibration: Calibration, model: ModelSettings, clutter: Clutter, starts: list[int]
) -> Calibration:
    """The same design and η on other clutter, with zones that start at some of its bins."""
    design, basis = calibration.design, calibration.basis

    def matrices(part: Clutter) -> tuple[Array | None, Array]:
        shape, prior = given(model, design, basis)
        if design.normalisation == "whitened":
            shape = _shape(usable_snapshots(part, basis, None), design)
        if prior is None:
            prior = _prior(usable_snapshots(part, basis, shape), model, design)
        np.linalg.cholesky(prior)
        return shape, prior

    with refusing_singular(calibration.origin):
        shape, prior = matrices(clutter)
        parts = clutter.parts(starts) if starts[1:] else ()
        zones = tuple(Zone(int(part.stream.bins[0]), *matrices(part)) for part in parts)
        quiet = quiet_of(clutter, design.steering) if design.n_channels > 1 else None
        raw_prior = None
        if design.gives_amplitudes and model.prior in ("scm", "tyler"):
            raw_prior = _prior(usable_snapshots(clutter, basis, None), model, design)
    learnt = prior if shape is None or design.normalisation != "whitened" else shape
    jammers = (
        find_jammers(learnt, basis, design.steering) if len(learnt) > 2 * design.n_channels else ()
    )
    made = calibration.but(
        shape=shape, prior=prior, raw_prior=raw_prior, clutter=clutter, noise=None, zones=zones
    )
    return for_design(made.but(jammers=jammers, quiet=quiet), design)


def _prior(cells: Array, model: ModelSettings, design: Design) -> Array:
    mean = covariance.estimator_for(design.steering, cells)
    return covariance.tyler(cells, estimate=mean) if model.prior == "tyler" else mean(cells)


def _shape(cells: Array, design: Design) -> Array:
    mean = covariance.estimator_for(design.steering, cells)
    if mean is covariance.sample_covariance:
        return covariance.tyler(cells, design.policy.tolerance)
    return covariance.tyler(cells, max_steps=_AUTOREGRESSIVE_STEPS, estimate=mean)


def for_design(calibration: Calibration, design: Design) -> Calibration:
    """The same shape, prior and clutter, serving other signals, with the filters of a search."""
    clutter = calibration.fitted_to
    basis = calibration.basis
    if not design.search or clutter is None:
        named = dataclasses.replace(design, search=False)
        return calibration.but(design=named, filters=None, zones=(), fixed=None)
    starts = np.searchsorted(clutter.stream.bins, [zone.first_bin for zone in calibration.zones])
    with refusing_singular(calibration.origin):
        zones = tuple(
            dataclasses.replace(zone, filters=_filter_bank(part, design, basis, zone.shape))
            for zone, part in zip(calibration.zones, clutter.parts(starts.tolist()), strict=True)
        )
        zones = with_matched_filters(zones, clutter, basis)
        filters = _filter_bank(clutter, design, basis, calibration.shape)
    return calibration.but(design=design, filters=filters, zones=zones, single=True)


def _filter_bank(clutter: Clutter, design: Design, basis: Array, shape: Array | None) -> FilterBank:
    cells = usable_snapshots(clutter, basis, None)
    if shape is None or design.normalisation != "whitened":
        shape = _shape(cells, design)
    steering = design.steering
    whitener, filled = _filter_whitener(cells, shape, steering, basis)
    centres = design.dopplers / clutter.stream.prf
    frequencies, starts, weights, sines = steering.filters(basis, whitener, _LIKENESS, centres)
    shares = Filters(weights, whitener, steering.rank).shares(
        cells, np.arange(len(frequencies) + 1)
    )
    rarity = _SUSPECT_RARITY * steering.rank / steering.n_channels  # an array has more filters
    # A limit lies between two cells' shares, so that rounding puts neither across it.
    rank = min(int(len(shares) * (1 - rarity)), len(shares) - 1)
    ranked = np.partition(np.ascontiguousarray(shares.T), rank, axis=1)
    limits = (ranked[:, :rank].max(axis=1) + ranked[:, rank].astype(float)) / 2
    least = 1 - (10 * rarity) ** (1 / (len(whitener) - 1))  # of noise, less rarely
    limits = limits.clip(least, max(_SUSPECT_SHARE, least))
    return FilterBank(frequencies, starts, whitener, weights, limits, filled, sines)


def _filter_whitener(
    cells: Array, shape: Array, steering: Steering, basis: Array
) -> tuple[Array, float]:
    """It is diagonally loaded. Also returns the dimensions that the whitened clutter fills.

    Filters have to reject the spikes above all, so here a cell counts by its power. Sidebands
    come from where their echoes do, so the loading is white in Doppler alone.
    """
    textures = power(cells @ covariance.whitener_of(shape).T).mean(axis=1)
    weights = np.minimum(np.quantile(textures, _STRONGEST) / textures, 1)
    spread = covariance.estimator_for(steering, cells)(cells * np.sqrt(weights)[:, None])
    channels = steering.lags(basis @ spread @ adjoint(basis))[:, :, 0] * steering.n_channels
    white = np.kron(channels / len(spread), np.eye(steering.n_pulses))
    loaded = spread + _LOADING * adjoint(basis) @ white @ basis
    return covariance.whitener_of(loaded), float(np.trace(np.linalg.solve(loaded, spread)).real)


def fit_eta(calibration: Calibration, method: str) -> float:
    """The η that best explains the windows' training and test cells together ('likelihood'), or
    that best predicts each window's held-out test cells from its training cells."""
    design, clutter = calibration.design, calibration.clutter
    assert clutter is not None
    every = max(clutter.samples[:, 0].size // _MAX_WINDOWS, 1)
    bank, batches = (
        Hypotheses(design.signals, None, None, calibration.basis),
        clutter_windows(calibration),
    )
    eigenvalues = []
    for zone, at in Setup(clutter.stream, calibration).zones:
        prior = zone.calibration.prior
        assert prior is not None
        for batch in batches:
            plain = dataclasses.replace(batch.only(at), weights=None)
            tests = StreamTests.of_windows(plain, zone, bank)
            tests = tests.select(slice(None, None, every))
            scatter = tests.training @ adjoint(tests.training)
            pair = np.stack([scatter, scatter + tests.cells @ adjoint(tests.cells)])
            eigenvalues.append(covariance.relative_eigenvalues(pair, prior))
    training, both = np.concatenate(eigenvalues, axis=1)
    if not len(training):
        raise StreamprocError("The clutter has no whole window from which to fit eta.")
    rank = design.interference.shape[1]

    def merit(eta: float) -> float:
        joint = covariance.log_evidence(both, design.n_training + design.n_cells, eta, rank)
        if method == "likelihood":
            return joint
        return joint - covariance.log_evidence(training, design.n_training, eta, rank)

    return max(covariance.eta_candidates(design.length), key=merit)


def check_fits(calibration: Calibration, name: str, model: ModelSettings, wanted: Design) -> None:
    """Refuse a stored calibration that was made for other settings."""
    made = calibration.design
    pairs = {
        f"model.{key}": (getattr(made, key), getattr(wanted, key))
        for key in ("n_pulses", "n_cells", "n_training", "guard")
    }
    for key in ("n_channels", "element_spacing", "channel_delays"):
        pairs[f"source.{key}"] = getattr(made, key), getattr(wanted, key)
    pairs["normalise.method"] = made.normalisation, wanted.normalisation
    pairs["training.estimator"] = made.estimator, wanted.estimator
    if isinstance(model.eta, float):
        pairs["model.eta"] = calibration.eta, model.eta
    problems = [
        f"{key}={was} (this run has {now})" for key, (was, now) in pairs.items() if was != now
    ]
    if not problems and not subspaces.same_span(made.interference, wanted.interference):
        problems.append(f"another model.interference, of rank {made.interference.shape[1]}")
    if wanted.covariance and calibration.prior is None:
        problems.append("a detector that needs no covariance")
    if not problems and (prior := model.given_prior(wanted.steering)) is not None:
        reduced = adjoint(calibration.basis) @ prior @ calibration.basis
        if calibration.prior is not None and not np.allclose(
            reduced, calibration.prior, atol=1e-9 * abs(prior).max()
        ):
            problems.append("another model.prior")
    if problems:
        raise StreamprocError(
            f"{name} was made for {', '.join(problems)}. Use the same settings with --set, or "
            "calibrate again with this run's."
        )
