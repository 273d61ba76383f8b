"""Images and STAC items at an address. An address may hold a token, so no error quotes it.

An item comes from someone else, so its assets are only ever read as TIFF or JPEG 2000, from the
web or from inside the item's own folder.
"""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from http import HTTPStatus
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote, unquote, urljoin, urlsplit
from urllib.request import url2pathname

import requests
from rasterio.errors import RasterioError
from requests.adapters import HTTPAdapter, Retry

from hsisr_cli.errors import HsisrError, import_extra
from hsisr_cli.io.formats.gdal import GdalDataset, Handle, open_dataset
from hsisr_cli.io.guards import note_read, parsing
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.paths import (
    JPEG_2000,
    TIFF,
    Format,
    Location,
    as_address,
    looks_like_json,
    public_name,
)
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import LARGEST_TEXT_BYTES, decode_text, read_text
from hsisr_cli.missions.stac import open_item, parse_items

T = TypeVar("T")

TIMEOUT_SECONDS = 15, 60
"""To connect, and then for each silence."""
BUSY = (429, 500, 502, 503, 504)
_ADVICE: dict[int, str] = {
    HTTPStatus.NOT_FOUND: "there is no such file on the server (HTTP 404). Check the address.",
    HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE: "the file is empty, or has been cut short.",
    HTTPStatus.UNAUTHORIZED: "the server wants a login (HTTP 401). Give a signed address, or put "
    "the login in your .netrc file.",
    HTTPStatus.CONFLICT: "the server wants a signed address (HTTP 409). Planetary Computer's "
    "package planetary-computer signs an item, for a limited time.",
    HTTPStatus.FORBIDDEN: "the server refuses access (HTTP 403). Check the address, and that its "
    "token or your credentials have not expired. If they have, renew them and give --resume.",
}
_NO_RANGES = (
    "the server does not answer range requests, so the image cannot be read in parts. Download "
    "it, and give the file."
)
# A busy server is asked this often again, after pauses that double.
RETRIES, FIRST_PAUSE_SECONDS = 5, 2.0
_ATTEMPTS = 3
_START_BYTES = 1024
_YES, _NO = ("YES", "TRUE", "ON", "1"), ("NO", "FALSE", "OFF", "0")
NO_SIDECARS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": False}
"""GDAL's settings for looking at no file beside an image."""
_opened_before: set[str] = set()


def open_scenes(location: Location, assets: str | None) -> list[FileSource]:
    """The image at an address, or the scene of each item at an address or in a file."""
    name, address = location.name, location.address
    base: str | Path
    if address is None:
        text, base = read_text(location.paths[0]), location.paths[0].parent.resolve()
    elif address.startswith("s3://") and name.lower().endswith("json"):
        text, base = decode_text(get_s3_text(address), name), address
    elif not address.startswith("s3://") and looks_like_json(get(address).body):
        reply = get(address, is_whole=True)
        text, base = decode_text(reply.body, name), reply.address
    else:
        return [_open_web_image(address)]
    items, open_asset = parse_items(text, name), partial(_open_asset, name, base)
    with parsing(name, "a STAC item"):
        return [
            open_item(item, name if len(items) == 1 else f"{name} ({item.id})", assets, open_asset)
            for item in items
        ]


def _open_asset(item: str, base: str | Path, href: str) -> FileSource:
    """``base`` is the item's address, or its folder."""
    if address := as_address(href if isinstance(base, Path) else _joined(base, href)):
        return _open_web_image(address)
    path = _local_path(base, href) if isinstance(base, Path) else None
    if path is None:
        raise HsisrError(
            f"{item} refers to {public_name(href)}, which is neither on the web nor in the item's "
            "own folder. If you trust the item, give that file itself, or move it beside the item."
        )
    note_read(path)
    with parsing(path, "an image"), path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    return _open(GdalDataset(str(path), _format_of(start, str(path)), NO_SIDECARS), str(path))


def _joined(base: str, href: str) -> str:
    if base.startswith("s3://") and not urlsplit(href).scheme:
        # urljoin knows only the usual schemes.
        return urljoin(f"http{base.removeprefix('s3')}", href).replace("http", "s3", 1)
    return urljoin(base, href)


