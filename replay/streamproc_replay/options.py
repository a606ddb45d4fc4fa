"""What a user can say about a recording that its file does not."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streamproc.model.scanning import Scanning
from streamproc.settings import ElementSpacing, Latitude, Longitude, Time, site_of

MAX_RANGE_BINS = 1 << 16
MAX_CHANNELS = 128

# NumPy's names and the usual ones of radios, as SigMF spells them.
_ITEM_TYPES = {
    "ci8": "int8 cs8 sc8",
    "cu8": "uint8",
    "ci16": "int16 cs16 sc16",
    "cu16": "uint16",
    "ci32": "int32 cs32 sc32",
    "cu32": "uint32",
    "cf32": "float32 complex64 fc32",
    "cf64": "float64 complex128 fc64",
}


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


CorrectionKind = Annotated[Literal["robust", "auto", "pooled", "raw"], BeforeValidator(_lower)]


def _parse_pols(value: Any) -> str:
    parts = value.replace(",", " ").split() if isinstance(value, str) else value
    pols = [str(part).lower() for part in parts] if isinstance(parts, list | tuple) else []
    if not pols or not set(pols) <= {"hh", "hv", "vh", "vv"} or len(set(pols)) < len(pols):
        raise ValueError("should be 'hh', 'hv', 'vh' or 'vv', or several of them as hh,vv")
    return ",".join(pols)


def _parse_channels(value: Any) -> Any:
    parts = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or sorted(map(str, parts)) != ["0", "1", "2", "3"]:
        raise ValueError("give like I, like Q, cross I and cross Q, counted from 0, as 2,3,0,1")
    return tuple(map(int, parts))


def _parse_item_type(value: Any) -> str:
    name, order = re.sub(r"_[lb]e$", "", text := str(value).strip().lower()), text[-3:]
    for sigmf, others in _ITEM_TYPES.items():
        if name in (sigmf, *others.split()):
            return sigmf + ("_be" if order == "_be" else "_le")
    raise ValueError(
        "give int8, uint8, int16, uint16, int32, uint32, complex64 or complex128, with _be after "
        "it if it is big-endian"
    )


def _parse_axes(value: Any) -> tuple[str, ...]:
    parts = value.replace(",", " ").split() if isinstance(value, str) else value
    words = parts if isinstance(parts, list | tuple) else []
    roles = tuple(str(part).lower().removesuffix("s") for part in words)
    named = [role.replace("qi", "iq") for role in roles if not re.fullmatch(r"[1-9]\d{0,8}", role)]
    known = {"pulse"} <= set(named) <= {"frame", "pulse", "channel", "bin", "iq"}
    if not known or len(set(named)) < len(named):
        raise ValueError(
            "name each axis in order, as frame,pulse,bin. One is pulse; the others are frame, bin, "
            "channel, iq, qi, or a number from 1 that picks a channel"
        )
    return roles


class ReadOptions(Scanning):
    """How to read a recording. The defaults take the file at its word."""

    pol: Annotated[str, BeforeValidator(_parse_pols)] = Field(
        default="hh",
        description="Polarisation, transmit then receive: hh, hv, vh or vv, or several as hh,vv.",
    )
    correction: CorrectionKind = Field(
        default="auto",
        description="Removal of DC and I/Q imbalance: robust, auto (per bin), pooled or raw.",
    )
    variable: str | None = Field(
        default=None, description="The variable that holds the samples, or two as I,Q."
    )
    pulse_axis: int | None = Field(
        default=None, ge=0, le=1, description="0 if each row is a pulse, 1 if each column is."
    )
    axes: Annotated[tuple[str, ...], BeforeValidator(_parse_axes)] | None = Field(
        default=None,
        description="What each axis is: pulse, bin, channel, frame, iq, qi, or a number to pick.",
    )
    item_type: Annotated[str, BeforeValidator(_parse_item_type)] | None = Field(
        default=None,
        description="Of raw I/Q: int8, uint8, int16, uint16, complex64 or complex128.",
    )
    n_bins: int | None = Field(
        default=None,
        ge=1,
        le=MAX_RANGE_BINS,
        description="Range bins in a pulse, where the file is one long series of samples.",
    )
    member: str | None = Field(
        default=None,
        description="The recording to read, of several; or a collection's channels, as a,b.",
    )
    prf: float | None = Field(
        default=None, gt=0, description="Pulse repetition frequency in Hz, in place of the file's."
    )
    carrier: float | None = Field(
        default=None, gt=0, description="Carrier frequency in Hz, in place of the file's."
    )
    first_range: float | None = Field(
        default=None, description="Range of bin 1 in metres, in place of the file's."
    )
    range_step: float | None = Field(
        default=None, gt=0, description="Metres between range bins, in place of the file's."
    )
    element_spacing: ElementSpacing | None = Field(
        default=None,
        description="In wavelengths, for a uniform line; negative if channel 1 is on the right.",
    )
    bearing: float | None = Field(
        default=None, description="Of the beam or the array's broadside, in degrees from north."
    )
    latitude: Latitude | None = Field(default=None, description="Of the site, in degrees north.")
    longitude: Longitude | None = Field(default=None, description="Of the site, in degrees east.")
    start_time: Time | None = Field(
        default=None, description="Of the first pulse, in UTC, in place of the file's."
    )
    real: bool = Field(
        default=False, description="Allow samples with no Q, as those of an FMCW beat signal."
    )
    channels: Annotated[tuple[int, int, int, int], BeforeValidator(_parse_channels)] | None = Field(
        default=None,
        description="IPIX channels of like I, like Q, cross I and cross Q, such as 2,3,0,1.",
    )
    unwrap: bool = Field(
        default=False, description="Repair counts that were saved with the wrong signedness."
    )

    @model_validator(mode="after")
    def _one_word_on_the_axes(self) -> Self:
        site_of(self.latitude, self.longitude)
        if self.axes and self.pulse_axis is not None:
            raise ValueError("axes already says which axis is the pulses. Leave pulse_axis out.")
        return self
