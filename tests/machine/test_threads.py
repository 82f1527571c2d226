from types import SimpleNamespace

import pytest

from lyapbench.machine import threads

EIGHT = set(range(8))


@pytest.mark.parametrize(
    ("own", "others", "share"),
    [
        (EIGHT, [], 8),
        (EIGHT, [("here", EIGHT)] * 2, 2),
        (EIGHT, [("here", EIGHT)] * 11, 1),
        (EIGHT, [("there", EIGHT)], 8),
        ({0, 1, 2, 3}, [("here", {4, 5, 6, 7})], 4),
    ],
    ids=["alone", "unbound", "crowded", "another machine", "bound"],
)
def test_ranks_share_the_cores_that_they_have_in_common(monkeypatch, own, others, share):
    monkeypatch.setattr(threads.platform, "node", lambda: "here")
    monkeypatch.setattr(threads, "_allowed_cores", lambda: own)
    monkeypatch.setattr(threads, "usable_cores", lambda: len(own))
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    ranks = SimpleNamespace(gather=lambda mine: [mine, *others])
    assert (threads.core_share(ranks), threads.default_threads(ranks)) == (share, min(share, 3))
