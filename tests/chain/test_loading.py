"""A first run hands some of its compiling to other processes."""

import importlib
import os

import pytest

from streamproc.chain.loading import loading_after

MODULE = """
import os, pathlib
from streamproc.kernels.lanes import kernel

@kernel
def early(x):
    return x + 1

@kernel
def late(x):
    return 2 * x

def load():
    late(1)
    with pathlib.Path(__file__).with_suffix(".log").open("a") as log:
        print(os.getpid(), file=log)
"""


@pytest.mark.parametrize("compiles", [True, False])
def test_a_helper_fills_the_cache_only_if_the_run_has_to_compile(compiles, tmp_path, monkeypatch):
    (file := tmp_path / f"kernels_{compiles}.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(file.stem)
    with loading_after([module.load]):
        if compiles:
            module.early(1)
    *helpers, last = map(int, file.with_suffix(".log").read_text().split())
    assert last == os.getpid() and len(helpers) == compiles
    assert sum(module.late.stats.cache_hits.values()) == compiles
