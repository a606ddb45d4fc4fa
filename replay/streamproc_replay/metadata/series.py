"""Which of a file's variables hold the samples: complex arrays, or I and Q in pairs."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamproc import StreamprocError
from streamproc.errors import choices
from streamproc_replay.files.arrays import Array, as_complex, padded
from streamproc_replay.metadata.catalogue import Catalogue
from streamproc_replay.metadata.units import VOLTAGE, size_of
from streamproc_replay.options import ReadOptions

PARTS = [
    ("i", "q"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("re", "im"),
    ("r", "i"),
    ("inphase", "quadrature"),
    ("in_phase", "quadrature"),
    ("inphase", "quad"),
]
# An array this many times smaller than the largest is a by-product, such as a covariance.
MUCH_SMALLER = 16


@dataclass(frozen=True)
class Series:
    """Complex samples, however they are stored. `read` takes a slice for each axis."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], np.ndarray]
    dimensions: Sequence[str] = ()
    is_real: bool = False  # with I and Q along one of its axes, or with no Q

    def __str__(self) -> str:
        return _label(self.name, self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def pol(self) -> str | None:
        """The polarisation in its name, as in Ihh, HH/I or sig_vv."""
        found = re.search(r"(?<![hv])[hv]{2}(?![hv])", self.name.lower())
        return found[0] if found else None


def choose_series(catalogue: Catalogue, options: ReadOptions) -> tuple[Series, list[str]]:
    """The one series that the options select, and what was assumed to find it."""
    arrays, found = _vectors(catalogue), complex_series(catalogue)
    columns = list(_side_by_side(catalogue))
    if options.real and not found:
        columns = [
            Series(name, array.shape, array.__getitem__, catalogue.dimensions[name], True)
            for name, array in arrays.items()
            if array.dtype.kind in "iuf"
        ]
    if options.variable:
        named = _named(options.variable, found + columns, catalogue)
        if "pol" in options.model_fields_set and named.pol not in (None, options.pol):
            return named, [f"Read {named.name}, as asked, and not --pol {options.pol}."]
        return named, []
    # Without this floor, a covariance would stand in for samples that were saved as magnitudes.
    floor = max(map(_size, arrays.values()), default=0) / MUCH_SMALLER**2
    found = [series for series in found if series.size > floor]
    columns = [series for series in columns if series.size > 2 * floor]
    # I and Q along any axis but the last are rare, and believed only of a large array.
    candidates = (
        found
        or [series for series in columns if series.shape[-1] == 2]
        or [series for series in columns if series.size > MUCH_SMALLER * floor]
    )
    if not candidates:
        raise StreamprocError(_no_samples(arrays))

    largest = max(series.size for series in candidates)
    large = [series for series in candidates if series.size * MUCH_SMALLER > largest]
    large, notices = _in_polarisation(large, options)
    chosen = [series for series in large if series.name == "sig"] or large
    if len(chosen) > 1:
        raise StreamprocError(
            f"the samples could be {_listed(chosen, ' or ')}. "
            f"Choose with --variable, such as --variable {chosen[0].name}"
        )
    if len(large) > 1:
        notices.append(f"Read sig, out of {_listed(large)}. Choose another with --variable.")
    return chosen[0], notices


def complex_series(catalogue: Catalogue) -> list[Series]:
    """Those that are complex by their type or by their names."""
    return [*_complex(catalogue), *_paired(catalogue)]


def partners(name: str) -> Iterator[str]:
    """What Q may be called, in lower case, if I is called this: Ihh, hh_I, ch_I_volts, real."""
    name = name.lower()
    for real, imag in PARTS:
        if name.startswith(real):
            yield imag + name[len(real) :]
        if name.endswith(real):
            yield name[: -len(real)] + imag
        if f"_{real}_" in name:
            yield name.replace(f"_{real}_", f"_{imag}_", 1)


def _vectors(catalogue: Catalogue) -> dict[str, Array]:
    return {name: array for name, array in catalogue.arrays.items() if _size(array) > 1}


def _in_polarisation(found: list[Series], options: ReadOptions) -> tuple[list[Series], list[str]]:
    asked = "pol" in options.model_fields_set
    if matching := [series for series in found if series.pol == options.pol]:
        return matching, []
    held = sorted({series.pol for series in found if series.pol})
    if not held:
        unheeded = f"The file names no polarisation, so --pol {options.pol} has no effect."
        return found, [unheeded] if options.pol != "hh" else []
    if len(found) == 1 and not asked:
        return found, [f"The file holds only {held[0]}, so that is what was read."]
    raise StreamprocError(
        f"it has no {options.pol} polarisation, only {', '.join(held)}. Give --pol {held[0]}."
    )


def _named(variable: str, found: list[Series], catalogue: Catalogue) -> Series:
    arrays = _vectors(catalogue)
    wanted = variable.replace(".", "/").strip("/").lower()
    in_phase, _, quadrature = (name.strip() for name in variable.partition(","))
    for series in sorted(found, key=lambda series: series.name != variable):
        name = series.name.replace(".", "/").lower()
        first = name.partition(",")[0]
        if wanted in (name, first) or (name != first and wanted == first.rpartition("/")[0]):
            return series
    if in_phase in arrays and quadrature in arrays:
        if pair := _pair(in_phase, quadrature, catalogue):
            return pair
        raise StreamprocError(f"{in_phase} and {quadrature} are not real arrays of one shape.")
    if variable in arrays:
        raise StreamprocError(_no_samples({variable: arrays[variable]}))
    names = [series.name for series in found] or list(arrays)
    raise StreamprocError(f"it has no samples named '{variable}'. {choices(variable, names)}")


def _complex(catalogue: Catalogue) -> Iterator[Series]:
    """Complex arrays, and records of two fields, which is how HDF5 and MATLAB store them."""
    for name, array in _vectors(catalogue).items():
        fields = {field.lower(): field for field in array.dtype.names or ()}
        parts = [(fields[i], fields[q]) for i, q in PARTS if i in fields and q in fields]
        if parts or array.dtype.kind == "c":
            read = (
                functools.partial(_from_records, array, *parts[0]) if parts else array.__getitem__
            )
            yield Series(name, array.shape, read, catalogue.dimensions[name])


def _from_records(array: Array, real: str, imag: str, index: tuple[slice, ...]) -> np.ndarray:
    block = array[index]
    return as_complex(block[real], block[imag])


def _side_by_side(catalogue: Catalogue) -> Iterator[Series]:
    for name, array in _vectors(catalogue).items():
        if array.dtype.kind in "iuf" and len(array.shape) > 1 and 2 in array.shape:
            yield Series(name, array.shape, array.__getitem__, catalogue.dimensions[name], True)


def _paired(catalogue: Catalogue) -> Iterator[Series]:
    """Real arrays whose names differ only by I for Q."""
    by_lower = {name.lower(): name for name in _vectors(catalogue)}
    for lower, name in by_lower.items():
        group, slash, leaf = lower.rpartition("/")
        for partner in dict.fromkeys(partners(leaf)):
            other = by_lower.get(group + slash + partner)
            if other and (pair := _pair(name, other, catalogue)):
                yield pair


def _pair(in_phase: str, quadrature: str, catalogue: Catalogue) -> Series | None:
    real, imag = catalogue.arrays[in_phase], catalogue.arrays[quadrature]
    if not {real.dtype.kind, imag.dtype.kind} <= set("iuf"):
        return None
    if (axes := catalogue.dimensions[in_phase]) and axes == catalogue.dimensions[quadrature]:
        # In NetCDF-4, one may have been written further along a dimension that can grow.
        shape = tuple(map(max, real.shape, imag.shape))
        real, imag = padded(real, shape), padded(imag, shape)
    if real.shape != imag.shape:
        return None
    unit_i, unit_q = (size_of(catalogue.units(name), VOLTAGE) for name in (in_phase, quadrature))
    gain = unit_q / unit_i if unit_i and unit_q else 1

    def read(index: tuple[slice, ...]) -> np.ndarray:
        samples = as_complex(real[index], imag[index])
        if gain != 1:
            samples.imag *= gain
        return samples

    return Series(f"{in_phase},{quadrature}", real.shape, read, catalogue.dimensions[in_phase])


def _no_samples(arrays: dict[str, Array]) -> str:
    real = [name for name in arrays if arrays[name].dtype.kind != "c"]
    names = sorted(real, key=lambda name: -_size(arrays[name]))
    if not names:
        return "it holds no array of samples."
    return (
        f"it holds real-valued data: {_listed(_label(n, arrays[n].shape) for n in names)}. "
        "Detection needs the phase too: complex samples, or I and Q. "
        "If two variables are I and Q, name them as --variable I,Q"
    )


def _size(array: Array) -> int:
    return math.prod(array.shape)


def _label(name: str, shape: tuple[int, ...]) -> str:
    return f"{name} ({' × '.join(map(str, shape))})"


def _listed(items: Iterable[object], joint: str = ", ") -> str:
    names = [str(item) for item in items]
    return joint.join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
