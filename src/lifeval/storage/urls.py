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
_ARN = r"arn:aws[\w-]*:s3[\w-]*:[\w-]*:\d{12}:"


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def is_access_point(url: str) -> bool:
    """Whether the URL is an access point's root: the slash in its name parts no folders."""
    return bool(re.fullmatch(rf"s3a?://{_ARN}[^/]*accesspoint/[\w.-]+", url))


def split_options(url: str) -> tuple[str, str]:
    """The URL without its options, and those with their question mark."""
    options = _OPTIONS.search(url)
    return (url[: options.start()], options[0]) if options else (url, "")


def file_system(url: str) -> Any:
    """Credentials come from the environment or fsspec's own files."""
    protocol = url.partition("://")[0]
    try:
        if is_s3(url):
            return _s3(url)
        if protocol in ("http", "https"):
            return fsspec.filesystem(protocol, use_listings_cache=False)
        return _other(url)
    except InputError:
        raise
    except (ImportError, ValueError, TypeError) as error:
        fix = "Install lifeval's s3 extra: pip install '.[s3]'" if is_s3(url) else error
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
    variables = sorted((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))
    return _s3_client(bool(options), repr((os.getpid(), variables, fsspec.config.conf)))


@lru_cache(maxsize=4)
def _s3_client(versioned: bool, settings: str) -> Any:
    """One for all threads while the `settings` last. fsspec would make one for each thread."""
    options = {"version_aware": True} if versioned else {}
    return fsspec.filesystem("s3", use_listings_cache=False, skip_instance_cache=True, **options)


def _other(url: str) -> Any:
    protocol, _, rest = url.partition("://")
    kind = fsspec.get_filesystem_class(protocol)
    # As fsspec.core.url_to_fs does, but without connecting before the URL is checked.
    path, settings = kind._strip_protocol(url), kind._get_kwargs_from_urls(url)
    if split_options(url)[1] or "::" in rest or any(c in rest and c not in path for c in "?#"):
        raise InputError(
            f"{url}: lifeval reads no options in a {protocol}:// URL. Take out all from the ?, # "
            "or ::, and set options in fsspec's configuration."
        )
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
