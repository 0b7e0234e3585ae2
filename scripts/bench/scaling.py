"""The sections of bench.py that check that cost grows no faster than the work."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

from measure import cachemu, run_interleaved
from tables import Case, Rows, Section, megabytes, ring, yes_or_no

TOPOLOGIES = Path(__file__).parent / "topologies"
# Ten times the size may take this many times the CPU time.
MAX_GROWTH = 15
MAX_THREADS_MEMORY_RATIO = 2

# This gives the overrides for a size of 1, 10 or 100.
Overrides = Callable[[int], list[str]]


def grow(topology: str, overrides: Overrides, runs: int, flags: tuple[str, ...] = ()) -> Rows:
    works = (cachemu(topology, overrides(size), *flags) for size in (1, 10, 100))
    results = run_interleaved(runs, *works)
    growth = max(large.cpu_seconds / small.cpu_seconds for small, large in pairwise(results))
    yield [
        " → ".join(f"{result.cpu_seconds:.2f}" for result in results),
        " → ".join(f"{result.frames or 0:,}" for result in results),
        megabytes(results[-1]),
        *(f"{growth:.1f}", f"≤ {MAX_GROWTH}", yes_or_no(growth <= MAX_GROWTH)),
    ]


def square(key: str, side: float, size: int) -> str:
    """Returns a field whose area grows with the size, so that the density stays the same."""
    return f"{key}=[{side * size**0.5:.0f},{side * size**0.5:.0f}]"


def short(duration: str, overrides: Overrides) -> Overrides:
    return lambda size: ["warmup=0s", f"duration={duration}", *overrides(size)]


def contents(count: int) -> Overrides:
    return lambda size: [f"catalog.contents={count * size}"]


def cancelled_timers(size: int) -> list[str]:
    """Every request cancels a timer that would be due only after the run."""
    return [
        *("outages=", "edge.insertion=always", "nodes.es.count=1", "edge.k=1"),
        *("nodes.es.capacity=50", "catalog.size=10B", "nodes.user.rate=20000/s"),
        *("edge.timeout=10min", "warmup=0s", f"duration={6 * size}s"),
    ]


def terminals(size: int) -> list[str]:
    return [f"nodes.t.count={200 * size}", square("nodes.t.roam.field", 224, size)]


def stations(size: int) -> list[str]:
    """The consumers stay near the producer, and the field of routers grows around them."""
    near = [f"nodes.{users}.field=[275,275]" for users in "abc"]
    routers = [f"nodes.cr.count={46 * size}", square("nodes.cr.field", 275, size)]
    return [*routers, *near, "nodes.producer.position=[137,137]"]


def satellites(size: int) -> list[str]:
    planes = round(12 * size**0.5)
    shell = f"altitude='1200km',inclination=55,planes={planes},satellites={planes}"
    return [f"leo.shells=[{{{shell}}}]", "leo.probe=false"]


def viewers(size: int) -> list[str]:
    return [f"nodes.viewer.count={3 * size}", "nodes.viewer.arrival_interval=", "video.length=5min"]


def scaling() -> Section:
    def file(name: str) -> str:
        return str(TOPOLOGIES / f"{name}.toml")

    def counted(key: str, count: int, *others: str) -> Overrides:
        return lambda size: [f"{key}={count * size}", *others]

    always = "edge.insertion=always"
    star = ["links.line.line=['r','origin']", "links.access.between=['user','r1']"]
    works: dict[str, tuple[str, Overrides]] = {
        "a flash crowd of 400 consumers": (file("fan-in"), counted("nodes.user.count", 400)),
        "1,000 idle routers with outages": (file("idle-routers"), counted("nodes.r.count", 1000)),
        "120,000 cancelled timers": ("edge", cancelled_timers),
        "edge, 2 servers": ("edge", short("2min", counted("nodes.es.count", 2, "edge.k=2"))),
        "edge, 3 clients": ("edge", short("20s", counted("nodes.user.count", 3))),
        "edge, 3 adaptive clients": (
            "edge",
            short("20s", counted("nodes.user.count", 3, "edge.insertion=adaptive")),
        ),
        "edge, 50 contents": ("edge", short("5min", counted("catalog.contents", 50, always))),
        "edge, 50 contents to plan for": ("edge", short("1min", contents(50))),
        "ndn-line, 3 routers": ("ndn-line", short("1min", counted("nodes.r.count", 3))),
        "ndn-line, 2 consumers": ("ndn-line", short("1min", counted("nodes.user.count", 2, *star))),
        "ndn-line, 10,000 contents": ("ndn-line", short("10min", contents(10_000))),
        "ndn-field, 46 routers": ("ndn-field", short("6s", stations)),
        "leo-small, 144 satellites": ("leo-small", short("30s", satellites)),
        "leo-small, 40 places": (
            "leo-small",
            short("30s", lambda size: [f"leo.places={40 * size}", f"leo.rate={20 * size}/s"]),
        ),
        "leo-small, 2,000 contents": ("leo-small", short("1min", contents(2000))),
        "video, 3 viewers": ("video", short("5min", viewers)),
        "video, 3 viewers with a stream each": (
            "video",
            short("5min", lambda size: [*viewers(size), f"video.streams={3 * size}"]),
        ),
        "d2d, a crowd of 200 terminals": (file("crowd"), terminals),
        "d2d-city, 2,000 contents": (
            "d2d-city",
            short("5min", counted("catalog.contents", 2000, "d2d.epochs=1")),
        ),
    }
    cases: dict[str, Case] = {name: partial(grow, *work) for name, work in works.items()}
    cases["relay, 1,000 nodes in two processes"] = partial(
        grow,
        "relay",
        lambda size: [*ring(1000 * size, 2), "nodes.relay.frames=1"],
        flags=("--processes", "2"),
    )
    columns = ["CPU seconds at 1, 10 and 100 times", "Frames", "Peak MB at 100 times"]
    return Section("scaling", [*columns, "Greatest growth", "Target", "Met"], cases, runs=1)


def memory() -> Section:
    nodes = 100_000

    def case(runs: int) -> Rows:
        works = (cachemu("relay", ring(nodes, 2), "--threads", count) for count in ("1", "32"))
        one, many = run_interleaved(runs, *works)
        ratio = many.peak_bytes / one.peak_bytes
        verdict = [f"≤ {MAX_THREADS_MEMORY_RATIO}", yes_or_no(ratio <= MAX_THREADS_MEMORY_RATIO)]
        each = f"{one.peak_bytes / nodes:,.0f}"
        yield [each, f"{megabytes(one)} → {megabytes(many)}", f"{ratio:.2f}", *verdict]

    columns = ["Bytes a node", "Peak MB, 1 → 32 threads", "Ratio", "Target", "Met"]
    return Section("memory", columns, {f"relay, {nodes:,} nodes": case})
