"""Getting a data set's file into the data folder, from an archive or from one of its mirrors."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from hsisr_cli.catalog.datasets import Dataset
from hsisr_cli.catalog.files import has_declared_checksum, open_file
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path
from hsisr_cli.io.archives import extract_matching, extract_member, member_names
from hsisr_cli.io.scratch import exclusive
from hsisr_cli.progress import Progress
from hsisr_cli.wording import describe_bytes

LARGE_DOWNLOAD_BYTES = 500_000_000
_CHUNK_BYTES = 2**16
# To connect, and then for each silence.
_TIMEOUT_SECONDS = 15, 60
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_CAUSES = {
    "SSLError": "its certificate or TLS failed; behind a proxy, set REQUESTS_CA_BUNDLE",
    "ChunkedEncodingError": "the transfer broke off",
    "ConnectTimeout": "no answer in time",
    "ReadTimeout": "no answer in time",
    "InvalidURL": "not a valid address",
    "TooManyRedirects": "too many redirections",
}

logger = logging.getLogger(__name__)


class _ConsentNeededError(HsisrError):
    """Unlike a mirror's failure, this is no reason to try the next one."""


def unpack(dataset: Dataset, archive: Path, target: Path) -> None:
    """Take the file out of an archive that the user has fetched."""
    logger.info("Unpacking %s from %s.", target.name, archive)
    with _staged(dataset, target) as staged:
        _extract(archive, staged)


def download(dataset: Dataset, target: Path, *, allow_large: bool, progress: Progress) -> None:
    """Try each mirror until one gives a file with the declared checksum and shape."""
    _check_consent(dataset.size_bytes or 0, allow_large)
    target.parent.mkdir(parents=True, exist_ok=True)
    failures = []
    with exclusive(target, f"Another run is downloading {dataset.name}. Wait for it to end."):
        for url in dataset.urls:
            host = url.split("/")[2].rpartition("@")[2]
            logger.info("Downloading %s from %s.", dataset.archive or target.name, host)
            try:
                return _install(dataset, url, target, _Meter(progress, allow_large))
            except _ConsentNeededError:
                raise
            except HsisrError as error:
                failures.append(f"{host}: {str(error).rstrip('.')}")
    raise HsisrError(f"It could not be downloaded ({'; '.join(failures)}).")


@dataclass
class _Meter:
    """What pooch takes for a progress bar. It also stops a download that proves to be large."""

    progress: Progress
    allow_large: bool
    total: int = 0
    done: int = 0

    def update(self, count: int) -> None:
        self.done += count
        _check_consent(max(self.done, self.total), self.allow_large)
        if self.total:
            self.progress(min(self.done, self.total), self.total)

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        """There is nothing to release."""


def _install(dataset: Dataset, url: str, target: Path, meter: _Meter) -> None:
    with _staged(dataset, target) as staged:
        received = staged.with_name(dataset.archive or staged.name)
        _retrieve(url, received, dataset.archive_sha256, meter)
        if dataset.archive:
            _extract(received, staged)
        if not has_declared_checksum(dataset, staged):
            raise HsisrError("wrong checksum")


def _retrieve(url: str, file: Path, sha256: str | None, meter: _Meter) -> None:
    """The causes are in our own words, since the libraries' quote the address with its token."""
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.WARNING)
    downloader = pooch.HTTPDownloader(meter, _CHUNK_BYTES, timeout=_TIMEOUT_SECONDS)
    try:
        pooch.retrieve(url, sha256, file.name, file.parent, downloader=downloader)
    except requests.RequestException as error:
        if error.response is not None and error.response.status_code >= HTTPStatus.BAD_REQUEST:
            status = error.response.status_code
            cause = f"HTTP {status}" + (", so try again later" if status in _BUSY else "")
        else:
            cause = _CAUSES.get(type(error).__name__, "no connection")
        raise HsisrError(cause) from error
    except ValueError as error:
        raise HsisrError("wrong checksum") from error


def _extract(archive: Path, target: Path) -> None:
    """The member of the target's name, or else, for a folder, the whole archive."""
    if target.suffix or target.name in member_names(archive):
        extract_member(archive, target.name, target)
    else:
        extract_matching(archive, lambda name: True, target)


@contextmanager
def _staged(dataset: Dataset, target: Path) -> Iterator[Path]:
    """A path to write to, which becomes ``target`` only if it then opens as the data set."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(target) as staged:
        yield staged
        open_file(dataset.but(scene=None), staged)


def _check_consent(size_bytes: int, allow_large: bool) -> None:
    if size_bytes > LARGE_DOWNLOAD_BYTES and not allow_large:
        raise _ConsentNeededError(
            f"The download is {describe_bytes(size_bytes)}: add --allow-large-download to agree."
        )
