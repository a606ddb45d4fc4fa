"""A stored file never makes the chain send or listen."""

import socket
from typing import ClassVar

import pytest

import streamproc
from harness import cli, sea
from streamproc.chain.playback import playback_tables
from streamproc.runtime.control import is_running


class Messenger(streamproc.Stage):
    """A user's stage that would pass tracks on to somewhere."""

    takes: ClassVar = streamproc.Tracks

    def handle(self, message, sender):
        return []


def drained(receiver):
    count = 0
    while True:
        try:
            receiver.recv(9000)
        except BlockingIOError:
            return count
        count += 1


def test_a_recording_sends_only_where_its_user_says(tmp_path):
    site = {"latitude": 44, "longitude": -63, "bearing": 90, "start_time": "2026-01-01T00:00:00"}
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        address = f"127.0.0.1:{receiver.getsockname()[1]}"
        config = sea(**site) | {
            "recorder": {},
            "export": {"address": address},
            "publisher": {"address": f"ipc://{tmp_path}/rows"},
            "messenger": {"type": Messenger},
            "normalise": {"bind": f"ipc://{tmp_path}/link"},
        }
        streamproc.run(config, tmp_path / "first", processes=False)
        assert drained(receiver)

        recording = tmp_path / "first" / "recorder.h5"
        tables = playback_tables(recording)
        assert not {"export", "publisher", "messenger"} & tables.keys()
        assert "://" not in str(tables) and address not in str(tables)
        tables["source"]["file"] = recording
        summary = streamproc.run(tables, tmp_path / "again", processes=False)
        assert summary["tracks"] and "[export]" in str(summary["notices"])
        assert not drained(receiver)

        cli("replay", recording, "--out", tmp_path / "asked", "--set", f"export.address={address}")
        assert drained(receiver)


@pytest.mark.parametrize("pointer", [".control-streamproc-old", ".control-other"])
def test_a_folder_cannot_point_a_command_at_another_socket(tmp_path, pointer):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / "mine"))
        listener.listen()
        listener.setblocking(False)
        (tmp_path / pointer).write_text(str(tmp_path / "mine"))
        (tmp_path / ".control-damaged").write_bytes(b"\xff\0")
        assert not is_running(tmp_path)
        with pytest.raises(BlockingIOError):
            listener.accept()
