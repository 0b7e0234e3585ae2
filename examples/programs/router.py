"""A small NDN router, with a least-recently-used cache. It needs the cachemu package."""

from typing import Any

from cachemu import Frame, Node


class Router(Node):
    def on_start(self) -> None:
        # The packet that was used longest ago comes first.
        self.store: dict[str, dict[str, Any]] = {}
        # The Interests that wait for each name, one from each neighbour.
        self.pending: dict[str, dict[str, Frame]] = {}

    def on_frame(self, frame: Frame) -> None:
        if frame.type == "interest":
            self.on_interest(frame, frame["name"])
        elif frame.type in ("data", "nack"):
            for interest in self.pending.pop(frame["name"], {}).values():
                self.send(interest, frame.raw)
            if frame.type == "data":
                self.keep(frame["name"], frame.fields)

    def on_interest(self, interest: Frame, name: str) -> None:
        if data := self.store.get(name):
            self.keep(name, data)
            self.count("router.hits")
            self.send(interest, data | {"cache_hit": 1})
        elif ports := interest.event["next_hops"]:
            self.pending.setdefault(name, {})[interest.sender] = interest
            self.send(ports[0], interest.raw)

    def keep(self, name: str, data: dict[str, Any]) -> None:
        self.store.pop(name, None)
        self.store[name] = data
        if len(self.store) > self.settings["capacity"]:
            del self.store[next(iter(self.store))]

    def show(self) -> dict[str, int]:
        return {"stored": len(self.store), "pending": len(self.pending)}


if __name__ == "__main__":
    Router.main()
