"""Run a command with a time limit, and print how it ended as JSON.

This is a script, and imports nothing of hsisr. Being a small process of its own, it can measure the
command's memory, and can stop the command when hsisr ends, even if hsisr is killed.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any


def supervise(arguments: list[str], timeout: float) -> dict[str, Any]:
    """What the command prints goes to standard error."""
    start = time.perf_counter()
    try:
        process = subprocess.Popen(
            arguments, stdin=subprocess.DEVNULL, stdout=sys.stderr, start_new_session=True
        )
    except OSError as error:
        return {"error": error.strerror}
    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), _stop, [process])
    for thread in (timer, threading.Thread(target=_stop_with_parent, args=[process])):
        thread.daemon = True
        thread.start()
    status, seconds = process.wait(), time.perf_counter() - start
    _stop(process)
    return {"status": status, "seconds": seconds, "peak_memory_bytes": _peak_memory()}


def _stop_with_parent(process: subprocess.Popen[bytes]) -> None:
    """The parent holds our standard input open for as long as it lives."""
    os.read(0, 1)
    _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """The command, and the processes that it started."""
    if sys.platform == "win32":
        if process.poll() is None:
            tree = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(tree, capture_output=True, check=False)
    else:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)


def _peak_memory() -> int | None:
    if sys.platform == "win32":
        return None
    else:  # noqa: RET505  (mypy needs the branches to be exclusive)
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss


if __name__ == "__main__":
    print(json.dumps(supervise(sys.argv[2:], float(sys.argv[1]))))
