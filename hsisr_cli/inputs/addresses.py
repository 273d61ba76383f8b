"""Opening what an address or a STAC item points to.

An item comes from someone else, so its assets are only ever read as TIFF or JPEG 2000, from the
web or from inside the item's own folder.
"""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit
from urllib.request import url2pathname

from hsisr_cli.errors import HsisrError
from hsisr_cli.inputs.stac_items import open_item
from hsisr_cli.io.failures import parsing
from hsisr_cli.io.formats.gdal import GdalDataset, open_dataset
from hsisr_cli.io.ledger import note_read
from hsisr_cli.io.locations import as_address, public_name
from hsisr_cli.io.metadata import fit_to_bands
from hsisr_cli.io.signatures import JPEG_2000, TIFF, Format, looks_like_json
from hsisr_cli.io.source import FileSource
from hsisr_cli.io.text import decode_text, read_text
from hsisr_cli.io.web import NO_SIDECARS, WebDataset, get, get_s3_text, s3_as_http
from hsisr_cli.missions.stac import parse_items

_SIGNATURE_BYTES = 16


def open_address(address: str, assets: str | None) -> list[FileSource]:
    """An image, or the scene of each item that the address gives."""
    name = public_name(address)
    if address.startswith("s3://"):
        if name.lower().endswith("json"):
            return _open_items(decode_text(get_s3_text(address), name), name, address, assets)
    elif looks_like_json(get(address).body):
        reply = get(address, is_whole=True)
        return _open_items(decode_text(reply.body, name), name, reply.address, assets)
    return [_open_web_image(address)]


def open_item_file(path: Path, name: str, assets: str | None) -> list[FileSource]:
    """The scene of each item in the file."""
    return _open_items(read_text(path), name, path.parent.resolve(), assets)


def _open_items(text: str, name: str, base: str | Path, assets: str | None) -> list[FileSource]:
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
        start = stream.read(_SIGNATURE_BYTES)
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
        return _open(
            WebDataset.at(address, JPEG_2000 if name.lower().endswith(".jp2") else TIFF), name
        )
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
