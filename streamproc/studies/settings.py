"""The tables that a study's config has beside those of a chain."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WrapValidator, field_serializer, model_validator

from streamproc.arrays import Array
from streamproc.detection.choice import plugin_of
from streamproc.settings import Probability, Settings, one_of

_MOST_SNRS = 1000

Amplitudes = Literal["gaussian", "even", "rank-one"]
Decibels = Annotated[float, Field(ge=-150, le=150)]
Doppler = Annotated[
    float | Literal["inside", "outside"], WrapValidator(one_of("Hz, 'inside' or 'outside'"))
]


def several(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class StudySettings(Settings):
    """[study]"""

    detectors: Annotated[tuple[Any, ...], BeforeValidator(several)] = Field(
        min_length=1, description="by name; in Python, classes and instances too"
    )
    pfa: Probability = Field(default=1e-2, description="the design false-alarm rate of one test")
    pd: Probability = Field(default=0.8, description="the Pd for which the SNR needed is reported")
    thresholds: Literal["calibrated", "matched", "model"] = Field(
        default="calibrated",
        description="set on other clutter ('calibrated'), on the clutter that is counted "
        "('matched'), or by the null law ('model')",
    )
    trials: int = Field(default=10_000, ge=0, description="for each Pd; 0 measures only Pfa")
    null_trials: int | None = Field(
        default=None,
        ge=1,
        description="for a threshold, and again for the achieved Pfa; 100 / Pfa on the model, and "
        "every window on other sources",
    )
    fold: int | None = Field(
        default=None, ge=2, le=4096, description="lay one range bin out as this many, side by side"
    )
    seed: int = Field(default=0, ge=0)

    @field_serializer("detectors")
    def _as_names(self, detectors: tuple[Any, ...]) -> list[str]:
        return [plugin_of(given)[0] for given in detectors]


class Sweep(Settings):
    """Even steps in decibels."""

    first: Decibels = 0.0
    last: Decibels = 40.0
    step: float = Field(default=1.0, gt=0)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not 0 <= (self.last - self.first) / self.step < _MOST_SNRS:
            raise ValueError(f"should rise from first to last in under {_MOST_SNRS} steps")
        return self

    def values(self) -> Array:
        count = math.floor((self.last - self.first) / self.step + 1e-9) + 1
        return (self.first + self.step * np.arange(count)).round(9)


class InjectSettings(Settings):
    """[inject]"""

    snr_db: Sweep = Field(default=Sweep(), description="tr(AᴴΦᴴΣ⁻¹ΦA): first, last and step")
    scr_db: Sweep | None = Field(
        default=None, description="in its place: the target's power in a bin over the clutter's"
    )
    swerling: Literal[0, 1, 2, 3, 4] = Field(
        default=0, description="0 is steady; 1 and 3 fade between trials, 2 and 4 between frames"
    )
    wander_hz: float = Field(default=0.0, ge=0, description="how far its Doppler swings")
    wander_seconds: float = Field(default=6.0, gt=0, description="the period of that swing")
    inr_db: Decibels | None = Field(
        default=None, description="likewise for a jammer in model.interference"
    )
    amplitudes: Amplitudes = Field(default="gaussian", description="how A is drawn")
    doppler: Doppler = Field(
        default="inside",
        description="the target's, in Hz; or the hypothesis with the most clutter ('inside' its "
        "band) or the least ('outside')",
    )
    order: Literal["before", "after"] = Field(
        default="before", description="inject 'before' the normaliser, or 'after' as the paper does"
    )

    @property
    def measure(self) -> str:
        """What the target's strength is swept in."""
        return "SCR" if self.scr_db else "SNR"

    def levels(self) -> Array:
        return (self.scr_db or self.snr_db).values()


class ModelSource(Settings):
    """[source] with type = "model": independent trials of the paper's model."""

    covariance: Literal["drawn", "fixed"] = Field(
        default="drawn", description="each trial's R is 'drawn' from the prior, or 'fixed' at Σ"
    )
    prf: float = Field(default=1000.0, gt=0, description="gives the model's Hz their meaning")
