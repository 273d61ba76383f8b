"""Decode text and XML files however they were saved."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

from hsisr_cli.errors import HsisrError
from hsisr_cli.io.guards import PathLike, note_read, parsing
from hsisr_cli.wording import describe_bytes

LARGEST_TEXT_BYTES = 2**25
# A table has too few letters to tell one code page from another: "Grün" would pass for Big5.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, -16, -32 or Windows Latin-1, with plain line ends."""
    with parsing(path, "text"):
        note_read(path)
        with Path(path).expanduser().open("rb") as file:
            return decode_text(file.read(LARGEST_TEXT_BYTES + 1), path)


def decode_text(data: bytes, name: PathLike) -> str:
    """As `read_text`, for bytes that came from ``name``."""
    if len(data) > LARGEST_TEXT_BYTES:
        limit = describe_bytes(LARGEST_TEXT_BYTES)
        raise HsisrError(f"{name} is over {limit}, too large for a text input. Check the path.")
    from charset_normalizer import from_bytes

    # Digits and signs count as a mess, so there is no threshold, and valid UTF-8 comes first.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    found = max(matches, key=lambda m: m.encoding == "utf_8" and not data.isascii(), default=None)
    # DOS ends a file with Ctrl-Z, and some recorders pad theirs with NUL.
    text = str(found).replace("\ufeff", "").rstrip("\x1a\0")
    if found is None or "\0" in text:
        raise HsisrError(
            f"{name} is a binary file, or text in an unknown encoding. Check the path, or save it "
            "as UTF-8."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_xml(path: Path) -> ElementTree.Element:
    """In any encoding that `read_text` knows, with no namespaces in its tags."""
    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path), flags=re.S)
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise HsisrError(f"{path} is not valid XML ({error}). Copy it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
