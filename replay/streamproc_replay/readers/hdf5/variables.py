"""An HDF5 file's datasets as variables, in the dialects of NetCDF-4 and MATLAB too."""

import contextlib
import re
from typing import Any

import h5py
import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Transposed
from streamproc_replay.metadata.catalogue import Catalogue, check_count, word
from streamproc_replay.metadata.conventions import UNWRITTEN
from streamproc_replay.metadata.interpretation import interpret
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.readers.hdf5.datasets import Dataset
from streamproc_replay.readers.hdf5.tree import Tree

# NetCDF-4 gives a dimension without a variable a dataset all the same, which is never written.
_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"
_RENAMED = "_nc4_non_coord_"
_SAMPLES = re.compile(r"sig|signal|samples|echo|raw|i|q|.*iq.*|.*data.*")


def read_tree(container: str, tree: Tree, options: ReadOptions) -> Contents:
    notices: list[str] = []
    if tree.root.id.get_intent() & h5py.h5f.ACC_SWMR_READ:
        notices.append("A program is still writing the file: read what it holds so far.")
    catalogue = _catalogue(tree, notices)
    links = {name: f"{name} is a link to {where}." for name, where in tree.broken.items()}
    for name, link in links.items():
        asked = (options.variable or "").strip("/").startswith(name)
        if asked or (not options.variable and _SAMPLES.fullmatch(word(name))):
            raise StreamprocError(
                f"{link} Put that beside this file, or choose other samples with --variable."
            )
    try:
        contents = interpret(container, catalogue, options)
    except StreamprocError as error:
        raise StreamprocError(" ".join([*list(links.values())[:3], str(error)])) from None
    # The same list, since a dataset adds to it when it is first read.
    notices[:0] = [*contents.notices, *list(links.values())[:3]]
    contents.notices = notices
    return contents


def _catalogue(tree: Tree, notices: list[str]) -> Catalogue:
    catalogue = Catalogue()
    catalogue.add("", None, _attributes(tree.root))
    if (kind := catalogue.text("format")).startswith("streamproc"):
        raise StreamprocError(
            f"it is streamproc's own output ('{kind}'), not a radar recording. A recorded "
            "stream is played by the `playback` source, and a calibration is given with "
            "--calibration."
        )
    names = {node.id: name for name, node in tree.nodes.items()}
    for name, node in tree.nodes.items():
        attributes = _attributes(node)
        if not isinstance(node, h5py.Dataset):
            catalogue.add(name, None, attributes)
            continue
        label, matlab_class = attributes.get("NAME"), attributes.get("MATLAB_class")
        bare = isinstance(label, bytes) and label.startswith(_BARE_DIMENSION)
        if bare or node.shape is None or attributes.get("MATLAB_empty"):
            continue
        value: Any = Dataset(tree, name, notices)
        dimensions = _dimensions(node, names)
        if matlab_class in (b"char", "char"):
            codes = node[()].astype("<u2") if node.size < 1000 else np.empty(0)
            value = codes.tobytes().decode("utf-16-le", "replace")
        elif node.size == 1 and node.dtype.kind in "SO":
            value = node[()]
        elif "MATLAB_object_decode" in attributes:  # a string or a table: only an index is here
            continue
        elif matlab_class is not None:
            value, dimensions = Transposed(value), dimensions[::-1]
        elif (fill := _fill(node)) is not None:
            attributes[UNWRITTEN] = fill
        catalogue.add(name.replace(_RENAMED, ""), value, attributes, dimensions)
    return catalogue


def _attributes(node: Any) -> dict[str, Any]:
    check_count(len(node.attrs))
    found = {}
    for name in node.attrs:
        with contextlib.suppress(TypeError, OSError):  # a type that NumPy lacks
            # Not NetCDF-4's lists of references.
            if not name.endswith("_LIST"):
                found[name] = node.attrs[name]
    return {name: value for name, value in found.items() if not isinstance(value, h5py.Empty)}


def _dimensions(dataset: h5py.Dataset, names: dict[Any, str]) -> list[str]:
    """The label of each axis, or the name of the scale that is attached to it."""
    if dataset.ndim > 1 and any(f"DIMENSION_{key}" in dataset.attrs for key in ("LIST", "LABELS")):
        with contextlib.suppress(KeyError, OSError, RuntimeError):  # a scale that was not copied
            return [axis.label or names.get(len(axis) and axis[0].id, "") for axis in dataset.dims]
    return []


def _fill(dataset: h5py.Dataset) -> np.ndarray | None:
    """A fill value that the writer chose, unless it could as well be a sample."""
    if dataset.dtype.kind not in "iufcV" or dataset.dtype.hasobject:
        return None
    if dataset.id.get_create_plist().fill_value_defined() != h5py.h5d.FILL_VALUE_USER_DEFINED:
        return None
    fill = np.asarray(dataset.fillvalue)
    netcdf_bytes = dataset.dtype.itemsize == 1 and "DIMENSION_LIST" in dataset.attrs
    return fill if any(fill.tobytes()) and not netcdf_bytes else None