def _local_path(folder: Path, href: str) -> Path | None:
    if href.lower().startswith("file:"):
        href = url2pathname(urlsplit(href).path)
    if "://" in href or href.startswith(("//", "\\\\")):
        return None
    # Resolved, so that neither .. nor a link leads out of the folder.
    spellings = [(folder / spelt).resolve() for spelt in (href, unquote(href))]
    inside = [path for path in spellings if path.is_relative_to(folder)]
    return next(filter(Path.exists, inside), inside[0]) if inside else None


def _open_web_image(address: str) -> FileSource:
    name = public_name(address)
    if address.startswith("s3://") and "?" not in address:
        kind = JPEG_2000 if name.lower().endswith(".jp2") else TIFF
        return _open(WebDataset.at(address, kind), name)
    address = s3_as_http(address) if address.startswith("s3://") else address
    start = get(address)
    return _open(WebDataset.at(address, _format_of(start.body, name), start), name)


def _format_of(start: bytes, name: str) -> Format:
    for kind in (TIFF, JPEG_2000):
        if re.match(kind.signature, start):
            return kind
    what = "a web page, perhaps a login page" if start.lstrip()[:1] == b"<" else "another format"
    raise HsisrError(
        f"{name} is not a GeoTIFF or a JPEG 2000 image, but {what}. Only those two are read "
        "from the web or through a STAC item. Download the image, and give the file."
    )


def _open(dataset: GdalDataset, name: str) -> FileSource:
    with parsing(name, dataset.kind.title):
        source = open_dataset(dataset, name)
    return replace(source, metadata=fit_to_bands(name, source.metadata, source.shape[2]))


class Reply(NamedTuple):
    """``is_part`` if the server sent a range. ``address`` is where any redirections ended."""

    is_part: bool
    version: str
    body: bytes
    address: str


def get(address: str, *, is_whole: bool = False) -> Reply:
    """The start of a file, or all of a text."""
    name, length = public_name(address), LARGEST_TEXT_BYTES + 1 if is_whole else _START_BYTES
    headers = {} if is_whole else {"Range": f"bytes=0-{length - 1}", "Accept-Encoding": "identity"}
    pause = FIRST_PAUSE_SECONDS
    retry = Retry(
        RETRIES, 1, 1, other=0, status_forcelist=BUSY, backoff_factor=pause, raise_on_status=False
    )
    try:
        with requests.Session() as session:
            for scheme in ("http://", "https://"):
                session.mount(scheme, HTTPAdapter(max_retries=retry))
            with session.get(
                address, headers=headers, stream=True, timeout=TIMEOUT_SECONDS
            ) as sent:
                status, body = sent.status_code, bytearray()
                is_ok = status < HTTPStatus.MULTIPLE_CHOICES
                for piece in sent.iter_content(2**16) if is_ok else ():
                    if len(body := body + piece) >= length:
                        break
    except (requests.RequestException, ValueError) as error:
        cause = describe_failure(error)
    else:
        if is_ok:
            is_part = status == HTTPStatus.PARTIAL_CONTENT
            return Reply(is_part, sent.headers.get("ETag", ""), bytes(body[:length]), sent.url)
        if status not in BUSY:
            region = sent.headers.get("x-amz-bucket-region")
            check = f"Set AWS_REGION to the bucket's, {region}" if region else "Check the address"
            usual = f"the server answered with HTTP {status}. {check}."
            raise HsisrError(f"{name}: {_ADVICE.get(status, usual)}")
        cause = f"the server is busy or broken, HTTP {status}"
    raise HsisrError(f"{name} cannot be read: {cause}. Check the network, and try again.")


