"""What to say of a file that cannot be read."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from streamproc import StreamprocError, registry
from streamproc.errors import describe
from streamproc.text import encoding_of, printable

# Raw samples can begin with any two bytes, so a pickle must go on as one does.
_PICKLE = (
    rb"(?s)\x80[\x04\x05](\x95.{4}\0{4}|[\]}]\x94)|\x80[\x02\x03](c[\w.]+\n|[\]}]q[\0\1])"
    rb"|c(numpy|copy_reg)[\w.]*\n|\([dl]p\d+\n"
)
# What people have in hand when they believe that they have a recording.
IMPOSTORS = {
    _PICKLE: (
        "it is a Python pickle, which can run any code when opened, so it is not opened. If you "
        "trust it, convert it: numpy.save('samples.npy', pickle.load(open(FILE, 'rb')))"
    ),
    rb"(?is)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!--)": (
        "it is a web page (HTML), probably an error page saved in place of the download. "
        "Download the recording again."
    ),
    rb"version https://git-lfs": "it is a Git LFS pointer. Fetch the data with: git lfs pull",
    rb"Rar!|7z\xbc\xaf": "it is a RAR or 7z archive. Unpack it first.",
    rb"\Z": "it is empty. Download or copy it again.",
}
# The item type that a raw file's name suggests. It is offered, and never assumed.
_SUGGESTIONS = {
    r"u8|uint8": "uint8",
    r"(s|sc|ci|int)8": "int8",
    r"u16|uint16": "uint16",
    r"(s|sc|ci|int)16": "int16",
    r"(cf|fc)64|complex128": "complex128",
}


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one printable message that names it."""
    try:
        yield
    except StreamprocError as error:
        raise StreamprocError(printable(f"{name}: {error}")) from error.__cause__
    except MemoryError:
        raise StreamprocError(
            printable(f"{name}: there is not enough memory to read it.")
        ) from None
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise
        # Libraries answer damaged files with every kind of exception.
        raise StreamprocError(
            printable(f"{name}: it could not be read, and may be truncated or damaged ")
            + printable(f"({describe(error)}). Download or copy it again.")
        ) from error


def impostor(head: bytes) -> str | None:
    return next((what for pattern, what in IMPOSTORS.items() if re.match(pattern, head)), None)


def as_text(head: bytes) -> str | None:
    """The first few characters, if the file begins as text."""
    start = head[:48].decode(encoding_of(head), errors="replace")
    return start if "".join(start.split()).isprintable() and "�" not in start else None


def unknown(path: Path, head: bytes) -> str:
    readers = f"The readers installed are: {', '.join(registry.installed('reader'))}."
    if (start := as_text(head)) and start.lstrip("\ufeff \t\r\n").startswith("{"):
        return f"it is JSON, and has no global core:datatype, as SigMF would. {readers}"
    hinted = (kind for hint, kind in _SUGGESTIONS.items() if re.search(hint, path.name.lower()))
    return (
        f"it is in no known format (it begins {repr(start) if start else head[:8].hex(' ')}). "
        "If it is raw I/Q, give the type of its items (int8, uint8, int16, uint16, complex64 or "
        "complex128), the bins in a pulse and the PRF, as in: "
        f"--item-type {next(hinted, 'complex64')} --n-bins 64 --prf 1000. {readers}"
    )
