"""Running the real command, and reading what it leaves."""

import csv
import functools
import json
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import netCDF4
import numpy as np

import streamproc
from forking import Forked
from streamproc.model.messages.calibration import Clutter
from streamproc.model.settings import DesignNeeds, ModelSettings

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "streamproc"]


def cli(*arguments, fails=False, prefix=(), **options):
    """Everything that the command printed. It must end as expected, and with no traceback."""
    with tempfile.TemporaryDirectory() as scratch:
        command = Background(arguments, Path(scratch, "output"), prefix=prefix, **options)
        try:
            return command.finish(fails, 240)
        finally:
            command.end()


def until(condition, seconds=90):
    """Wait for a condition, and return its value."""
    started = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - started
        assert waited < seconds, "the condition never came true"
        time.sleep(min(0.01 + waited / 10, 0.05))  # asking too often slows what is waited for
    return value


class Background:
    def __init__(self, arguments, log, program=COMMAND, prefix=(), **options):
        self._log = log
        with log.open("w") as file:
            if program is COMMAND and not prefix and options.keys() <= {"cwd", "env"}:
                self.process = Forked(arguments, log, **options)
            else:
                words = [*map(str, (*prefix, *program, *arguments))]
                self.process = subprocess.Popen(words, stdout=file, stderr=file, **options)

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        """Wait for a condition, which must come true while the command runs."""

        def check():
            alive = self.process.poll() is None
            value = condition()
            assert value or alive, self.output
            return value

        return until(check)

    def says(self, text):
        self.until(lambda: text in self.output)

    def reaches(self, folder, frames, stage="sink"):
        """Wait until a stage has had some frames. Returns the status."""
        self.until(lambda: status(folder).get(stage, {}).get("frames", -1) >= frames)
        return status(folder)

    def finish(self, fails=False, seconds=120):
        code = self.process.wait(seconds)
        assert (code != 0) == fails and "Traceback" not in self.output, self.output
        return self.output

    def end(self):
        self.process.kill()
        self.process.wait()


def status(folder):
    try:
        return streamproc.status(folder)
    except streamproc.StreamprocError:
        return {}


def settings(overrides):
    """A dict of overrides as --set flags."""
    return [f"--set={key}={_toml(value)}" for key, value in overrides.items()]


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def detections(folder, *without):
    with (folder / "detections.csv").open(newline="") as file:
        return [{k: v for k, v in row.items() if k not in without} for row in csv.DictReader(file)]


def dataset(folder, name):
    with h5py.File(folder / "run.h5") as file:
        return file[name][()]


def statistics(config, overrides=None, stage="detector"):
    """All of a plain loop's statistics, (frames, windows, hypotheses)."""
    return np.concatenate([b.statistic for b in streamproc.iterate(config, overrides, stage=stage)])


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def sea(**source):
    """The config of a short synthetic sea with one target, at a Pfa that gives false alarms too."""
    target = {"bin": 3, "extent": 4, "doppler_hz": 200, "snr_db": 0, "bins_per_second": 2}
    return {
        "source": {"type": "synthetic", "seconds": 2, "n_bins": 14, "targets": [target], **source},
        "calibration": {"seconds": 5},
        "detector": {"pfa": 1e-2},
    }


def write_dartmouth(path):
    """Noise in the layout of a whole Dartmouth file, dated as recording #40."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.Campaign, file.Data_collection_date = "OHGR - Dartmouth", "1993/11/10 00:16:35"
        shape = {"nsweep": 20_000, "ntxpol": 2, "nrange": 14, "nadc": 4}
        for dimension in shape.items():
            file.createDimension(*dimension)
        counts = np.random.default_rng(0).normal(136, 12, list(shape.values())).astype(np.uint8)
        file.createVariable("adc_data", "i1", tuple(shape))[:] = counts.view(np.int8)


@functools.cache
def _k_clutter(n_bins, seconds, shape, seed):
    source = {
        "type": "synthetic",
        "n_bins": n_bins,
        "seconds": seconds,
        "shape": shape,
        "seed": seed,
    }
    config = {"source": source, "model": {"n_cells": 1}, "calibration": {"max_cells": 2000}}
    batches = streamproc.iterate(config | {"detector": {"pfa": 0.1}}, stage="source")
    return np.concatenate([batch.samples for batch in batches]).reshape(-1, n_bins)


def k_clutter(n_bins=48, seconds=16, shape=1.0, seed=0):
    """Pulses (pulses, bins) at 1 kHz, of unit power, round 40 Hz and 20 dB over the noise."""
    return _k_clutter(n_bins, seconds, shape, seed).copy()


def built(series, n_bins, seed=0):
    """A swath from one real bin: each half of it, turned by another time in each bin."""
    half = len(series) // 20 * 10
    turns = (np.arange(n_bins) * 0.381966 + np.random.default_rng(seed).random()) % 1 * half
    halves = series[:half], series[half : 2 * half]
    swath = np.vstack([np.column_stack([np.roll(h, int(t)) for t in turns]) for h in halves])
    return swath / np.sqrt(np.mean(abs(swath) ** 2))


def add_target(pulses, first_bin, extent, hertz, decibels, when=slice(None), bins_per_second=0.0):
    """A steady tone in some bins, counted from 1, with that power over 1."""
    times = np.arange(len(pulses))[when]
    firsts = np.round(first_bin - 1 + bins_per_second * (times // 10) / 100).astype(int)
    for offset in range(extent):
        phases = hertz * times / 1000 + 0.37 * offset**2
        pulses[times, firsts + offset] += 10 ** (decibels / 20) * np.exp(2j * np.pi * phases)
    return pulses


def reports_of(rows, first_bin, extent, hertz, within=100):
    """The rows of a structured array of detections that hold part of a target."""
    held = (rows["first_bin"] < first_bin + extent) & (rows["last_bin"] >= first_bin)
    return rows[held & (abs((rows["doppler_hz"] - hertz + 500) % 1000 - 500) < within)]


def clutter_of(pulses, first_frame=0):
    """Pulses (pulses, bins) at 1 kHz, as a calibration takes them."""
    bins = np.arange(1, pulses.shape[1] + 1)
    samples = pulses.reshape(-1, 10, len(bins))
    stream = streamproc.Stream("sea", 1000.0, bins, 15.0 * bins)
    return Clutter(stream, samples, first_frame + np.arange(len(samples)))


def search_design(clutter):
    return ModelSettings().design(clutter.stream, DesignNeeds(search=True))


def response(degrees, n_elements=4):
    """Of a line of elements half a wavelength apart."""
    return np.exp(1j * np.pi * np.arange(n_elements) * np.sin(np.radians(degrees)))


def jammed_array(n_bins=32, seconds=8, degrees=40, seed=0):
    """(pulses, 4, bins): a sea of its own in each element, and a barrage 40 dB over it."""
    pulses = np.stack([k_clutter(n_bins, seconds, 4.0, seed + at) for at in range(4)], axis=1)
    waves = noise(np.random.default_rng(seed), len(pulses), 1, n_bins)
    return pulses + 100 * response(degrees)[:, None] * waves


def add_echo(pulses, bin_, mix, hertz, decibels, first=0):
    """A tone at 1 kHz in one bin of some channels (pulses, channels, bins), from some pulse on."""
    tone = np.exp(2j * np.pi * hertz / 1000 * np.arange(first, len(pulses)))
    pulses[first:, :, bin_ - 1] += 10 ** (decibels / 20) * np.outer(tone, mix)
    return pulses
