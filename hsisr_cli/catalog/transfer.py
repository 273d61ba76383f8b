"""Fetching one address into one file, going on from where a broken transfer stopped."""

import time
from collections.abc import Callable
from pathlib import Path

import requests
from requests.adapters import HTTPAdapter
from urllib3.util import Retry

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.web import BUSY, TIMEOUT_SECONDS, describe_failure

_PAUSE_SECONDS = 0.5
_CHUNK_BYTES = 1 << 16
# A transfer is given up after this many breaks in a row that brought it no further.
_FRUITLESS_BREAKS = 3
_PARTIAL, _BEYOND_THE_END = 206, 416


def fetch(url: str, file: Path, watch: Callable[[int, int], None]) -> None:
    """Add to what the file already holds. ``watch`` gets the bytes so far, and the total or 0."""
    retry = Retry(
        total=3,
        connect=1,
        read=2,
        other=0,
        backoff_factor=_PAUSE_SECONDS,
        status_forcelist=BUSY,
        raise_on_status=False,
        respect_retry_after_header=False,
    )
    file.touch()
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=retry))
        furthest, fruitless = file.stat().st_size, 0
        try:
            while not _receive(session, url, file, watch):
                size = file.stat().st_size
                furthest, fruitless = max(size, furthest), 0 if size > furthest else fruitless + 1
                if fruitless == _FRUITLESS_BREAKS:
                    raise HsisrError("the transfer broke off")
                time.sleep(_PAUSE_SECONDS * fruitless)
        except requests.RequestException as error:
            raise HsisrError(describe_failure(error)) from error


def _receive(
    session: requests.Session, url: str, file: Path, watch: Callable[[int, int], None]
) -> bool:
    """Whether the file is now whole."""
    have = file.stat().st_size
    # Ranges count the bytes that are sent, so those must be the file's own.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with session.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
        goes_on = response.headers.get("Content-Range", "").startswith(f"bytes {have}-")
        if response.status_code == _BEYOND_THE_END or (
            response.status_code == _PARTIAL and not goes_on
        ):
            file.write_bytes(b"")
            return False
        response.raise_for_status()
        have = have if response.status_code == _PARTIAL else 0
        length = response.headers.get("Content-Length", "")
        total = have + int(length) if length.isdecimal() else 0
        with file.open("ab" if have else "wb") as output:
            try:
                for chunk in response.iter_content(_CHUNK_BYTES):
                    have += output.write(chunk)
                    watch(have, total)
            except requests.RequestException:
                return False
    return have >= total
