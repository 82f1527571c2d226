"""Downloads that take their final name only when they are whole and have the right checksum."""

import ipaddress
import os
import time
from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias
from urllib.parse import urlsplit

import requests

from lyapbench.errors import DownloadError
from lyapbench.io.atomic import atomic_writer
from lyapbench.io.checksums import checksum_kind, has_checksum, stream_checksum
from lyapbench.version import __version__

# Such a function is called with the bytes received so far and the total, if the server states one.
OnProgress: TypeAlias = Callable[[int, int | None], None]

CONNECT_AND_READ_TIMEOUTS = (10.0, 30.0)
RETRY_PAUSES = (0.5, 1.0, 2.0)
_LONGEST_RETRY_AFTER = 30.0
_PASSING_STATUSES = {408, 425, 429, 500, 502, 503, 504}


class _Failure(Exception):
    def __init__(self, reason: str, *, may_pass: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(reason)
        self.may_pass = may_pass
        self.retry_after = retry_after


class _Session(requests.Session):
    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        # Redirects pass through here too, so none of them leaves an offline machine.
        if _offline() and not _is_loopback(str(request.url)):
            raise _Failure("this machine is offline (LYAPBENCH_OFFLINE is set)")
        return super().send(request, **options)


def download(url: str, destination: Path, checksum: str, on_progress: OnProgress | None = None) -> None:
    """Fetch `url` to `destination`, and try again after a failure that may pass.

    The content must have the given `checksum`. A different file at `destination` is kept under the name that
    `set_aside_path` gives. `on_progress` is called as the bytes arrive.
    """
    pauses = iter(RETRY_PAUSES)
    while True:
        try:
            return _attempt(url, destination, checksum, on_progress)
        except _Failure as failure:
            pause = next(pauses, None) if failure.may_pass else None
            if pause is None:
                raise DownloadError(
                    f"cannot download {destination.name}: {failure}.\n{by_hand(url, destination)}"
                ) from failure
            time.sleep(max(pause, failure.retry_after))


def by_hand(url: str, destination: Path) -> str:
    """Return the instructions for fetching a file without this program."""
    return (
        f"Get it from\n  {url}\nand save it as\n  {destination}\n"
        "or point --data-dir or LYAPBENCH_DATA at a folder that holds it."
    )


def set_aside_path(destination: Path) -> Path:
    """Return the name under which a file with the wrong checksum is kept."""
    return destination.with_name(destination.name + ".rejected")


def _attempt(url: str, destination: Path, checksum: str, on_progress: OnProgress | None) -> None:
    try:
        with _Session() as session:
            session.trust_env = not _is_loopback(url)  # A proxy cannot reach this machine's own ports.
            headers = {"User-Agent": f"lyapbench/{__version__}", "Accept-Encoding": "identity"}
            response = session.get(url, headers=headers, stream=True, timeout=CONNECT_AND_READ_TIMEOUTS)
            with response:
                _check_status(response)
                destination.parent.mkdir(parents=True, exist_ok=True)
                with atomic_writer(destination) as stream:
                    _receive(response, stream, on_progress)
                    _verify(stream, checksum)
                    # It may be the user's own file, so it is not overwritten.
                    if destination.is_file() and not has_checksum(destination, checksum):
                        destination.replace(set_aside_path(destination))
    except requests.RequestException as error:
        raise _network_failure(error) from error
    except OSError as error:
        raise _Failure(f"cannot write to {destination.parent} ({error.strerror})") from error


def _check_status(response: requests.Response) -> None:
    if response.status_code != 200:
        raise _Failure(
            f"the server answered {response.status_code} {response.reason}",
            may_pass=response.status_code in _PASSING_STATUSES,
            retry_after=min(_requested_pause(response), _LONGEST_RETRY_AFTER),
        )


def _requested_pause(response: requests.Response) -> float:
    """Return the seconds that Retry-After asks for. A date there is measured by the server's own clock."""
    wait = response.headers.get("Retry-After", "").strip()
    if wait.isdecimal():
        return float(wait)
    now = _http_date(response.headers.get("Date", "")) or datetime.now(UTC)
    return ((_http_date(wait) or now) - now).total_seconds()


def _http_date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _receive(response: requests.Response, stream: BinaryIO, on_progress: OnProgress | None) -> None:
    length = response.headers.get("Content-Length", "")
    total = int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None
    for chunk in response.iter_content(1 << 16):
        stream.write(chunk)
        if on_progress:
            on_progress(stream.tell(), total)


def _verify(stream: BinaryIO, checksum: str) -> None:
    found = stream_checksum(stream, checksum_kind(checksum))
    if found != checksum:
        # A body without a stated length that was cut off shows only here, so it is worth another try.
        raise _Failure(f"what arrived has the checksum {found}, not {checksum}", may_pass=True)


def _network_failure(error: requests.RequestException) -> _Failure:
    if isinstance(error, requests.exceptions.SSLError):
        return _Failure("no secure connection could be made (REQUESTS_CA_BUNDLE names your own certificates)")
    if _is_timeout(error):
        return _Failure("the connection timed out", may_pass=True)
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return _Failure("the transfer was cut off", may_pass=True)
    if isinstance(error, requests.ConnectionError):
        return _Failure("the server cannot be reached; this machine may be offline", may_pass=True)
    return _Failure(str(error).rstrip("."))


def _is_timeout(error: BaseException | None) -> bool:
    """requests reports a timeout within the body as a ConnectionError, so the causes are searched too."""
    return error is not None and (
        isinstance(error, requests.Timeout | TimeoutError) or _is_timeout(error.__context__)
    )


def _offline() -> bool:
    return os.environ.get("LYAPBENCH_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
