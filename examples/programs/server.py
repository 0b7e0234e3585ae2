"""An edge server on the virtual clock, with only the standard library. See docs/programs.md."""

import json
import random
import sys
import zlib
from typing import Any

Json = dict[str, Any]
chunks: dict[int, Json] = {}  # The store that was used longest ago comes first.


def handle(frame: Json, port: int) -> list[Json]:
    if frame["type"] == "query":
        request, content = frame["request"], frame["content"]
        if content in chunks:
            chunks[content] = chunks.pop(content)
            chunk = chunks[content] | {"type": "chunk", "request": request}
            return [{"send": port, "frame": chunk}, {"count": "my.hits"}]
        wanted = random.random() < frame["insertion_probability"]
        miss = {"type": "miss", "request": request, "content": content, "wanted": wanted, "ask": 0}
        return [{"send": port, "frame": miss}]
    payload = bytes.fromhex(frame.get("payload_hex", ""))
    if frame["type"] == "store" and zlib.crc32(payload) == frame["label"]["checksum"]:
        chunks.pop(frame["label"]["content"], None)
        chunks[frame["label"]["content"]] = frame
        if len(chunks) > capacity:
            del chunks[next(iter(chunks))]
    return []


start = json.loads(input())
capacity = int(start["settings"]["capacity"])  # This server counts chunks, not bytes.
random.seed(start["seed"])
print("[]", flush=True)
for event in map(json.loads, sys.stdin):
    print(json.dumps(handle(event["frame"], event["port"]) if "frame" in event else []), flush=True)
