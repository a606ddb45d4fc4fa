"""The groups and datasets of an HDF5 file, and the other files that they lead to.

Links are followed here, because the library would also look in the working directory.
"""

import contextlib
import errno
import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata.catalogue import check_count

_MOST_CELLS = 1000  # a longer cell holds a log, and is passed over


class Missing(StreamprocError):
    """Something that the file points to is not there."""


class Tree:
    """`nodes` has each group and dataset once, by name. `broken` says why a link leads nowhere."""

    def __init__(self, path: Path, stack: contextlib.ExitStack) -> None:
        self.stack, self.folder = stack, path.absolute().parent
        self._files: dict[Path, h5py.File] = {}
        self.root = self._open(path.absolute())
        self.nodes: dict[str, Any] = {}
        self.broken: dict[str, str] = {}
        self._wanted: list[Path] = []
        self._seen, self._n_links = {self.root["/"].id}, 0
        self._walk(self.root, "")

    def locate(self, name: str, node: Any) -> Path:
        """Where the file that `node` names is, or should be: as named, or else beside its own."""
        own = Path(node.file.filename)
        folders = own.parent, own.resolve().parent
        places = [folder / name for folder in folders]
        if Path(name).is_absolute() or re.match(r"[A-Za-z]:|\\", name):
            places += [folder / re.split(r"[/\\]", name)[-1] for folder in folders]
        place = next((place for place in places if place.is_file()), places[len(places) - 2])
        self._wanted.append(place)
        return place

    def reach(self, node: Any, file_name: str, name: str, depth: int = 0) -> Any:
        """The object `name` in a file that `node` names."""
        if file_name == ".":
            return self._follow(node.file, name, depth)
        if not (path := self.locate(file_name, node)).is_file():
            raise Missing(f"{file_name}, which is missing")
        return self._follow(self._open(path), name, depth)

    def other_files(self) -> list[Path]:
        """Those that any of the datasets needs, whether or not they are there."""
        seen: set[Any] = set()
        waiting = [node for node in self.nodes.values() if isinstance(node, h5py.Dataset)]
        while waiting:
            if (dataset := waiting.pop()).id in seen:
                continue
            seen.add(dataset.id)
            for name, *_ in dataset.external or ():
                self.locate(name, dataset)
            for file_name, name, _ in self.sources(dataset):
                try:
                    waiting.append(self.reach(dataset, file_name, name))
                except Missing:
                    continue
        return list(dict.fromkeys(self._wanted))

    def sources(self, dataset: h5py.Dataset) -> Iterator[tuple[str, str, Any]]:
        """The file, the name and the mapping of each part of a virtual dataset."""
        if not dataset.is_virtual:
            return
        plan = dataset.id.get_create_plist()
        check_count(plan.get_virtual_count())
        for k in range(plan.get_virtual_count()):
            file_name, name = plan.get_virtual_filename(k), plan.get_virtual_dsetname(k)
            if "%b" not in file_name + name:
                yield (
                    file_name.replace("%%", "%"),
                    name.replace("%%", "%"),
                    plan.get_virtual_vspace(k),
                )
            elif "%b" in file_name:  # a numbered series, which ends at the first that is missing
                pattern = glob.escape(file_name).replace("%b", "[0-9]*")
                self._wanted += sorted(Path(dataset.file.filename).parent.glob(Path(pattern).name))

    def _walk(self, group: h5py.Group, prefix: str) -> None:
        self._n_links += len(group)
        check_count(self._n_links, depth=prefix.count("/"))
        for key in group:
            # Names with # are MATLAB's own bookkeeping, and a soft link is only a second name.
            if not isinstance(key, str) or (key.startswith("#") and not prefix):
                continue
            if isinstance(group.get(key, getlink=True), h5py.SoftLink):
                continue
            try:
                node = self._follow(group, key, 0)
            except Missing as error:
                self.broken[prefix + key] = str(error)
                continue
            self._add(node, prefix + key)

    def _add(self, node: Any, name: str) -> None:
        if node.id in self._seen:
            return
        self._seen.add(node.id)
        self.nodes[name] = node
        if isinstance(node, h5py.Group):
            self._walk(node, f"{name}/")
        elif (
            "#refs#" in node.file and h5py.check_ref_dtype(node.dtype) and node.size <= _MOST_CELLS
        ):
            # The members of a MATLAB cell or struct array, numbered as those of older files are.
            self._n_links += node.size
            check_count(self._n_links, depth=name.count("/"))
            for number, member in enumerate(filter(None, np.ravel(node[()])), 1):
                self._add(node.file[member], f"{name}/{number}" if node.size > 1 else name)

    def _follow(self, start: Any, name: str, depth: int) -> Any:
        check_count(0, depth)
        node = start.file["/"] if name.startswith("/") else start
        for key in (key for key in name.split("/") if key not in ("", ".")):
            link = node.get(key, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                raise Missing(f"{name} in {Path(start.file.filename).name}, which is missing")
            if isinstance(link, h5py.ExternalLink):
                node = self.reach(node, link.filename, link.path, depth + 1)
            elif isinstance(link, h5py.SoftLink):
                node = self._follow(node, link.path, depth + 1)
            else:
                node = node[key]
        return node

    def _open(self, path: Path) -> h5py.File:
        if (real := path.resolve()) not in self._files:
            which = path.name if self._files else "it"
            self._files[real] = self.stack.enter_context(_open_unless_busy(path, which))
        return self._files[real]


def _open_unless_busy(path: Path, which: str) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):  # a disk without locks
            return h5py.File(path, "r", locking=False)
        if re.search("unable to lock|already open for write", str(error)):
            with contextlib.suppress(OSError):  # a writer in SWMR mode allows readers
                return h5py.File(path, "r", swmr=True)
            raise StreamprocError(
                f"{which} is locked by a program that is writing it. Wait for that to finish, or "
                "close the file there. If the writer crashed, clear its mark with: h5clear -s FILE"
            ) from None
        raise
