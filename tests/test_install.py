"""A fresh virtual environment, away from the checkout, with the least that the package asks for."""

import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from harness import ROOT, noise, summary


def call(*arguments, fails=False, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    output = done.stdout + done.stderr
    assert (done.returncode != 0) == fails and "Traceback" not in output, output
    return output


def read_only(folder):
    """The prefix of a command that cannot write to a folder. Root ignores permissions."""
    if os.geteuid():
        call("chmod", "-R", "a-w", folder)
        return []
    prefix = ["unshare", "--mount", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', folder]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("root cannot make a folder read-only here")
    return prefix


def lowest_versions():
    """They have wheels only for the oldest Python that we allow. A newer one gets the latest."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest = project["requires-python"] == f">={sys.version_info.major}.{sys.version_info.minor}"
    return [need.replace(">=", "==") for need in project["dependencies"] if oldest]


def test_a_wheel_and_a_git_url_both_give_a_working_install(tmp_path, monkeypatch):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    monkeypatch.setenv("NUMBA_OPT", "1")  # it compiles sooner
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path / "bytecode"))
    source, venv, work = tmp_path / "source", tmp_path / "venv", tmp_path / "work"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "runs", "__pycache__", "*.egg-info", "build"),
    )
    work.mkdir()
    np.save(work / "sea.npy", noise(np.random.default_rng(0), 4000, 14))
    pip = [sys.executable, "-m", "pip", "--quiet", "--python", venv]
    command = venv / "bin/streamproc"

    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    (wheel,) = tmp_path.glob("streamproc-*.whl")
    call(*pip, "install", "--no-compile", wheel, source / "plugins/example", *lowest_versions())
    (site,) = venv.glob("lib/*/site-packages")
    ours = {path.relative_to(site).as_posix() for path in site.glob("streamproc*/**/*")}
    assert {
        "streamproc/py.typed",
        "streamproc/configs/tables/paper.csv",
        "streamproc/configs/tables/preset.csv",
        "streamproc/pages/monitor.js",
    } <= ours
    assert any(path.endswith("licenses/LICENSE") for path in ours)
    assert {path.relative_to(ROOT).as_posix() for path in ROOT.glob("streamproc/**/*.py")} <= ours
    assert not any((site / name).exists() for name in ("plugins", "replay", "configs", "tests"))

    prefix = read_only(venv)
    for run, arguments in {
        "wheel-demo": ("run", "demo"),
        "replay": ("replay", "sea.npy"),
        "example": ("replay", "sea.npy", "--detector", "example"),
    }.items():
        call(*prefix, command, *arguments, "--out", run, cwd=work)
        assert summary(work / run)["detections"] > 0
    assert not list(site.rglob("*.nbi"))
    call("chmod", "-R", "u+w", venv)
    assert 'pip install ".[plots]"' in call(command, "report", "wheel-demo", cwd=work, fails=True)
    assert 'pip install ".[monitor]"' in call(
        command, "run", "demo", "--monitor", cwd=work, fails=True
    )
    call(command, "config", "paper-2", cwd=work)
    assert (work / "paper-2.toml").read_bytes() == (
        ROOT / "configs/studies/paper-2.toml"
    ).read_bytes()

    call(*pip, "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    assert "b-rao-i" in call(command, "plugins", cwd=work)
    call(command, "config", "preset", cwd=work)
    assert (site / "streamproc/configs/tables/preset.csv").exists()
