"""Loaded by every process of a test: stops, and notes, any use of an address beyond loopback."""

import os
import sys
from pathlib import Path


def guard(event, arguments):
    if event == "socket.getaddrinfo":
        host = arguments[0]
    elif event in ("socket.connect", "socket.bind", "socket.sendto"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else "localhost"
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost"):
        with Path(os.environ["BENCH"], ".outside").open("a") as file:
            print(sys.argv, event, host, file=file)
        raise PermissionError(f"{host} is not loopback")


sys.addaudithook(guard)
