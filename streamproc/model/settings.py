"""The [model] table of a config: the sizes, subspaces and prior that all stages share."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, WrapValidator, model_validator

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model import covariance, subspaces
from streamproc.model.geometry import window_firsts
from streamproc.model.matrices import read_matrix
from streamproc.model.messages.stream import Design, Estimator, Normalisation, Stream
from streamproc.model.steering import Steering
from streamproc.settings import File, Settings, listed, name_or_file, one_of

Frequencies = Annotated[tuple[float, ...], BeforeValidator(listed)]
Subspace = Annotated[
    Frequencies | File, WrapValidator(one_of("a list of frequencies in Hz, or a matrix file"))
]
Eta = Annotated[
    float | Literal["likelihood", "cross-validation"],
    WrapValidator(one_of("a number, 'likelihood' or 'cross-validation'")),
]


Prior = Annotated[
    Literal["scm", "tyler", "exponential"] | File,
    BeforeValidator(name_or_file("scm", "tyler", "exponential")),
]


_MOST_FREQUENCIES = 4096
_MOST_WITH_COVARIANCE = 256  # samples in a cell
# Up to here a covariance costs little, and is learnt in case a swap should need it.
_PULSES_WITH_CHEAP_COVARIANCE = 32


class DesignNeeds(NamedTuple):
    """What a chain's stages ask of its design."""

    normalisation: Normalisation = "whitened"
    estimator: Estimator = "scm"
    search: bool = False
    covariance: bool = True
    dopplers: bool = True
    windows: bool = True  # of several bins; a long look is of one
    amplitudes: bool = False  # as in Design


