"""A TCP proxy on loopback that can lose replies, and let connections go silent."""

import socket
import threading
from contextlib import contextmanager, suppress


class Proxy:
    def __init__(self, port):
        self.target_port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._links = set()
        self._marker, self._every, self._marked = None, 1, 0

    @contextmanager
    def losing_replies(self, marker, every=1):
        """A request with these bytes arrives, and its connection breaks as the reply starts."""
        self._marker, self._every = marker, every
        try:
            yield
        finally:
            self._marker = None

    def silence(self):
        """The open connections stay open and carry nothing more. New ones work."""
        for link in list(self._links):
            link.silent = True

    def dooms(self, request):
        marker = self._marker
        if marker is None or marker not in request:
            return False
        self._marked += 1
        return self._marked % self._every == 0

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._carry, args=(client,), daemon=True).start()

    def _carry(self, client):
        self._relay(client, b"")

    def _relay(self, client, first):
        target = "127.0.0.1", self.target_port
        with suppress(OSError), client, socket.create_connection(target) as server:
            server.sendall(first)
            link = _Link(client, server)
            self._links.add(link)
            link.carry(self.dooms)
            self._links.remove(link)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _shut(self._listener)
        self._listener.close()
        for link in list(self._links):
            link.cut()


class _Link:
    def __init__(self, client, server):
        self.silent = self._doomed = False
        self._client, self._server = client, server
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def carry(self, dooms):
        replies = threading.Thread(target=self._carry_replies, daemon=True)
        replies.start()
        with suppress(OSError):
            while request := self._client.recv(65536):
                self._doomed = self._doomed or dooms(request)
                if not self.silent:
                    self._server.sendall(request)
        self.cut()
        replies.join()

    def _carry_replies(self):
        with suppress(OSError):
            while (reply := self._server.recv(65536)) and not self._doomed:
                if not self.silent:
                    self._client.sendall(reply)
        self.cut()

    def cut(self):
        _shut(self._client)
        _shut(self._server)


def _shut(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
