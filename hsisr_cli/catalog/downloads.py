"""Getting a data set's file into the data folder, from an archive or from one of its mirrors."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hsisr_cli.catalog.datasets import Dataset
from hsisr_cli.catalog.files import has_declared_checksum, open_file
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path
from hsisr_cli.io.archives import extract_member
from hsisr_cli.progress import Progress
from hsisr_cli.wording import describe_bytes

LARGE_DOWNLOAD_BYTES = 500_000_000

# Short enough that a machine with no route out gives up on every mirror within seconds.
_CONNECT_SECONDS = 2.5
_SILENCE_SECONDS = 15
_CHUNK_BYTES = 1 << 18

logger = logging.getLogger(__name__)


class _ConsentNeededError(HsisrError):
    """Unlike a mirror's failure, this is no reason to try the next one."""


def unpack(dataset: Dataset, archive: Path, target: Path) -> None:
    """Take the file out of an archive that the user has fetched."""
    logger.info("Unpacking %s from %s.", target.name, archive)
    with _staged(dataset, target) as staged:
        extract_member(archive, target.name, staged)


def download(dataset: Dataset, target: Path, *, allow_large: bool, progress: Progress) -> None:
    """Try each mirror until one gives a file with the declared checksum and shape."""
    import requests

    _check_consent(dataset.size_bytes or 0, allow_large)
    failures = []
    for url in dataset.urls:
        host = url.split("/")[2].rpartition("@")[2]
        logger.info("Downloading %s from %s.", dataset.archive or target.name, host)
        try:
            with _staged(dataset, target) as staged:
                _fetch(dataset, url, staged, allow_large, progress)
        except _ConsentNeededError:
            raise
        except (requests.RequestException, ValueError, HsisrError) as error:
            failures.append(f"{host}: {_cause(error)}")
        else:
            return
    raise HsisrError(f"It could not be downloaded ({'; '.join(failures)}).")


@contextmanager
def _staged(dataset: Dataset, target: Path) -> Iterator[Path]:
    """A path to write to, which becomes ``target`` only if it then opens as the data set."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as staged:
        yield staged
        open_file(dataset, staged)


def _fetch(
    dataset: Dataset, url: str, destination: Path, allow_large: bool, progress: Progress
) -> None:
    import pooch

    received = destination.with_name(dataset.archive or destination.name)
    meter = _Meter(received, progress, allow_large)
    timeout = (_CONNECT_SECONDS, _SILENCE_SECONDS)
    pooch.HTTPDownloader(meter, _CHUNK_BYTES, timeout=timeout)(url, str(received), None)
    if dataset.archive:
        extract_member(received, destination.name, destination)
    if not has_declared_checksum(dataset, destination):
        raise HsisrError("wrong checksum")


def _cause(error: Exception) -> str:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "no connection"
    if isinstance(error, HsisrError | ValueError):
        return str(error).rstrip(".")
    return "the transfer broke off"


@dataclass
class _Meter:
    """What pooch takes for a progress bar. It also stops a download that proves to be large."""

    file: Path
    progress: Progress
    allow_large: bool
    total: int = 0

    def update(self, nominal_bytes: int) -> None:
        received = self.file.stat().st_size
        _check_consent(max(received, self.total), self.allow_large)
        if received < self.total:
            self.progress(received, self.total)

    def reset(self) -> None:
        self.progress(self.total, self.total)

    close = reset


def _check_consent(size_bytes: int, allow_large: bool) -> None:
    if size_bytes > LARGE_DOWNLOAD_BYTES and not allow_large:
        raise _ConsentNeededError(
            f"The download is {describe_bytes(size_bytes)}: add --allow-large-download to agree."
        )
