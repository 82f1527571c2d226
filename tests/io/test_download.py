import time

import pytest
import requests
from loopback import Answer, serving, sha256

from lyapbench.errors import DownloadError
from lyapbench.io import download as downloading
from lyapbench.io.download import download

BODY = bytes(range(256)) * 1000


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(downloading, "RETRY", downloading.RETRY.new(backoff_factor=0))
    with serving() as running:
        yield running


@pytest.fixture
def destination(tmp_path):
    return tmp_path / "model.mat"


def test_progress_ends_at_the_total_and_the_name_appears_last(server, destination):
    seen = []
    url = server.offer("model.mat", Answer(BODY))
    download(url, destination, sha256(BODY), lambda *counts: seen.append((*counts, destination.exists())))
    assert len(seen) > 1
    assert seen[-1] == (len(BODY), len(BODY), False)
    assert destination.read_bytes() == BODY


@pytest.mark.parametrize("first", [Answer(status=503), Answer(status=429)])
def test_a_passing_failure_is_retried(server, destination, first):
    download(server.offer("model.mat", first, Answer(BODY)), destination, sha256(BODY))
    assert destination.read_bytes() == BODY
    assert len(server.requests) == 2


@pytest.mark.parametrize(("wait", "pause"), [("7", 7), ("86400", 30)])
def test_a_busy_server_is_waited_for_within_a_limit(server, destination, monkeypatch, wait, pause):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    busy = Answer(status=503, headers={"Retry-After": wait})
    download(server.offer("model.mat", busy, Answer(BODY)), destination, sha256(BODY))
    assert pauses == [pause]


def test_a_stalled_transfer_times_out(server, destination, monkeypatch):
    monkeypatch.setattr(downloading, "CONNECT_AND_READ_TIMEOUTS", (5, 0.05))
    with pytest.raises(DownloadError, match="timed out"):
        download(server.offer("model.mat", Answer(BODY, cut_after=9, stalls=True)), destination, sha256(BODY))


def test_a_redirect_is_followed(server, destination):
    moved = Answer(status=302, headers={"Location": server.offer("elsewhere", Answer(BODY))})
    download(server.offer("model.mat", moved), destination, sha256(BODY))
    assert destination.read_bytes() == BODY


@pytest.mark.parametrize(
    ("answer", "reason", "attempts"),
    [
        (Answer(status=404), "404.*Not Found", 1),
        (Answer(status=503), "503", 4),
        (Answer(BODY, cut_after=1000), "Connection broken", 1),
        (Answer(b"<html>Sign in</html>"), "checksum", 1),
    ],
)
def test_a_lasting_failure_leaves_nothing_and_says_what_to_do(server, destination, answer, reason, attempts):
    url = server.offer("model.mat", answer)
    with pytest.raises(DownloadError, match=reason) as caught:
        download(url, destination, sha256(BODY))
    assert url in str(caught.value)
    assert str(destination) in str(caught.value)
    assert len(server.requests) == attempts
    assert list(destination.parent.iterdir()) == []


def test_ctrl_c_leaves_nothing(server, destination):
    def interrupt(received, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        download(server.offer("model.mat", Answer(BODY)), destination, sha256(BODY), interrupt)
    assert list(destination.parent.iterdir()) == []


def test_a_git_blob_id_is_a_checksum(server, destination):
    checksum = "git-blob:ce013625030ba8dba906f756967f9e9ca394464a"  # echo hello | git hash-object --stdin
    download(server.offer("model.mat", Answer(b"hello\n")), destination, checksum)
    assert destination.read_bytes() == b"hello\n"


@pytest.fixture
def sent(monkeypatch):
    """The URLs that reach the transport, which is replaced by one that connects to nothing."""
    urls = []

    def fail(adapter, request, **options):
        urls.append(request.url)
        raise requests.ConnectionError

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", fail)
    return urls


def test_offline_nothing_is_sent(sent, destination):
    with pytest.raises(DownloadError, match=r"(?s)offline.*https://data\.invalid/model\.mat.*model\.mat"):
        download("https://data.invalid/model.mat", destination, sha256(BODY))
    assert sent == []


def test_an_unreachable_server_gets_the_advice_to_fetch_by_hand(sent, destination):
    with pytest.raises(DownloadError, match=r"(?s)get it from.*save it as"):
        download("http://localhost/model.mat", destination, sha256(BODY))
    assert len(sent) == 1
