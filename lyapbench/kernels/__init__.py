"""The compiled loops of the tuned back end, which work on plain arrays and addresses.

A kernel whose first arguments are `thread` and `board` runs on all threads of a team at once, as `team.py`
describes. `simd.py` defines lanes, quads and octets.
"""
