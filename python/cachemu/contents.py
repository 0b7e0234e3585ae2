"""The synthetic bytes of contents, as docs/wire.md defines them."""

import struct

SEGMENT_SIZE = 8000
"""The number of bytes in every NDN segment of a content but the last."""

_MASK = 2**64 - 1


def content(content_id: int, start: int, stop: int) -> bytes:
    """Returns the bytes of a content from offset `start` up to `stop`."""
    x = (content_id ^ content_id >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & _MASK
    base = x ^ x >> 31
    positions = range(start // 8 + 1, (stop + 7) // 8 + 1)
    sums = [base + position * 0x9E3779B97F4A7C15 & _MASK for position in positions]
    words = struct.pack(f"<{len(sums)}Q", *[word ^ word >> 29 for word in sums])
    return words[start % 8 :][: max(0, stop - start)]
