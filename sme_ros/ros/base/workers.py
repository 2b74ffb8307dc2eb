"""Objects that live in a process of their own, so that solving never holds a node's GIL.

`multiprocessing` would share the node's process group, and so its Ctrl-C, and would leave a busy
child running after the node is killed. A worker has its own session, and exits the moment the
node's end of its standard input closes.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Hashable
from functools import lru_cache
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from sme_ros.status import InputError

State = TypeVar("State")
Result = TypeVar("Result")

_ENTRY = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as w; w.serve(sys.argv[1])"


class WorkerError(RuntimeError):
    """A call gave no result: it raised, or its process ended."""


class Worker(Generic[State]):
    """Holds `create()` in a child process. One thread may call it, and any may close it.

    A process that ends is reported to `on_loss`, and replaced at the next call with a new state.
    """

    def __init__(self, create: Callable[[], State], on_loss: Callable[[str], None]) -> None:
        self._create, self._on_loss = create, on_loss
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def start(self) -> None:
        """Return once the process is running and holds its state."""
        if self._child is not None:
            if self._child[0].poll() is None:
                return
            self._lose()
        with self._lock:
            if self._closed:
                raise WorkerError("the node is shutting down")
            self._child = _spawn()
        try:
            self._exchange(self._create, None)
        except (InputError, WorkerError):
            self._stop()
            raise

    def call(
        self, function: Callable[..., Result], *arguments: Any, timeout: float | None = None
    ) -> Result:
        """Return `function(state, *arguments)`. An `InputError` passes through as it is."""
        self.start()
        return self._exchange((function, arguments), timeout)

    def close(self) -> None:
        """End the process for good. A call in progress raises `WorkerError`."""
        with self._lock:
            self._closed = True
            if self._child is not None:
                self._child[0].kill()
                self._child[0].wait()

    def _exchange(self, request: object, timeout: float | None) -> Any:
        assert self._child is not None
        _, connection = self._child
        try:
            connection.send_bytes(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))
            if timeout is not None and not connection.poll(timeout):
                raise self._lose(f"the solve overran its deadline, and was ended at {timeout:g} s")
            result, error = connection.recv()
        except (EOFError, OSError):
            raise self._lose() from None
        if error is not None:
            raise error
        return result

    def _lose(self, cause: str | None = None) -> WorkerError:
        assert self._child is not None
        process, _ = self._child
        self._stop()
        if self._closed:
            return WorkerError("the node is shutting down")
        cause = cause or f"a solver process ended with code {process.returncode}"
        self._on_loss(cause)
        return WorkerError(cause)

    def _stop(self) -> None:
        with self._lock:
            if self._child is not None:
                process, connection = self._child
                self._child = None
                process.kill()
                process.communicate()
                connection.close()


@lru_cache(maxsize=8)
class Reused:
    """Arrives in a worker as the immutable `value`, which is pickled once however often it goes."""

    def __init__(self, value: Hashable) -> None:
        self._data = pickle.dumps(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._data,)


@lru_cache(maxsize=8)
def _unpickled(data: bytes) -> Any:
    return pickle.loads(data)


def _spawn() -> tuple["subprocess.Popen[bytes]", Connection]:
    ours, theirs = Pipe()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-c", _ENTRY, str(theirs.fileno()), *sys.path],
            stdin=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    return process, ours


def serve(descriptor: str) -> None:
    """The child's main: create the state, then answer calls until the node goes."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    connection = Connection(int(descriptor))
    try:
        state, error = _attempt(connection.recv())
        gc.freeze()
        connection.send((None, error))
        while True:
            function, arguments = connection.recv()
            connection.send(_attempt(function, state, *arguments))
    except (EOFError, ConnectionError):
        os._exit(0)


def _attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Exception | None]:
    try:
        return function(*arguments), None
    except InputError as error:
        return None, InputError(str(error))
    except Exception as error:
        traceback.print_exc()
        return None, WorkerError(f"internal error: {error!r}")


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
