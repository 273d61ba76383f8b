"""Addresses of files on the web. One may hold a token, so only its public name is ever shown."""

import os
import re
from urllib.parse import quote

from hsisr_cli.errors import HsisrError, import_extra
from hsisr_cli.privacy import without_secrets

# pathlib turns the two slashes into one.
_SCHEME = re.compile(r"(https?|s3):[/\\]+", re.I)
# The longest life that S3 allows a signature, since a run may take hours.
_SIGNED_SECONDS = 7 * 24 * 3600
_YES, _NO = ("YES", "TRUE", "ON", "1"), ("NO", "FALSE", "OFF", "0")


def as_address(text: str) -> str | None:
    """The text as an ``http``, ``https`` or ``s3`` address, or None if it is not one."""
    text = text.strip()
    scheme = _SCHEME.match(text)
    return scheme and f"{scheme[1].lower()}://{text[scheme.end() :]}"


def public_name(text: str) -> str:
    """An address without its user name, password, query and fragment. A path stays as it is."""
    if "://" not in text and not as_address(text):
        return text
    # The whole text is the address, spaces and all.
    return without_secrets(re.split("[?#]", text.strip())[0].replace(" ", "%20"))


def http_address(address: str) -> str:
    """Where to ask for the file. An S3 object is public, unless the environment names an account.

    Credentials are looked for only then, because that search ends at a cloud's metadata service.
    """
    if not address.startswith("s3://"):
        return address
    path, mark, query = address.removeprefix("s3://").partition("?")
    bucket, _, key = path.partition("/")
    if not (key and re.fullmatch(r"[\w.-]+", bucket)):
        raise HsisrError(f"{public_name(address)} names no file. Write it as s3://BUCKET/KEY.")
    endpoint = _endpoint()
    has_account = _setting("AWS_ACCESS_KEY_ID", "AWS_PROFILE")
    if has_account and not query and _setting("AWS_NO_SIGN_REQUEST").upper() not in _YES:
        return _signed(bucket, key, endpoint)
    if endpoint is None and "." not in bucket:
        return f"https://{bucket}.s3.amazonaws.com/{quote(key)}{mark}{query}"
    endpoint = endpoint or f"https://s3.{_region() or 'us-east-1'}.amazonaws.com"
    return f"{endpoint.rstrip('/')}/{bucket}/{quote(key)}{mark}{query}"


def _setting(*names: str) -> str:
    return next(filter(None, map(os.environ.get, names)), "")


def _region() -> str | None:
    return _setting("AWS_REGION", "AWS_DEFAULT_REGION") or None


def _endpoint() -> str | None:
    """Another server than Amazon's, as Amazon's tools or GDAL's are told of it."""
    endpoint = _setting("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_S3_ENDPOINT")
    if endpoint and "://" not in endpoint:
        return f"{'http' if _setting('AWS_HTTPS').upper() in _NO else 'https'}://{endpoint}"
    return endpoint or None


def _signed(bucket: str, key: str, endpoint: str | None) -> str:
    purpose = "Reading from S3 with an account (for a public file, set AWS_NO_SIGN_REQUEST=YES)"
    sessions, settings, errors = (
        import_extra(f"botocore.{module}", "s3", purpose)
        for module in ("session", "config", "exceptions")
    )
    wanted = {"Bucket": bucket, "Key": key}
    if _setting("AWS_REQUEST_PAYER"):
        wanted["RequestPayer"] = "requester"
    try:
        client = sessions.Session().create_client(
            "s3", _region(), endpoint_url=endpoint, config=settings.Config(signature_version="s3v4")
        )
        return str(client.generate_presigned_url("get_object", wanted, _SIGNED_SECONDS))
    except (errors.BotoCoreError, errors.ClientError, ValueError) as error:
        raise HsisrError(
            f"s3://{bucket}/{key}: the request cannot be signed ({error}). Check your AWS settings."
        ) from None
