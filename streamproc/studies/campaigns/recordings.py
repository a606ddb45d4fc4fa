"""Which files a batch's arguments mean, and how to tell later that one has changed."""

import hashlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from streamproc import registry
from streamproc.errors import StreamprocError
from streamproc.io.storage import runs

MANIFEST, TABLE, RECEIPT = "batch.json", "campaign.csv", "receipt.json"

# Readers know a recording by its bytes, under any name, so only the obvious is passed over.
_DOCUMENTS = {".md", ".rst", ".pdf", ".htm", ".html", ".png", ".jpg", ".log", ".md5", ".sha256"}
_SCRIPTS = {".py", ".m", ".sh", ".ipynb", ".toml", ".json", ".sigmf-collection"}
_NAMES = {"readme", "license", "licence", "md5sums", "sha256sums", "thumbs", "desktop"}
_SIGMF = (".sigmf-meta", ".sigmf-data")


def find_recordings(
    arguments: Iterable[Path], settings_files: Collection[Path], tell: Callable[[str], None]
) -> list[Path]:
    """Each file once, as an absolute path. A folder stands for the recordings anywhere below it."""
    found: dict[str, Path] = {}
    ours = {identity(path) for path in settings_files}
    for argument in arguments:
        paths = [argument]
        if argument.is_dir():
            files = sorted(_walk(argument))
            paths = [p for p in files if _may_be_recording(p) and identity(p) not in ours]
            bare = {os.path.realpath(part) for path in paths for part in _bare_samples(path)}
            paths = [path for path in paths if os.path.realpath(path) not in bare]
            if others := [path.name for path in sorted(set(files) - set(paths))]:
                more = f" and {len(others) - 3} more" if len(others) > 3 else ""
                tell(f"Not taken for recordings in {argument}: {', '.join(others[:3])}{more}.")
            if not paths:
                raise StreamprocError(f"The folder {argument} holds no recordings.")
        for path in paths:
            # A link keeps its own name, from which a reader may know the recording.
            found.setdefault(identity(path), Path(os.path.realpath(path.parent), path.name))
    if not any(path.exists() for path in found.values()):
        first = next(iter(found.values()), "")
        raise StreamprocError(f"There is no file {first}. Name recordings, or folders of them.")
    return list(found.values())


def _walk(top: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    seen = {identity(top)}
    for parent, folders, names in os.walk(top, onerror=refuse, followlinks=True):
        below, folders[:] = sorted(folders), []
        for folder in (Path(parent, name) for name in below if not name.startswith(".")):
            if identity(folder) not in seen and not _holds_results(folder):
                seen.add(identity(folder))
                folders.append(folder.name)
        hidden = (MANIFEST, TABLE) if MANIFEST in names else ()
        yield from (Path(parent, name) for name in names if name[0] != "." and name not in hidden)


def _holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in (RECEIPT, runs.DETECTIONS))


def _may_be_recording(path: Path) -> bool:
    return path.suffix.lower() not in _DOCUMENTS | _SCRIPTS and path.stem.lower() not in _NAMES


def _pair(path: Path) -> list[Path]:
    """SigMF keeps its samples and their description apart, and either file names the recording."""
    pair = [path.with_suffix(suffix) for suffix in _SIGMF] if path.suffix in _SIGMF else []
    return pair if pair and all(part.exists() for part in pair) else [path]


def _companions(path: Path) -> list[Path]:
    """The further files in which a recording keeps samples, as its reader knows them."""
    named = registry.load("stage", "replay").companions(path)
    return [part for part in named if part.is_file() and part not in _pair(path)]


def _bare_samples(path: Path) -> list[Path]:
    """The companions that mean nothing alone. One that is HDF5 or SigMF may be a recording too."""
    import h5py

    return [p for p in _companions(path) if p.suffix not in _SIGMF and not h5py.is_hdf5(p)]


def _parts(path: Path) -> list[Path]:
    return _pair(path) + _companions(path)


def identity(path: Path) -> str:
    """The same for every way of naming one recording."""
    return os.path.realpath(_pair(path)[0])


def stamp(path: Path) -> list[int]:
    """Sizes and times. While they stay the same, the bytes need not be read again."""
    return [n for part in _parts(path) for n in (part.stat().st_size, part.stat().st_mtime_ns)]


def checksum(path: Path) -> str:
    """The SHA-256 of its bytes."""
    digest = hashlib.sha256()
    for part in _parts(path):
        if part.exists() and not part.is_file():
            raise StreamprocError(f"{part} is not an ordinary file, and a batch reads only those.")
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()
