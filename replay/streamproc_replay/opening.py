"""Tell a file's format from its bytes, and hand it to the reader for that format."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from streamproc import StreamprocError, registry
from streamproc.errors import describe
from streamproc_replay.files import archives, refusals
from streamproc_replay.files.archives import Member
from streamproc_replay.files.bundles import open_bundle
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents, Reader
from streamproc_replay.readers import hdf5, raw, sigmf

HEAD_BYTES = 4096
MAX_NESTING = 3


def open_contents(path: Path, options: ReadOptions, depth: int = 0) -> Contents:
    """Open a recording, or an archive that holds one."""
    if path.is_dir() and (channels := hdf5.channels_in(path)):
        names = [each.parent.name for each in channels]
        return open_bundle(names, options.member, lambda at: open_contents(channels[at], options))
    if path.exists() and not path.is_file():
        found = "a folder" if path.is_dir() else "a pipe or device"
        raise StreamprocError(f"it is {found}. Name one recording file.")
    path, head, reader = _identify(path)
    if reader:
        contents = reader.open_file(path, options)
        if options.item_type:
            contents.notices.append(
                f"The file is not raw I/Q, so --item-type {options.item_type} has no effect."
            )
        return contents
    if kind := archives.kind_of(head):
        if depth == MAX_NESTING:
            raise StreamprocError(
                f"archives are nested past the limit of {MAX_NESTING} deep. Unpack it first."
            )
        return _open_archive(path, kind, options, depth)
    if what := refusals.impostor(head):
        raise StreamprocError(what)
    if options.item_type:
        return raw.open_file(path, options)
    if path.suffix.lower() == ".sigmf-data":
        raise StreamprocError(
            f"SigMF samples need {path.stem}.sigmf-meta beside them. Without it, give --item-type."
        )
    raise StreamprocError(refusals.unknown(path, head))


def companions(path: Path) -> list[Path]:
    """The other files that a recording is made of; none for a file that cannot be read."""
    # Whatever is wrong with it is reported when it is opened.
    with contextlib.suppress(Exception):
        if path.is_file():
            main, _, reader = _identify(path)
            listing = getattr(reader, "companions", None)
            others = listing(main) if listing else []
            return [each for each in (main, *others) if each != path]
    return []


def _identify(path: Path) -> tuple[Path, bytes, Reader | None]:
    """The file that describes a recording, its first bytes, and its reader."""
    # SigMF's samples have no signature; the file that describes them lies beside them.
    if path.suffix.lower() == ".sigmf-data" and path.exists():
        beside = (each for each in path.parent.iterdir() if each.stem == path.stem)
        path = next((each for each in beside if each.suffix.lower() == ".sigmf-meta"), path)
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    # Some formats may show themselves only further in.
    late = not archives.kind_of(head) and hdf5.has_long_user_block(path)
    known = "hdf5" if late else "sigmf" if sigmf.is_metadata(path, head) else None
    return path, head, _reader_for(head, known)


def _reader_for(head: bytes, known: str | None = None) -> Reader | None:
    readers = registry.installed("reader")
    # Other packages' readers are asked first, so that one can claim its own kind of HDF5 or text.
    bundled = {name for name in readers if readers[name].value.startswith("streamproc_replay.")}
    for name in sorted(readers, key=lambda name: (name in bundled, name == "text")):
        reader: Reader = registry.load("reader", name)
        try:
            if name == known or reader.recognises(head):
                return reader
        except Exception as error:
            message = f"the reader plugin '{name}' failed on it: {describe(error)}"
            raise StreamprocError(message) from error
    return None


def _open_archive(archive: Path, kind: str, options: ReadOptions, depth: int) -> Contents:
    folder = Path(tempfile.mkdtemp(prefix="streamproc-"))
    try:
        with archives.members_of(archive, kind) as members:
            path = _unpack(members, _chosen(members, kind, options), folder)
        with refusals.blaming(path.name):
            contents = open_contents(path, options, depth + 1)
    finally:
        # Where an open file can be deleted, nothing is left on disk however this process ends.
        shutil.rmtree(folder, ignore_errors=True)
    close_file = contents.close

    def close() -> None:
        close_file()
        shutil.rmtree(folder, ignore_errors=True)

    contents.close = close
    contents.description += f", in a {kind} archive"
    return contents


def _chosen(members: list[Member], kind: str, options: ReadOptions) -> Member:
    if kind not in ("zip", "tar"):
        return members[0]
    collections = [each for each in members if each.path.suffix == ".sigmf-collection"]
    if len(collections) == 1 and (not options.member or "," in options.member):
        return collections[0]
    # A SigMF recording is known by its metadata, and a collection only lists recordings.
    files = [
        each for each in members if each.path.suffix not in (".sigmf-collection", ".sigmf-data")
    ]
    heads = {each: each.head(HEAD_BYTES) for each in files}
    found = [each for each, head in heads.items() if _reader_for(head) or archives.kind_of(head)]
    if len(found) == 1 and archives.kind_of(heads[found[0]]):
        return found[0]  # the member that is wanted may be further in
    if options.item_type and not found:
        found = [each for each, head in heads.items() if not refusals.as_text(head)]
    found += [each for each in files if str(each.path) == options.member and each not in found]
    if not (found := found or (members if len(members) == 1 else [])):
        names = ", ".join(str(each.path) for each in members[:12]) or "nothing"
        raise StreamprocError(
            f"there is no recording in this archive, which holds {names}. "
            "If one is raw I/Q, give --item-type."
        )
    return found[archives.choose_member([str(each.path) for each in found], options.member)]


def _unpack(members: list[Member], chosen: Member, folder: Path) -> Path:
    """The chosen file, with those of its stem and those that it names."""
    path = chosen.unpack(folder)
    if chosen.path.suffix == ".sigmf-collection":  # Its recordings may each have a folder.
        for member in members:
            if member is not chosen:
                member.unpack(folder)
        return path
    named = {each.name.lower() for each in companions(path)}
    for member in members:
        related = member.path.stem == chosen.path.stem or member.path.name.lower() in named
        if related and member is not chosen and member.path.parent == chosen.path.parent:
            member.unpack(folder)
    return path
