"""Local worker processes, each with its own pair of pipes.

The standard library's pool would run the caller's script again in every worker. loky's hangs if a
worker is killed while it sends a result, cannot start inside a Dask worker, and imports a user's
random.py from the current folder.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, TypeVar

from hsisr_cli.errors import HsisrError
from hsisr_cli.parallel.machine import THREAD_VARIABLES, keep_freed_memory
from hsisr_cli.parallel.threads import Threads

Result = TypeVar("Result")


class Processes(Threads):
    """Each thread waits on a worker. They end when they are shut down, and when this process
    does, however it ends."""

    def __init__(self, count: int, threads: int) -> None:
        super().__init__(count)
        self._workers = [_Worker(threads) for _ in range(count)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Running tasks are stopped too."""
        for worker in self._workers:
            worker.process.kill()
        super().shutdown()
        for worker in self._workers:
            worker.process.communicate()

    def _call(self, task: Callable[[], Result]) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(task)
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(self, threads: int) -> None:
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads))
        # Its own session, or on Windows its own group, keeps Ctrl-C from the worker.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _STARTER, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        _widen(self.process.stdout)

    def call(self, task: Callable[[], Result]) -> Any:
        assert self.process.stdin
        assert self.process.stdout
        request = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        try:
            _send(request, self.process.stdin)
            result, error = pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise HsisrError(_explain_death(self.process.wait())) from None
        if error is not None:
            raise error
        return result


_STARTER = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def _widen(pipe: Any) -> None:
    """A worker waits while its result drains, and Linux's 64 kB pipes make that slow."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def _explain_death(status: int) -> str:
    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return (
        f"A worker process died ({cause}), most often for lack of memory. "
        "Run again with fewer --jobs."
    )


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """A worker's life: answer each request on stdin with (result, error) on stdout."""
    keep_freed_memory()
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading a library blocks while another thread waits on standard input. So the
    # pipe leaves that place, and the libraries are loaded before the waiting starts.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if sys.platform == "win32":
        import scipy.linalg  # noqa: F401

    os.dup2(2, 1)  # whatever a task prints must not end up among the replies
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=[pipe, requests], daemon=True).start()
    while True:
        with suppress(BrokenPipeError):
            _send(_answer(requests.get()), replies)


def _listen(pipe: IO[bytes], requests: SimpleQueue[bytes]) -> None:
    """The pipe closes when the parent ends, and that ends the worker even in mid-task."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _answer(request: bytes) -> tuple[Any, Exception | None]:
    try:
        return pickle.loads(request)(), None
    except Exception as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return None, error
