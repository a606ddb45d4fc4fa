"""A radio with several channels, behind a multiplexer that knows nothing of its overflows."""

import struct

import numpy as np
import pytest

from streamproc.io.live.protocols import GnuRadioProtocol
from streamproc.model.messages.outside import Pulses
from streamproc.runtime.messages import Notice

N_BINS = 16
RATE = N_BINS * 1000.0


def tags_at(item, seconds):
    values = {
        b"rx_time": struct.pack(">BIBQBd", 0x0C, 2, 0x0B, 1000, 4, seconds),
        b"rx_rate": struct.pack(">Bd", 4, RATE),
    }
    return [struct.pack("<Q", item) + b"\x02\0\x07" + k + v + b"\x01" for k, v in values.items()]


@pytest.mark.parametrize("n_channels", [2, 3])
@pytest.mark.parametrize("n_lost", [7, 16, 1003])
@pytest.mark.parametrize("length", [10, 333])
@pytest.mark.parametrize("item_type", ["complex64", "int16"])
def test_every_sample_keeps_its_bin_and_channel(n_channels, n_lost, length, item_type):
    """A sample's I is its number in time, and its Q is its channel."""
    kept = np.delete(np.arange(1600 + n_lost), np.arange(805, 805 + n_lost))
    sent = (kept.reshape(-1, 1, N_BINS) + 1j * np.arange(n_channels)[:, None]).ravel()
    stamped = {int(at): sent[at].real / RATE for at in np.flatnonzero(sent.real == 805 + n_lost)}
    stamped |= dict.fromkeys(np.flatnonzero(sent.real == 0).tolist(), 0.0)
    vector_length = 2 if item_type == "int16" else 1
    protocol = GnuRadioProtocol(
        n_channels * N_BINS, vector_length, item_type, 1000, n_channels=n_channels
    )
    given = []
    for first in range(0, len(sent), length):
        items = sent[first : first + length].astype(np.complex64)
        numbers = items.view(np.float32).astype(np.int16) if item_type == "int16" else items
        here = [at for at in stamped if first <= at < first + length]
        tags = [tag for at in here for tag in tags_at(at, stamped[at])]
        header = struct.pack("<HBQQ", 0x5FF0, 1, first, len(tags))
        given += protocol.decode([header + b"".join(tags) + numbers.tobytes()])

    assert "alignment" not in str([each.text for each in given if isinstance(each, Notice)])
    batches = [each for each in given if isinstance(each, Pulses)]
    assert sum(len(each.samples) for each in batches) >= 98
    for each in batches:
        pulses = each.first_pulse + np.arange(len(each.samples))[:, None, None]
        due = N_BINS * pulses + np.arange(N_BINS) + 1j * np.arange(n_channels)[:, None]
        assert (each.samples == due.reshape(len(due), -1)).all()
        assert each.time == pytest.approx(1000 + each.first_pulse / 1000, abs=1e-6)
