"""Getting a data set's file into the data folder, from an archive or from one of its mirrors."""

import hashlib
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from hsisr_cli.catalog.datasets import Dataset
from hsisr_cli.catalog.files import has_declared_checksum, open_file, sha256_of
from hsisr_cli.errors import HsisrError
from hsisr_cli.io import atomic_path
from hsisr_cli.io.archives import extract_matching, extract_member, member_names
from hsisr_cli.io.scratch import exclusive
from hsisr_cli.progress import Progress
from hsisr_cli.wording import describe_bytes

LARGE_DOWNLOAD_BYTES = 500_000_000

logger = logging.getLogger(__name__)


class _ConsentNeededError(HsisrError):
    """Unlike a mirror's failure, this is no reason to try the next one."""


def unpack(dataset: Dataset, archive: Path, target: Path) -> None:
    """Take the file out of an archive that the user has fetched."""
    logger.info("Unpacking %s from %s.", target.name, archive)
    with _staged(dataset, target) as staged:
        _extract(archive, staged)


def download(dataset: Dataset, target: Path, *, allow_large: bool, progress: Progress) -> None:
    """Try each mirror until one gives a file with the declared checksum and shape.

    What a broken transfer brought is kept, for the next run to go on from.
    """
    from hsisr_cli.catalog.transfer import fetch

    def watch(received: int, total: int) -> None:
        _check_consent(max(received, total), allow_large)
        if total:
            progress(received, total)

    _check_consent(dataset.size_bytes or 0, allow_large)
    target.parent.mkdir(parents=True, exist_ok=True)
    failures, parts = [], {url: _part_file(target, url) for url in dataset.urls}
    with exclusive(target, f"Another run is downloading {dataset.name}. Wait for it to end."):
        for url, part in parts.items():
            host = url.split("/")[2].rpartition("@")[2]
            logger.info("Downloading %s from %s.", dataset.archive or target.name, host)
            try:
                fetch(url, part, watch)
                _install(dataset, part, target)
            except _ConsentNeededError:
                part.unlink()
                raise
            except (ValueError, HsisrError) as error:
                failures.append(f"{host}: {str(error).rstrip('.')}")
                if part.exists() and not part.stat().st_size:
                    part.unlink()
            else:
                for other in parts.values():
                    other.unlink(missing_ok=True)
                return
    again = " Run again to go on from what has come." * any(map(Path.exists, parts.values()))
    raise HsisrError(f"It could not be downloaded ({'; '.join(failures)}).{again}")


def _part_file(target: Path, url: str) -> Path:
    """The file for an unfinished download: one for each mirror, since their bytes may differ."""
    return target.with_name(f"{target.name}.{hashlib.sha256(url.encode()).hexdigest()[:8]}.part")


def _install(dataset: Dataset, received: Path, target: Path) -> None:
    """Put a finished download in place. It is removed even if it is not the data set."""
    with _staged(dataset, target) as staged:
        received = Path(shutil.move(received, staged.with_name(dataset.archive or staged.name)))
        if dataset.archive_sha256 and sha256_of(received) != dataset.archive_sha256:
            raise HsisrError("wrong checksum")
        if dataset.archive:
            _extract(received, staged)
        if not has_declared_checksum(dataset, staged):
            raise HsisrError("wrong checksum")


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
        open_file(replace(dataset, scene=None), staged)


def _check_consent(size_bytes: int, allow_large: bool) -> None:
    if size_bytes > LARGE_DOWNLOAD_BYTES and not allow_large:
        raise _ConsentNeededError(
            f"The download is {describe_bytes(size_bytes)}: add --allow-large-download to agree."
        )
