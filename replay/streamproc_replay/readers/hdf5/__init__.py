"""HDF5, which is also the format of NetCDF-4, of Digital RF and of MATLAB's v7.3 files."""

from contextlib import ExitStack
from pathlib import Path

from streamproc_replay.files import archives
from streamproc_replay.files.bundles import natural_order
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents

SIGNATURE = b"\x89HDF\r\n\x1a\n"
PROPERTIES = "drf_properties.h5"


def recognises(head: bytes) -> bool:
    # A block of the writer's own may come first, as in MATLAB's files. So may a tar header.
    signed = any(head.startswith(SIGNATURE, offset) for offset in (0, 512, 1024, 2048))
    return signed and archives.kind_of(head) != "tar"


def has_long_user_block(path: Path) -> bool:
    """Whether the signature comes too late for `recognises`. It may be at any power of two."""
    with path.open("rb") as file:
        for power in range(12, path.stat().st_size.bit_length()):
            file.seek(1 << power)
            if file.read(len(SIGNATURE)) == SIGNATURE:
                return True
    return False


def channels_in(folder: Path) -> list[Path]:
    """Return the files that stand for the Digital RF channels in a folder."""
    found = [*folder.glob(PROPERTIES)] or [*folder.glob(f"*/{PROPERTIES}")]
    return sorted(found, key=lambda each: natural_order(each.parent.name))


def companions(path: Path) -> list[Path]:
    from streamproc_replay.readers.hdf5.tree import Tree

    with ExitStack() as stack:
        return Tree(path, stack).other_files()


def open_file(path: Path, options: ReadOptions) -> Contents:
    from streamproc_replay.readers.hdf5 import digital_rf
    from streamproc_replay.readers.hdf5.tree import Tree
    from streamproc_replay.readers.hdf5.variables import read_tree

    with path.open("rb") as raw:
        container = "MATLAB v7.3" if raw.read(6) == b"MATLAB" else "HDF5"
    with ExitStack() as stack:
        if digital_rf.recognises((tree := Tree(path, stack)).root):
            contents = digital_rf.read_channel(path, tree.root, options, stack)
        else:
            contents = read_tree(container, tree, options)
        if contents.n_pulses:
            contents.read(0, 1)  # opens any other files now, while an archive's are still there
        contents.close = stack.pop_all().close
        return contents
