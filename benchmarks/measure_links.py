"""One link between two processes: ours against bare pyzmq, with ezmsg and GNU Radio beside it."""

import asyncio
import contextlib
import functools
import importlib.util
import logging
import multiprocessing
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from common import command, medians, show
from streamproc.model.messages.batches import Frames
from streamproc.runtime import links
from streamproc.runtime.messages import End, Span
from streamproc.runtime.security import Network, Security
from streamproc.runtime.tuning import keep_freed_memory

GNURADIO = ["/usr/bin/python3", str(Path(__file__).with_name("gnuradio_link.py"))]
TOTAL_BYTES = 1 << 30


def between_processes(send: Callable[[], None], receive: Callable[[], float]) -> float:
    """The seconds that the receiver counts from its first message to its last."""
    fork = multiprocessing.get_context("fork")
    result = fork.SimpleQueue()
    ends = [fork.Process(target=end) for end in (send, lambda: result.put(receive()))]
    for end in ends:
        end.start()
    for end in ends:
        end.join()
    return result.get()


def ours(address: str, samples: np.ndarray, count: int) -> float:
    def send() -> None:
        outlet = links.Outlet(Network(Security()), address, ["receiver"], links.Patience())
        for frame in range(count):
            outlet.send(Frames(Span(frame, 1), samples))
        outlet.send(End())
        outlet.finish()

    def receive() -> float:
        network, started = Network(Security()), None
        inlet = links.Inlet(network, address, "sender", "receiver", links.Patience())
        while not inlet.ended:
            for _ in inlet.receive(wait=True):
                started = started or time.perf_counter()
        seconds = time.perf_counter() - started
        inlet.finish()
        return seconds

    return between_processes(send, receive)


def bare(address: str, samples: np.ndarray, count: int, head: list[bytes]) -> float:
    """Lossless pub-sub with no header to write or check, and deeper queues."""
    copy = samples.nbytes < 1 << 18  # the faster way at each size

    def send() -> None:
        with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
            socket.xpub_nodrop, socket.sndhwm, socket.sndbuf = 1, 16, 4 << 20
            socket.bind(address)
            socket.recv()
            for _ in range(count):
                socket.send_multipart([*head, samples], copy=copy)

    def receive() -> float:
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.rcvhwm = 16
            socket.connect(address)
            socket.subscribe(b"")
            socket.recv_multipart()
            started = time.perf_counter()
            for _ in range(count - 1):
                np.frombuffer(socket.recv_multipart(copy=False)[-1], samples.dtype)
            return time.perf_counter() - started

    return between_processes(send, receive)


def ezmsg(samples: np.ndarray, count: int) -> float:
    """Between processes on one host it passes arrays through shared memory."""
    from ezmsg.core.graphcontext import GraphContext
    from ezmsg.core.graphserver import GraphServer

    logging.disable(logging.WARNING)  # it warns of back-pressure, which is the point here
    server = GraphServer()
    server.start(("127.0.0.1", 0))
    subscribed, done = multiprocessing.Event(), multiprocessing.Event()

    async def send() -> None:
        subscribed.wait()
        async with GraphContext(server.address) as graph:
            publisher = await graph.publisher("frames", num_buffers=16, buf_size=2 * samples.nbytes)
            while not done.is_set():
                for _ in range(16):
                    await publisher.broadcast(samples)
                await asyncio.sleep(0)

    async def receive() -> float:
        async with GraphContext(server.address) as graph:
            subscriber = await graph.subscriber("frames")
            subscribed.set()
            await subscriber.recv()
            started = time.perf_counter()
            for _ in range(count - 1):
                async with subscriber.recv_zero_copy():
                    pass
            done.set()
            return time.perf_counter() - started

    with contextlib.ExitStack() as stack:
        stack.callback(server.stop)
        return between_processes(lambda: asyncio.run(send()), lambda: asyncio.run(receive()))


def gnuradio(address: str, samples: np.ndarray, count: int) -> float:
    arguments = [address, str(samples.nbytes), str(count)]
    with subprocess.Popen([*GNURADIO, "send", *arguments], stdout=subprocess.PIPE) as sender:
        try:
            sender.stdout.readline()
            return float(command(*GNURADIO, "receive", *arguments).split()[-1])
        finally:
            sender.kill()


def has_gnuradio() -> bool:
    probe = [GNURADIO[0], "-c", "import gnuradio.zeromq"]
    return Path(probe[0]).exists() and not subprocess.run(probe, capture_output=True).returncode


def measure(scratch: Path, data: Path | None) -> None:
    keep_freed_memory()  # for every contender
    for size, label in ((1 << 16, "64 KiB"), (1 << 20, "1 MiB")):
        samples = np.ones((1, 16, size // 256), complex)
        link: tuple[Any, ...] = (f"ipc://{scratch}/link", samples, TOTAL_BYTES // size)
        contenders = {
            "bare": functools.partial(bare, *link, []),
            "streamproc": functools.partial(ours, *link),
            "pyzmq with a topic and a fixed header": functools.partial(
                bare, *link, [b"t", bytes(200)]
            ),
        }
        if importlib.util.find_spec("ezmsg"):
            contenders["ezmsg"] = functools.partial(ezmsg, *link[1:])
        if has_gnuradio():
            contenders["GNU Radio"] = functools.partial(gnuradio, *link)
        seconds = dict(zip(contenders, medians(*contenders.values()), strict=True))
        baseline = seconds.pop("bare")
        for name, taken in seconds.items():
            show(
                f"{label}, over bare pyzmq: {name}",
                baseline / taken,
                f"{TOTAL_BYTES / taken / 1e9:.1f} GB/s",
            )
