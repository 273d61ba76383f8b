"""Workers on a dask.distributed cluster. They are sent pixels, so they need no shared disk."""

import logging
import pickle
import pkgutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from hsisr_cli._version import __version__
from hsisr_cli.errors import HsisrError, UsageError
from hsisr_cli.notices import warn
from hsisr_cli.parallel.machine import limit_threads
from hsisr_cli.parallel.threads import Workers

Result = TypeVar("Result")

CONNECT_SECONDS = 5
WAIT_FOR_WORKERS_SECONDS = 120

logger = logging.getLogger(__name__)


class Cluster(Workers):
    """The scheduler itself runs a task again when the worker that held it is lost."""

    def __init__(self, client: Any, address: str, threads: int | None) -> None:
        self._client, self._address, self._threads = client, address, threads
        self._executor = client.get_executor(pure=False)

    @property
    def count(self) -> int:  # type: ignore[override]
        try:
            if not self._client.nthreads():
                warn("no-workers", f"The scheduler at {self._address} has no workers; waiting.")
                self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
            return sum(self._client.nthreads().values())
        except TimeoutError:
            raise HsisrError(
                f"No worker joined the scheduler at {self._address} in "
                f"{WAIT_FOR_WORKERS_SECONDS} seconds. Start one: dask worker {self._address}"
            ) from None
        except (OSError, AttributeError, RuntimeError) as error:  # a client that has lost its link
            raise CancelledError from error

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        # As bytes, which Dask neither searches for its own objects nor unpacks on the scheduler.
        request = pickle.dumps(partial(fn, *args, **kwargs), pickle.HIGHEST_PROTOCOL)
        with warnings.catch_warnings():
            # Scattering the pixels, as Dask advises, would lose them with the worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future: Future[Result] = self._executor.submit(_answer, request, self._threads)
        return future


@contextmanager
def cluster_workers(
    address: str, threads: int | None, modules: Sequence[Path]
) -> Iterator[Cluster]:
    with _connect(address) as client:
        from distributed import KilledWorker

        try:
            cluster = Cluster(client, address, threads)
            logger.info("The cluster at %s runs %d tasks at once.", address, cluster.count)
            _check_versions(client)
            for module in modules:
                client.upload_file(str(module))
            yield cluster
        except KilledWorker as error:
            raise HsisrError(
                f"Every worker of {address} that took one of the tasks died, most often for lack "
                "of memory. Give the workers more, or make the tasks smaller."
            ) from error
        except CancelledError as error:
            raise HsisrError(
                f"The scheduler at {address} went away. Start it again, then repeat the command."
            ) from error


def _connect(address: str) -> Any:
    try:
        import dask.config
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise HsisrError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    if address.startswith("tls://") and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise HsisrError(
            f"{address} needs certificates. Name them in Dask's configuration, or in "
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
        )
    try:
        # Checked first, since a client that fails on it hangs when it is closed.
        get_address_host_port(address)
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise UsageError(
            f"{address!r} is not a scheduler's address ({error}). Give tcp://HOST:PORT."
        ) from error
    except OSError as error:
        if address.startswith("tls://"):
            raise HsisrError(
                f"No TLS connection to {address} could be made ({error}). Check that the scheduler "
                "runs, and that the certificates are its own."
            ) from error
        raise HsisrError(
            f"No Dask scheduler answered at {address} in {CONNECT_SECONDS} seconds. "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from error


def _check_versions(client: Any) -> None:
    # From the code itself, since an editable install keeps the metadata of the day it was made.
    name = "hsisr_cli._version:__version__"
    for worker, version in client.run(pkgutil.resolve_name, name, on_error="return").items():
        if version != __version__:
            found = f"hsisr {version}" if isinstance(version, str) else "no hsisr"
            raise HsisrError(
                f"The worker {worker} has {found}. Install hsisr {__version__} on every worker."
            )


def _answer(request: bytes, threads: int | None) -> Any:
    # Never restored, since other tasks may be running in other threads of this worker.
    limit_threads(threads)
    return pickle.loads(request)()