class ModelSettings(Settings):
    search: bool | None = Field(
        default=None,
        description="test every Doppler and extent; yes unless the tests are named",
    )
    n_pulses: int = Field(default=10, ge=1, le=1024, description="N: pulses in a frame")
    n_cells: int | None = Field(
        default=None,
        ge=1,
        le=256,
        description="K: bins in a window; 4, or 1 when there are under 8 bins",
    )
    n_training: int = Field(default=12, ge=0, le=1024, description="L: training cells")
    guard: int = Field(
        default=1,
        ge=0,
        le=1024,
        description="bins on each side that do not train a window; more behind [compress]",
    )
    dopplers: Frequencies | None = Field(
        default=None,
        description="the bank, in Hz: shifts of the signal",
    )
    signal: Subspace | None = Field(
        default=None, description="Φ: frequencies in Hz, or a matrix file"
    )
    interference: Subspace = Field(default=(), description="Υ: likewise")
    eta: Eta | None = Field(
        default=None,
        description="η: a number, 'likelihood' or 'cross-validation'; N + 4 if not given",
    )
    prior: Prior = Field(
        default="scm", description="Σ: 'scm', 'tyler', 'exponential' or a matrix file"
    )
    sigma2: float = Field(default=1.0, gt=0, description="σ² of the exponential prior, σ² ρ^|i−j|")
    rho: float = Field(default=0.9, description="its ρ")

    @model_validator(mode="after")
    def _proper_prior(self) -> Self:
        if isinstance(self.eta, float) and self.eta < self.n_pulses:
            raise ValueError(
                f"eta = {self.eta:g} is under n_pulses = {self.n_pulses}, so the prior is not a "
                "distribution. Raise eta."
            )
        if abs(self.rho) >= 1:
            raise ValueError(
                f"rho = {self.rho:g} makes a prior that is not positive definite. Use |rho| < 1."
            )
        if self.dopplers == () or self.signal == ():
            raise ValueError("dopplers and signal cannot be empty. Leave them out for the default.")
        for name in ("dopplers", "signal", "interference"):
            if isinstance(given := getattr(self, name), tuple) and len(given) > _MOST_FREQUENCIES:
                raise ValueError(
                    f"{name} has {len(given):,} frequencies, past the limit of "
                    f"{_MOST_FREQUENCIES:,}"
                )
        return self

    @property
    def named(self) -> list[str]:
        """The keys with which the user has said what tests to make."""
        return [key for key in ("dopplers", "signal", "n_cells") if getattr(self, key) is not None]

    def fixed_eta(self, length: int) -> float:
        """η for cells of some length, where it is not to be fitted."""
        return self.eta if isinstance(self.eta, float) else length + 4.0

    def given_prior(self, steering: Steering) -> Array | None:
        """Σ, where it is not to be estimated from clutter."""
        if self.prior == "exponential":
            one = covariance.exponential(self.n_pulses, self.sigma2, self.rho)
            return np.kron(np.eye(steering.n_channels), one)
        if not isinstance(self.prior, Path):
            return None
        prior = read_matrix(self.prior)
        if prior.shape != (steering.length,) * 2:
            raise StreamprocError(
                f"The prior in {self.prior} is {prior.shape[0]} × {prior.shape[1]}, and must be "
                f"N × N with model.n_pulses = {self.n_pulses}{_in_each(steering)}."
            )
        covariance.check_positive_definite(prior, f"The prior in {self.prior}")
        return prior

    def columns(self, subspace: tuple[float, ...] | Path, stream: Stream) -> Array:
        """A subspace as a matrix. A frequency is named in every channel."""
        steering = stream.steering(self.n_pulses)
        if not isinstance(subspace, Path):
            return steering.vectors(np.array(subspace) / stream.prf)
        matrix = read_matrix(subspace)
        if len(matrix) != steering.length:
            raise StreamprocError(
                f"{subspace} has {len(matrix)} rows, and a subspace needs one for each of the "
                f"{self.n_pulses} pulses{_in_each(steering)}. Transpose it, or set model.n_pulses."
            )
        return matrix

    def _check_sizes(self, stream: Stream, needs: DesignNeeds) -> None:
        steering = stream.steering(self.n_pulses)
        if stream.element_spacing and stream.n_channels == 1:
            raise StreamprocError(
                f"source.element_spacing is for several channels, and {stream.name} gives one. "
                "Name the axis of the channels with --axes, or set source.n_channels."
            )
        if steering.length > _MOST_WITH_COVARIANCE and stream.n_channels > 1:
            raise StreamprocError(
                f"{stream.n_channels} channels of {self.n_pulses} pulses make cells of "
                f"{steering.length:,} samples, past the limit of {_MOST_WITH_COVARIANCE}. Lower "
                "model.n_pulses, or check which axis holds the channels."
            )
        if steering.length > _MOST_WITH_COVARIANCE and needs.covariance:
            raise StreamprocError(
                f"model.n_pulses = {self.n_pulses}: a detector that needs a covariance takes at "
                f"most {_MOST_WITH_COVARIANCE}. Lower it, or use one such as os-cfar."
            )
        if isinstance(self.eta, float) and self.eta < steering.length:
            raise StreamprocError(
                f"model.eta = {self.eta:g} is under the {steering.length} samples of a cell of "
                f"{stream.n_channels} channels, so the prior is not a distribution. Raise it."
            )

    def design(self, stream: Stream, needs: DesignNeeds) -> Design:
        """These settings worked out for a stream, and checked."""
        self._check_sizes(stream, needs)
        if needs.search and (self.dopplers or self.signal):
            return self.model_copy(update={"dopplers": None, "signal": None}).design(stream, needs)
        signal = self.columns(self.signal or (0.0,), stream)
        interference = self.columns(self.interference, stream)
        steering = stream.steering(self.n_pulses)
        length, n_channels = steering.length, steering.n_channels
        subspaces.check_ranks(length, signal.shape[1], interference.shape[1])
        if length - interference.shape[1] == 1 and needs.normalisation != "none":
            raise StreamprocError(
                "With N − q = 1, normalising would leave nothing of a cell to test. Raise "
                "model.n_pulses, or set normalise.method = 'none'."
            )
        shifts = np.array(self.dopplers or [0.0])
        if self.dopplers is None and self.signal is None and needs.dopplers:
            shifts = steering.doppler_cells().round(12) * stream.prf
            # The default bank leaves out what the interference hides; an explicit one is refused.
            tones = steering.signals(shifts / stream.prf)
            visible = [subspaces.independent(np.column_stack([t, interference])) for t in tones]
            shifts = shifts[visible] if any(visible) else shifts
        signals = steering.shifts(shifts / stream.prf).T[:, :, None] * signal
        for hypothesis in signals if needs.dopplers else ():
            subspaces.check_subspaces(hypothesis, interference)

        if isinstance(self.signal, Path) or not needs.dopplers:
            dopplers = shifts if self.dopplers else shifts * np.nan
        else:
            dopplers = shifts + np.mean(self.signal or 0.0)
        has_room = len(stream.bins) >= 8 and len(window_firsts(stream.bins, 4)) > 0
        n_cells = self.n_cells or (4 if has_room and needs.dopplers and needs.windows else 1)
        learns = needs.covariance or length <= _PULSES_WITH_CHEAP_COVARIANCE or n_channels > 1
        # In under three dimensions, tones are too alike to search among.
        searches = (
            needs.search and needs.dopplers and length - interference.shape[1] > 2 * n_channels
        )
        return Design(
            n_cells,
            self.n_training,
            self.guard if "guard" in self.model_fields_set else max(self.guard, stream.spread),
            needs.normalisation,
            needs.estimator,
            signals,
            dopplers.round(9),
            interference,
            search=searches and learns,
            covariance=learns,
            gives_amplitudes=needs.amplitudes,
            n_channels=n_channels,
            element_spacing=steering.spacing,
            channel_delays=steering.delays,
        )


def _in_each(steering: Steering) -> str:
    return f" in each of {steering.n_channels} channels" * (steering.n_channels > 1)
