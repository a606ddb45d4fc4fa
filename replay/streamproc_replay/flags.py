"""`ReadOptions` as command-line flags, for every command that reads a recording."""

import inspect
from collections.abc import Callable
from typing import Annotated

import typer

from streamproc_replay.options import ReadOptions

# What the command line parses each option as, and what its help calls the value.
_VALUES: dict[str, tuple[type, str | None]] = {
    "pol": (str, "POL"),
    "correction": (str, "KIND"),
    "variable": (str, "NAME"),
    "pulse_axis": (int, "0|1"),
    "axes": (str, "pulse,bin"),
    "item_type": (str, "TYPE"),
    "n_bins": (int, "COUNT"),
    "member": (str, "NAME"),
    "prf": (float, "HZ"),
    "carrier": (float, "HZ"),
    "first_range": (float, "METRES"),
    "range_step": (float, "METRES"),
    "element_spacing": (float, "WAVELENGTHS"),
    "bearing": (float, "DEGREES"),
    "dwell_pulses": (int, "COUNT"),
    "dwell_seconds": (float, "SECONDS"),
    "rpm": (float, "TURNS"),
    "beamwidth": (float, "DEGREES"),
    "latitude": (float, "DEGREES"),
    "longitude": (float, "DEGREES"),
    "start_time": (str, "2026-03-01T12:00:00"),
    "real": (bool, None),
    "channels": (str, "I,Q,I,Q"),
    "unwrap": (bool, None),
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command's `**reading` a flag for each option. One that is not given is None."""
    signature = inspect.signature(command)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    flags = [_flag(name) for name in _VALUES]
    command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
    return command


def _flag(name: str) -> inspect.Parameter:
    field, (kind, metavar) = ReadOptions.model_fields[name], _VALUES[name]
    words = (field.description or "").removesuffix(".")
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=f"{words[:1].upper()}{words[1:]}.",
        metavar=metavar,
        show_default="robust" if name == "correction" else field.default or False,
        rich_help_panel="Reading the file",
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
