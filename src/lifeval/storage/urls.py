"""From a URL to its file system. Every part of a URL is honoured or refused, never dropped."""

import os
import re
from functools import lru_cache
from typing import Any

import fsspec

from lifeval.errors import InputError

_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+]+://")
# Any other question mark is a wildcard.
_OPTIONS = re.compile(r"\?[\w.-]+=.*")
_VERSION = re.compile(r"\?versionId=[^&#]+")
_CLOUDS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs"}
_CLOUDS |= dict.fromkeys(["az", "abfs", "abfss"], "azure")
_VARIABLES = "AWS_", "AZURE_", "GOOGLE_", "STORAGE_EMULATOR_"
_ARN = r"arn:aws[\w-]*:s3[\w-]*:[\w-]*:\d{12}:"


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def cloud_of(url: str) -> str | None:
    """The name of lifeval's extra for it."""
    return _CLOUDS.get(url.partition("://")[0])


def is_access_point(url: str) -> bool:
    """Whether the URL is an access point's root: the slash in its name parts no folders."""
    return bool(re.fullmatch(rf"s3a?://{_ARN}[^/]*accesspoint/[\w.-]+", url))


def split_options(url: str) -> tuple[str, str]:
    """The URL without its options, and those with their question mark."""
    options = _OPTIONS.search(url)
    return (url[: options.start()], options[0]) if options else (url, "")


def file_system(url: str) -> Any:
    """Credentials come from the environment or fsspec's own files."""
    protocol, cloud = url.partition("://")[0], cloud_of(url)
    try:
        if cloud is not None:
            return {"s3": _s3, "azure": _azure, "gcs": _gcs}[cloud](url)
        if protocol in ("http", "https"):
            return fsspec.filesystem(protocol, use_listings_cache=False)
        return _other(url)
    except InputError:
        raise
    except (ImportError, ValueError, TypeError) as error:
        missing = cloud and isinstance(error, ImportError)
        fix = f"Install lifeval's {cloud} extra: pip install '.[{cloud}]'" if missing else error
        raise InputError(f"{url}: cannot open {protocol}:// here. {fix}.") from None


def _s3(url: str) -> Any:
    bucket, options = url.split("/")[2], split_options(url)[1]
    if re.search("[@:]", bucket) and not re.fullmatch(f"{_ARN}[^@]+", bucket):
        raise InputError(
            f"{url}: take the keys or the host out of the URL, and set them in AWS_* variables."
        )
    if options and not _VERSION.fullmatch(options):
        raise InputError(
            f"{url}: the only option of an S3 URL is ?versionId=. Take the others out, and set "
            "them in AWS_* variables or fsspec's configuration."
        )
    return _client(fsspec.get_filesystem_class("s3"), **{"version_aware": True} if options else {})


def _azure(url: str) -> Any:
    kind = fsspec.get_filesystem_class("abfs")
    _require_no_options(url, kind._strip_protocol(url))
    container, _, host = url.split("/")[2].partition("@")
    if re.search("[:.]", container) or ":" in host:
        raise InputError(
            f"{url}: write it as abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PATH, and set "
            "the keys in AZURE_STORAGE_* variables."
        )
    if not host:
        return _client(kind)
    account, _, domain = host.partition(".")
    elsewhere = {"account_host": host.replace(".dfs.", ".blob.", 1)} if domain else {}
    system = _client(kind, account_name=account, **elsewhere)
    # A connection string would win in silence.
    if system.connection_string and (other := system.service_client.account_name) != account:
        raise InputError(
            f"{url} is in the account '{account}', but the connection string is for '{other}'. "
            "Change one of them."
        )
    return system


def _gcs(url: str) -> Any:
    # The class that gcsfs registers tries experimental services first.
    from gcsfs.core import GCSFileSystem

    _require_no_options(url, url)
    if re.search("[@:]", url.split("/")[2]):
        raise InputError(f"{url}: take the keys or the host out of the URL. It starts at a bucket.")
    return _client(GCSFileSystem, **GCSFileSystem._get_kwargs_from_urls(url))


def _client(kind: type, **options: Any) -> Any:
    variables = sorted((one, os.environ[one]) for one in os.environ if one.startswith(_VARIABLES))
    return _shared_client(kind, repr((os.getpid(), variables, fsspec.config.conf)), **options)


@lru_cache(maxsize=16)
def _shared_client(kind: type, settings: str, **options: Any) -> Any:
    """One for all threads while the `settings` last. fsspec would make one for each thread."""
    return kind(use_listings_cache=False, skip_instance_cache=True, **options)


def _require_no_options(url: str, path: str) -> None:
    """`path` is what the file system takes as the name."""
    protocol, _, rest = url.partition("://")
    if split_options(url)[1] or "::" in rest or any(c in rest and c not in path for c in "?#"):
        raise InputError(
            f"{url}: lifeval reads no options in a {protocol}:// URL. Take out all from the ?, # "
            "or ::, and set options in fsspec's configuration."
        )


def _other(url: str) -> Any:
    protocol, _, rest = url.partition("://")
    kind = fsspec.get_filesystem_class(protocol)
    # As fsspec.core.url_to_fs does, but without connecting before the URL is checked.
    path, settings = kind._strip_protocol(url), kind._get_kwargs_from_urls(url)
    _require_no_options(url, path)
    host = rest.partition("/")[0]
    if not settings and not path.lstrip("/").startswith(host):
        raise InputError(f"{url}: {protocol}:// would ignore the host. Take it out of the URL.")
    # SSH passes every setting on to its connection, and keeps no listings anyway.
    fresh = {} if protocol in ("sftp", "ssh") else {"use_listings_cache": False}
    return fsspec.filesystem(protocol, **settings, **fresh)


def local_path(url: str) -> str:
    """The path in a file:// URL."""
    host, slash, path = url.removeprefix("file://").partition("/")
    if host in ("", "localhost"):
        return slash + path
    if host in (".", "..", "~") or host.endswith(":"):
        return host + slash + path
    raise InputError(
        f"{url} names the host '{host}', which file:// cannot reach. Give the path on this machine."
    )
