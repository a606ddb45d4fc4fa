import gc
import os
import textwrap
import uuid
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from harness import Background
from streamproc import registry
from streamproc.runtime.tuning import keep_freed_memory

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that it does not end the run by itself."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture(scope="session", autouse=True)
def frugal():
    """Several test processes share few cores, so they save on threads, page faults and garbage."""
    gc.freeze()
    keep_freed_memory()
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real IPIX recordings, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the IPIX recordings are not in ../shared/data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Thresholds are computed by the tests, not read from the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def start(tmp_path):
    """Starts commands in the background, and ends those that a test leaves running."""
    started = []

    def begin(*arguments, **options):
        started.append(Background(arguments, tmp_path / f"output-{len(started)}.txt", **options))
        return started[-1]

    yield begin
    for command in started:
        command.end()


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """Installs a module with entry points where this process and its children will find it."""
    folder = tmp_path / "site"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    def install(source, **groups):
        module = f"plugin_{uuid.uuid4().hex[:8]}"
        (folder / f"{module}.py").write_text(textwrap.dedent(source))
        (info := folder / f"{module}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(
            "".join(
                f"[streamproc.{group}]\n"
                + "".join(f"{n} = {module}:{o}\n" for n, o in names.items())
                for group, names in groups.items()
            )
        )
        registry.rescan()

    yield install
    monkeypatch.undo()
    registry.rescan()
