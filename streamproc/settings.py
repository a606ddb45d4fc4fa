"""Frozen, checked settings, and the field types that several of them share."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)

from streamproc.errors import StreamprocError, choices

MAX_BINS = 1_000_000


class Settings(BaseModel):
    """One table of a config. Unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(
        cls,
        values: Mapping[str, Any],
        section: str,
        folder: Path | None = None,
        typed: Iterable[Path] = (),
    ) -> Self:
        """Check a table. Errors name `section.key`.

        Paths are relative to `folder`, but for those that were `typed` on the command line.
        """
        try:
            return cls.model_validate(values, context={"folder": folder, "typed": set(typed)})
        except ValidationError as error:
            problems = (_explain(cls, section, problem) for problem in error.errors())
            raise StreamprocError("\n".join(dict.fromkeys(problems))) from None


def _explain(settings: type[Settings], section: str, problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in (section, *problem["loc"]) if part != "")
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting. {choices(problem['loc'][-1], _keys(settings, problem))}"
    if problem["type"] == "missing":
        return f"{key} is missing, and has no default."
    reason = problem["msg"].removeprefix("Value error, ")
    if not problem["loc"]:
        return f"{section}: {reason}" if section else reason
    return f"{key} = {problem['input']!r:.200}: {reason}"


def _keys(settings: type[Settings], problem: Mapping[str, Any]) -> Iterable[str]:
    """The valid keys of the (possibly nested) table in which an unknown one was found."""
    for part in problem["loc"][:-1]:
        if field := settings.model_fields.get(part):
            for candidate in (field.annotation, *getattr(field.annotation, "__args__", ())):
                if isinstance(candidate, type) and issubclass(candidate, Settings):
                    settings = candidate
    return settings.model_fields


def one_of(expected: str) -> Callable[[Any, Callable[[Any], Any]], Any]:
    """A wrap validator for a union: one complaint, in place of one for each of its members."""

    def validate(value: Any, handler: Callable[[Any], Any]) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"should be {expected}") from None

    return validate


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    context = info.context or {}
    folder = None if path in context.get("typed", ()) else context.get("folder")
    return ((folder or Path.cwd()) / path.expanduser()).absolute()


def name_or_file(*names: str) -> Callable[[Any], Any]:
    """A before-validator for a setting that is one of some names or else a file's path."""

    def validate(value: Any) -> Any:
        if isinstance(value, Path) or value in names:
            return value
        if isinstance(value, str) and (Path(value).suffix or "/" in value):
            return Path(value)
        raise ValueError(f"is not a file name. {choices(str(value), names)}")

    return validate


def labelled(name: str, values: Mapping[str, Any]) -> str:
    """A name with its settings, as in 'os-cfar (rank=9)'."""
    given = ", ".join(f"{key}={value}" for key, value in values.items() if value is not None)
    return f"{name} ({given})" if given else name


def listed(value: Any) -> Any:
    """A before-validator that lets one value stand for a list of one."""
    return [value] if isinstance(value, int | float | str) else value


def parse_bins(value: Any) -> Any:
    """'1-4,9', a number or a list, as sorted range bins that count from 1."""
    if isinstance(value, int):
        value = [value]
    if isinstance(value, str):
        spans = [part for part in value.replace(" ", "").split(",") if part not in ("", "none")]
        value = []
        for span in spans:
            match = re.fullmatch(r"(\d+)(?:[-–](\d+))?", span)
            if not match or not int(match[1]) <= int(match[2] or match[1]) <= MAX_BINS:
                raise ValueError(f"'{span}' is not a bin or a rising span. Write bins as 1-4,9")
            value += range(int(match[1]), int(match[2] or match[1]) + 1)
    if not isinstance(value, list | tuple) or not all(isinstance(bin_, int) for bin_ in value):
        raise ValueError("write bins as 1-4,9")
    if any(bin_ < 1 for bin_ in value):
        raise ValueError("range bins count from 1")
    return tuple(sorted(set(value)))


def format_bins(bins: Iterable[int]) -> str:
    """The inverse of `parse_bins`."""
    spans: list[list[int]] = []
    for bin_ in sorted(bins):
        if spans and bin_ == spans[-1][1] + 1:
            spans[-1][1] = bin_
        else:
            spans.append([bin_, bin_])
    return ",".join(f"{first}" if first == last else f"{first}-{last}" for first, last in spans)


File = Annotated[Path, AfterValidator(_beside_config)]
Bins = Annotated[tuple[int, ...], BeforeValidator(parse_bins)]
Probability = Annotated[float, Field(gt=0, lt=1)]


def _in_utc(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)


Time = Annotated[datetime, AfterValidator(_in_utc)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


def _not_zero(spacing: float) -> float:
    if not spacing:
        raise ValueError("the elements of a line cannot all be in one place")
    return spacing


# It is negative if the elements are numbered from the other end.
ElementSpacing = Annotated[float, Field(ge=-100, le=100), AfterValidator(_not_zero)]


def site_of(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    """For a validator: a site needs both."""
    if latitude is None or longitude is None:
        if latitude is not longitude:
            raise ValueError("latitude and longitude go together. Give both")
        return None
    return latitude, longitude
