"""An origin that answers Interests for the catalog's contents. It needs the cachemu package."""

import re

from cachemu import SEGMENT_SIZE, Frame, Node, content


class Origin(Node):
    def on_frame(self, frame: Frame) -> None:
        if frame.type != "interest":
            return
        name, size = frame["name_pretty"], frame.event["size"]
        if frame["can_be_prefix"] and name.count("/") == 2:
            name += "/seg=0"
        parts = re.fullmatch(r"/content/(\d+)/seg=(\d+)", name)
        if not parts or size is None or (start := int(parts[2]) * SEGMENT_SIZE) >= size:
            return self.send(frame, frame.fields | {"type": "nack", "nack_reason": 150})
        data = {
            "type": "data",
            "name": name,
            "freshness_ms": 3_600_000,
            "final_block_id": f"seg={(size - 1) // SEGMENT_SIZE}",
            "content_hex": content(int(parts[1]), start, min(size, start + SEGMENT_SIZE)).hex(),
            "pit_token_hex": frame.fields.get("pit_token_hex"),
        }
        self.send(frame, data)


if __name__ == "__main__":
    Origin.main()
