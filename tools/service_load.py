"""Bounded loads for `overground serve`, on loopback."""

import multiprocessing
import selectors
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.synchronize import Event

Address = tuple[str, int]


@contextmanager
def serving(binary: str, *arguments: str) -> Iterator[tuple[Address, int]]:
    """Gives the address of a service, and its process."""
    with subprocess.Popen([binary, "serve", "--listen", "127.0.0.1:0", *arguments], stderr=subprocess.PIPE) as child:
        try:
            assert child.stderr
            line = next(line for line in child.stderr if line.startswith(b"listening"))
            yield ("127.0.0.1", int(line.rsplit(b":")[-1])), child.pid
        finally:
            child.kill()


class Client:
    """One connection. It does far less than `http.client`, whose own time would be most of a small request's."""

    def __init__(self, address: Address) -> None:
        self.socket = socket.create_connection(address)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self.reader = self.socket.makefile("rb")

    def send(self, request: str, body: bytes = b"") -> None:
        self.socket.sendall(
            f"{request} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body
        )

    def call(self, request: str, body: bytes = b"") -> bytes:
        self.send(request, body)
        status, length = self.reader.readline(), 0
        while (line := self.reader.readline()) != b"\r\n":
            length = int(line[15:]) if line.startswith(b"content-length:") else length
        response = self.reader.read(length)
        assert b" 200 " in status, response
        return response


def median_shot(address: Address, shots: Sequence[bytes]) -> float:
    """In milliseconds."""
    client, times = Client(address), []
    for shot in shots:
        started = time.perf_counter()
        client.call("POST /shots", shot)
        times.append(1e3 * (time.perf_counter() - started))
    return statistics.median(times)


def _watch(address: Address, subscribers: int, ready: Event) -> None:
    """Reads for some subscribers, and calls `/status` as an open page does."""
    selector, page, due = selectors.DefaultSelector(), Client(address), 0.0
    for client in [Client(address) for _ in range(subscribers)]:
        client.send("GET /changes")
        client.reader.readline()
        selector.register(client.socket, selectors.EVENT_READ, client)
    ready.set()
    while True:
        for key, _ in selector.select(0.1):
            key.data.socket.recv(1 << 20)
        if due < time.monotonic():
            page.call("GET /status")
            due = time.monotonic() + 1


@contextmanager
def watched(address: Address, subscribers: int) -> Iterator[None]:
    ready = multiprocessing.Event()
    watcher = multiprocessing.Process(target=_watch, args=(address, subscribers, ready))
    watcher.start()
    try:
        ready.wait()
        yield
    finally:
        watcher.kill()


def stalled(address: Address) -> list[Client]:
    """A subscriber that never reads, and a producer that stops within its body."""
    subscriber, producer = Client(address), Client(address)
    subscriber.send("GET /changes")
    producer.socket.sendall(b"POST /shots HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
    return [subscriber, producer]


def produce(address: Address, source: str, batches: Sequence[bytes], producers: int) -> float:
    """The seconds in which some producers send the batches. Each takes the next that is left."""
    left, started = iter(batches), time.perf_counter()

    def send(client: Client) -> None:
        for batch in left:
            assert b'"refused": []' in client.call(f"POST /records/{source}", batch)

    with ThreadPoolExecutor(producers) as pool:
        list(pool.map(send, [Client(address) for _ in range(producers)]))
    return time.perf_counter() - started