def describe_failure(error: Exception) -> str:
    """In our own words, since the library's quote the address with its token."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        return f"HTTP {status}, so try again later" if status in BUSY else f"HTTP {status}"
    if isinstance(error, requests.exceptions.SSLError):
        return "its certificate or TLS failed; behind a proxy, set REQUESTS_CA_BUNDLE"
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return "no answer in time"
    if isinstance(error, requests.exceptions.ChunkedEncodingError) or "aborted" in str(error):
        return "the connection was dropped"
    if isinstance(error, requests.TooManyRedirects):
        return "too many redirections"
    return "no connection" if isinstance(error, requests.ConnectionError) else "not a valid address"


@dataclass(frozen=True, eq=False)
class WebDataset(GdalDataset):
    """GDAL may ask for this one address, and for no other.

    Attributes:
        version: The server's ETag, which shows that the file has been replaced.
    """

    address: str = field(default="", repr=False)
    version: str = ""

    @classmethod
    def at(cls, address: str, kind: Format, start: Reply | None = None) -> "WebDataset":
        """An object in S3 has no ``start``, since only GDAL signs its requests."""
        if start and not start.is_part:
            raise HsisrError(f"{public_name(address)}: {_NO_RANGES}")
        version = start.version if start else ""
        parts = [requests.utils.requote_uri(address)] if start else _bucket_and_key(address)
        path = "/".join(("/vsicurl" if start else "/vsis3", *parts))
        settings = {
            **NO_SIDECARS,
            "CPL_VSIL_CURL_ALLOWED_FILENAME": path,
            "CPL_VSIL_CURL_CACHE_SIZE": 2**27,
            "GDAL_HTTP_MAX_RETRY": RETRIES,
            "GDAL_HTTP_RETRY_DELAY": str(FIRST_PAUSE_SECONDS),
            "GDAL_HTTP_CONNECTTIMEOUT": TIMEOUT_SECONDS[0],
            "GDAL_HTTP_LOW_SPEED_TIME": TIMEOUT_SECONDS[1],
            "GDAL_HTTP_LOW_SPEED_LIMIT": 1,
            # Logins such as Earthdata's need cookies. With no file, they stay in memory.
            "GDAL_HTTP_COOKIEFILE": "",
            **(_http_settings(address, version) if start else _s3_settings()),
        }
        dataset = cls(path, kind, settings, address, version)
        if path in _opened_before:
            dataset._forget()
        _opened_before.add(path)
        return dataset

    def use(self, work: Callable[[Handle], T], mode: str = "r") -> T:
        name = public_name(self.address)
        for _ in range(_ATTEMPTS):
            try:
                with _lost_tags_refused():
                    return super().use(work, mode)
            except RasterioError as error:
                said = str(error.__cause__ or error)
            self._forget()
            if self.path.startswith("/vsicurl/"):
                # GDAL does not say why a request failed, so one of ours asks.
                if not (start := get(self.address)).is_part:
                    raise HsisrError(f"{name}: {_NO_RANGES}")
                if start.version != self.version:
                    raise HsisrError(
                        f"{name} was changed on the server while it was read. Try again."
                    )
        for secret in filter(None, (self.path, self.path.partition("?")[2])):
            said = said.replace(secret, name if secret == self.path else "")
        raise HsisrError(
            f"{name} cannot be read ({said[:200].rstrip('.')}). The connection was dropped, access "
            "is refused, or the file is missing or damaged."
        )

    def _forget(self) -> None:
        """GDAL keeps what it fetched, and its failures, as long as the process lasts."""
        once = {**self.settings, "CPL_VSIL_CURL_NON_CACHED": "/vsi", "GDAL_HTTP_MAX_RETRY": 0}
        with suppress(RasterioError):
            GdalDataset(self.path, self.kind, once).use(id)


@contextmanager
def _lost_tags_refused() -> Iterator[None]:
    """GDAL only warns of a tag that it could not fetch, though that may hold the scale."""
    heard, logger = BufferingHandler(2**20), logging.getLogger("rasterio")
    logger.addHandler(heard)
    try:
        yield
    finally:
        logger.removeHandler(heard)
    if any("IO error during reading" in record.getMessage() for record in heard.buffer):
        raise RasterioError("a part of its header did not arrive")


def _http_settings(address: str, version: str) -> dict[str, str]:
    # A signature may be valid for GET alone. GDAL then learns the size from a GET that it cuts off.
    answers_head = False
    with suppress(requests.RequestException):
        answers_head = requests.head(address, allow_redirects=True, timeout=TIMEOUT_SECONDS).ok
    settings = {
        "CPL_VSIL_CURL_USE_HEAD": "YES" if answers_head else "NO",
        # A weak ETag never matches. With a line end, GDAL leaves the quotes alone.
        "GDAL_HTTP_HEADERS": f"If-Match: {version}\r\n" if version.startswith('"') else "",
        "GDAL_HTTP_NETRC_FILE": _setting("NETRC"),
        "GDAL_CURL_CA_BUNDLE": _setting("REQUESTS_CA_BUNDLE"),
    }
    return {key: value for key, value in settings.items() if value}


def _has_s3_account() -> bool:
    """Credentials are looked for only then, because that search ends at a metadata service."""
    is_named = _setting("AWS_ACCESS_KEY_ID", "AWS_PROFILE")
    return bool(is_named) and _setting("AWS_NO_SIGN_REQUEST").upper() not in _YES


def get_s3_text(address: str) -> bytes:
    """rasterio opens nothing but images, so botocore signs the request for an item."""
    if not _has_s3_account() or "?" in address:
        return get(s3_as_http(address), is_whole=True).body
    purpose = "An item in S3 with an account (for a public one, set AWS_NO_SIGN_REQUEST=YES)"
    sessions, errors = (
        import_extra(f"botocore.{m}", "s3", purpose) for m in ("session", "exceptions")
    )
    bucket, key = _bucket_and_key(address)
    payer = {"RequestPayer": "requester"} if _setting("AWS_REQUEST_PAYER") else {}
    try:
        client = sessions.Session().create_client(
            "s3", _setting("AWS_REGION") or None, endpoint_url=_endpoint()
        )
        reply = client.get_object(Bucket=bucket, Key=key, **payer)
        return bytes(reply["Body"].read(LARGEST_TEXT_BYTES + 1))
    except (errors.BotoCoreError, errors.ClientError, ValueError) as error:
        raise HsisrError(f"{address} cannot be read ({error}). Check your AWS settings.") from None


def s3_as_http(address: str) -> str:
    """For an object that is public, or whose address is already signed."""
    (bucket, key), (_, mark, query) = _bucket_and_key(address), address.partition("?")
    endpoint = _endpoint()
    region = _setting("AWS_REGION", "AWS_DEFAULT_REGION")
    # The global host does not serve the regions that opened after 2019. A signature names it.
    if endpoint is None and "." not in bucket and (query or not region):
        return f"https://{bucket}.s3.amazonaws.com/{quote(key)}{mark}{query}"
    endpoint = endpoint or f"https://s3.{region or 'us-east-1'}.amazonaws.com"
    return f"{endpoint.rstrip('/')}/{bucket}/{quote(key)}{mark}{query}"


def _bucket_and_key(address: str) -> tuple[str, str]:
    bucket, _, key = address.removeprefix("s3://").partition("?")[0].partition("/")
    if not (key and re.fullmatch(r"[\w.-]+", bucket)):
        raise HsisrError(f"{public_name(address)} names no file. Write it as s3://BUCKET/KEY.")
    return bucket, key


def _s3_settings() -> dict[str, Any]:
    """GDAL reads the account, the region and the payer from the environment itself."""
    settings: dict[str, Any] = {"AWS_NO_SIGN_REQUEST": not _has_s3_account()}
    if endpoint := _endpoint():
        scheme, _, host = endpoint.rstrip("/").partition("://")
        settings |= {"AWS_S3_ENDPOINT": host, "AWS_HTTPS": scheme == "https"}
        settings["AWS_VIRTUAL_HOSTING"] = _setting("AWS_VIRTUAL_HOSTING") or False
    return settings


def _setting(*names: str) -> str:
    return next(filter(None, map(os.environ.get, names)), "")


def _endpoint() -> str | None:
    """Another server than Amazon's, as Amazon's tools or GDAL's are told of it."""
    endpoint = _setting("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_S3_ENDPOINT")
    if endpoint and "://" not in endpoint:
        return f"{'http' if _setting('AWS_HTTPS').upper() in _NO else 'https'}://{endpoint}"
    return endpoint or None
