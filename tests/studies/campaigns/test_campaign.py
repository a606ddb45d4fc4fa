"""What a batch redoes, refuses and leaves alone."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import pytest

from streamproc import StreamprocError
from streamproc.chain import documents
from streamproc.studies.campaigns.campaign import Campaign
from streamproc.studies.campaigns.recipe import Recipe
from streamproc.studies.campaigns.recordings import find_recordings
from streamproc.studies.campaigns.run import Run
from streamproc.studies.campaigns.table import rows


@pytest.fixture
def batch(bench):
    def run(*names, overrides=None, overwrite=False):
        """The names of the runs that were made."""
        recipe = Recipe(documents.load("replay", overrides))
        files = find_recordings([bench.folder / name for name in names], recipe.files, print)
        with Campaign(recipe, files, bench.folder / "out", overwrite) as campaign:
            return [run.folder.name for run in campaign.work(None, 1)]

    bench.recording("a.npy", 1)
    bench.recording("b.npy", 2)
    return run


def test_the_bundled_config_holds_only_defaults():
    bare = Recipe(documents.load({"source": {"type": "replay"}}))
    assert Recipe(documents.load("replay")).settings == bare.settings


def test_later_commands_add_to_the_table(bench, batch):
    assert batch("b.npy") == ["b"]
    assert batch("a.npy", "missing.npy") == ["a", "missing"]
    assert bench.statuses() == {"a": "done", "b": "done", "missing": "failed"}
    (bench.folder / "out/b/detections.csv").unlink()
    assert batch("a.npy", "b.npy") == ["b"]
    assert bench.statuses() == {"a": "done", "b": "done"}


def test_a_changed_file_is_neither_counted_nor_overwritten(bench, batch):
    batch("a.npy", "b.npy")
    before = (bench.folder / "out/b/run.h5").read_bytes()
    os.utime(bench.folder / "a.npy", (0, 0))
    os.utime(bench.recording("b.npy", 3), (0, 0))
    assert batch("a.npy", "b.npy") == []
    assert bench.statuses() == {"a": "done", "b": "outdated"}
    assert bench.table()[1]["tests"] == ""
    assert (bench.folder / "out/b/run.h5").read_bytes() == before
    shutil.rmtree(bench.folder / "out/b")
    assert batch("a.npy", "b.npy") == ["b"]


def test_changed_settings_are_refused_until_overwritten(bench, batch):
    batch("a.npy", "b.npy")
    assert batch("a.npy", overrides={"run.batch_frames": 7}) == []
    looser = {"detector.pfa": 0.01}
    with pytest.raises(StreamprocError, match=r"detector.pfa was 0.001 and is 0.01"):
        batch("a.npy", overrides=looser)
    assert batch("a.npy", overrides=looser, overwrite=True) == ["a"]
    assert bench.statuses() == {"a": "done", "b": "outdated"}


def test_a_calibration_is_known_by_its_bytes(bench, batch):
    batch("a.npy", "b.npy")
    site = bench.folder / "site.h5"
    shutil.copy(bench.folder / "out/a/calibration.h5", site)
    batch("a.npy", overrides={"calibration.file": site}, overwrite=True)
    assert bench.statuses()["a"] == "done"
    shutil.copy(bench.folder / "out/b/calibration.h5", site)
    with pytest.raises(StreamprocError, match=r"calibration.file was"):
        batch("a.npy", overrides={"calibration.file": site})


def test_nothing_of_anothers_is_replaced(bench, batch):
    (bench.folder / "out/a").mkdir(parents=True)
    (table := bench.folder / "out/campaign.csv").write_text("mine")
    with pytest.raises(StreamprocError, match="is not from a batch"):
        batch("a.npy", overwrite=True)
    theirs = table.rename(bench.folder / "out/a/detections.csv")
    (name,) = batch("a.npy")
    (notes := bench.folder / "out" / name / "notes.txt").write_text("mine")
    assert batch("a.npy", overwrite=True) == [name]
    assert theirs.read_text() == notes.read_text() == "mine"


def test_two_batches_cannot_share_a_folder(bench, batch):
    with (
        Campaign(Recipe(documents.load("replay")), [], bench.folder / "out"),
        pytest.raises(StreamprocError, match="Another batch"),
    ):
        batch("a.npy")


def test_odd_names_make_plain_folders(bench, batch):
    names = ["=1+1.npy", "...npy", "campaign.csv.npy", "x/A.npy", "é\n.npy"]
    for name in names:
        bench.recording(name)
    made = batch(
        "a.npy",
        *names,
    )
    assert len({name.casefold() for name in made}) == 6
    assert set(bench.statuses().values()) == {"done"}


def test_a_folder_stands_for_its_recordings(tmp_path):
    kept = ["a.cdf", "deep/b", "c.sigmf-data"]
    left = ["README.txt", "x.toml", ".hidden", "c.sigmf-meta", "site.h5", "run/detections.csv"]
    for name in kept + left:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    told = []
    arguments = [tmp_path, tmp_path / "deep/../a.cdf"]
    found = find_recordings(arguments, [tmp_path / "site.h5"], told.append)
    assert found == sorted(tmp_path / name for name in kept)
    assert "README.txt, site.h5, x.toml" in told[0]


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"source.type": "synthetic"}, "needs a source that reads recordings"),
        ({"detector.name": "rao"}, "no detector named"),
        ({"detector.name": "glrt-i", "model.n_training": 4}, "needs at least 10 training cells"),
        ({"calibration.file": Path("absent.h5")}, "calibration.file: there is no file"),
        ({"recorder.file": "all.h5"}, "for every recording"),
        ({"publisher.wait_seconds": 1}, "serves one running chain"),
    ],
)
def test_a_bad_config_is_refused_before_any_work(bench, overrides, complaint):
    files = [bench.folder / "missing.npy", bench.recording("a.npy")]
    with pytest.raises(StreamprocError, match=complaint):
        Recipe(documents.load("replay", overrides)).rehearse(files)


def test_text_in_the_table_is_defused(tmp_path):
    (row,) = rows(Run(tmp_path / "a", Path("/a\x1b"), "failed", "=1+1.npy: it is\nempty"))
    assert {"'=1+1.npy: it is empty", "/a\\x1b"} < set(row)


def test_a_batch_that_a_later_release_began_is_refused(bench, batch):
    batch("a.npy")
    path = bench.folder / "out/batch.json"
    manifest = json.loads(path.read_text())
    manifest["settings"]["release"] = "10.0.0"
    path.write_text(json.dumps(manifest))
    with pytest.raises(StreamprocError, match="release was 10"):
        batch("a.npy", "b.npy")


def test_a_batch_that_the_first_release_began_goes_on(bench, batch):
    manifest = Path(__file__).with_name("released_batch.json")
    settings = json.loads(manifest.read_text())["settings"]
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    assert batch("a.npy") == ["a"]
    shutil.copy(manifest, bench.folder / "out/batch.json")
    Run.read(bench.folder / "out/a").but(settings=digest).write()
    assert batch("a.npy", "b.npy") == ["b"]
    with pytest.raises(StreamprocError, match="pfa"):
        batch("a.npy", overrides={"detector.pfa": 0.01})
