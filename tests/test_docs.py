"""The manual's commands and snippets run as printed, and it leaves no setting out."""

import inspect
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import streamproc
import streamproc_replay
from harness import ROOT, write_dartmouth
from streamproc import registry
from streamproc.chain.config import SHARED
from streamproc.chain.tracking import EVIDENCE
from streamproc.chain.wiring import Wiring
from streamproc.cli.main import _application
from streamproc.io.live.simulator import Simulation
from streamproc.io.sources.echoes import Target
from streamproc.io.sources.synthetic import Barrage
from streamproc.model.waveform import Waveform

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    """A ```console block needs real data, an installation or a second terminal, and is not run."""
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, tmp_path):
    write_dartmouth(tmp_path / "19931110_001635_starea.cdf")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, code in blocks(page):
        if name := re.match(r"# (\w+\.(py|toml))\n", code):
            (tmp_path / name[1]).write_text(code)
        elif language == "toml":
            assert tomllib.loads(code)
        else:
            program = ["bash", "-e"] if language == "sh" else [sys.executable]
            done = subprocess.run(
                [*program, "-c", code],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                timeout=200,
            )
            assert done.returncode == 0, (code, done.stderr.decode())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    stages = [
        registry.load("stage", name) for name in registry.installed("stage") if name != "slice"
    ]
    tables = [*SHARED.values(), Wiring, Target, Barrage, Simulation, Waveform]
    tables += [stage.Settings for stage in (*stages, *EVIDENCE.values())]
    keys = {key for table in tables for key in table.model_fields}
    assert not {key for key in keys if not re.search(rf"[`.]{key}[` ]", text)}


def test_every_public_name_and_argument_is_in_the_reference():
    text = "".join(
        (ROOT / f"docs/{page}.md").read_text() for page in ("reference", "plugins", "recordings")
    )
    for package in (streamproc, streamproc_replay):
        for name in package.__all__:
            assert re.search(rf"[`.]{name}\b", text), name
            if inspect.isfunction(public := getattr(package, name)):
                shown = re.search(rf"[`.]{name}\((.*?)\)`", text)[1]
                assert re.findall(r"\w+", shown) == list(inspect.signature(public).parameters)


def test_every_flag_is_in_the_reference():
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("reference", "recordings"))
    for name, command in typer.main.get_command(_application(None)).commands.items():
        flags = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
        assert f"`{name}" in text and not {flag for flag in flags if f"`{flag}" not in text}
