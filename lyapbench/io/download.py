"""Downloads that take their final name only when they are whole and have the right checksum."""

import ipaddress
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from lyapbench.errors import DownloadError
from lyapbench.io.checksums import checksum_kind, has_checksum, stream_checksum
from lyapbench.io.destination import atomic_writer
from lyapbench.version import __version__

# Such a function is called with the bytes received so far and the total, if the server states one.
OnProgress: TypeAlias = Callable[[int, int | None], None]

CONNECT_AND_READ_TIMEOUTS = (10.0, 30.0)
RETRY = Retry(
    total=3,
    backoff_factor=0.5,
    status_forcelist=(408, 425, 429, 500, 502, 503, 504),
    raise_on_status=False,
    retry_after_max=30,
)


class _Adapter(HTTPAdapter):
    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        # Redirects pass through here too, so none of them leaves an offline machine.
        if _offline() and not _is_loopback(str(request.url)):
            raise DownloadError("this machine is offline (LYAPBENCH_OFFLINE is set)")
        return super().send(request, *args, **options)


def download(url: str, destination: Path, checksum: str, on_progress: OnProgress | None = None) -> None:
    """Fetch `url` to `destination`. A server that is busy or cannot be reached is asked again.

    The content must have the given `checksum`. A different file at `destination` is kept under the name that
    `set_aside_path` gives. `on_progress` is called as the bytes arrive.
    """
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        with atomic_writer(destination) as stream:
            _receive(url, stream, on_progress)
            if (found := stream_checksum(stream, checksum_kind(checksum))) != checksum:
                raise DownloadError(f"what arrived has the checksum {found}, not {checksum}")
            # It may be the user's own file, so it is not overwritten.
            if destination.is_file() and not has_checksum(destination, checksum):
                destination.replace(set_aside_path(destination))
    except (DownloadError, OSError) as error:
        raise DownloadError(
            f"cannot download {destination.name}: {error}.\nTry again, or get it from\n  {url}\n"
            f"and save it as\n  {destination}\n"
            "or point --data-dir or LYAPBENCH_DATA at a folder that holds it."
        ) from error


def set_aside_path(destination: Path) -> Path:
    """Return the name under which a file with the wrong checksum is kept."""
    return destination.with_name(destination.name + ".rejected")


def _receive(url: str, stream: BinaryIO, on_progress: OnProgress | None) -> None:
    headers = {"User-Agent": f"lyapbench/{__version__}", "Accept-Encoding": "identity"}
    try:
        with requests.Session() as session:
            session.trust_env = not _is_loopback(url)  # A proxy cannot reach this machine's own ports.
            for scheme in ("http://", "https://"):
                session.mount(scheme, _Adapter(max_retries=RETRY))
            with session.get(
                url, headers=headers, stream=True, timeout=CONNECT_AND_READ_TIMEOUTS
            ) as response:
                response.raise_for_status()
                length = response.headers.get("Content-Length", "")
                for chunk in response.iter_content(1 << 16):
                    stream.write(chunk)
                    if on_progress:
                        on_progress(stream.tell(), int(length) if length.isdecimal() else None)
    except requests.RequestException as error:
        raise DownloadError(str(error).rstrip(".")) from error


def _offline() -> bool:
    return os.environ.get("LYAPBENCH_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
