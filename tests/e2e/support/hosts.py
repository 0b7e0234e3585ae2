"""Three hosts on one machine: network namespaces that a bridge in a fourth one joins.

Making them needs root. They have no way to the machine's own network.
"""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

AS_ROOT = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]


def ip(arguments: str) -> str:
    return subprocess.check_output([*AS_ROOT, "ip", *arguments.split()], text=True)


@dataclass(frozen=True)
class Hosts:
    """The hosts are numbered from 0, and each has one interface, eth0."""

    prefix: str

    def on(self, host: int, *command: str) -> list[str]:
        """Returns the command line that runs a command on a host."""
        return [*AS_ROOT, "ip", "netns", "exec", f"{self.prefix}{host}", *command]

    def ipv4(self, host: int) -> str:
        return f"192.0.2.{host + 1}"

    def ipv6(self, host: int) -> str:
        return f"2001:db8::{host + 1}"

    def received_bytes(self, host: int) -> int:
        [link] = json.loads(ip(f"-n {self.prefix}{host} -json -stats link show eth0"))
        return int(link["stats64"]["rx"]["bytes"])


@contextmanager
def three_hosts() -> Iterator[Hosts]:
    hosts = Hosts(f"cachemu-{os.getpid()}-")
    switch = f"{hosts.prefix}switch"
    with ExitStack() as stack:
        for name in (switch, *(f"{hosts.prefix}{host}" for host in range(3))):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"-n {switch} link add name bridge up type bridge")
        for host in range(3):
            name = f"{hosts.prefix}{host}"
            ip(f"-n {switch} link add port{host} type veth peer name eth0 netns {name}")
            ip(f"-n {switch} link set port{host} master bridge up")
            ip(f"-n {name} address add {hosts.ipv4(host)}/24 dev eth0")
            ip(f"-n {name} address add {hosts.ipv6(host)}/64 dev eth0 nodad")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} link set eth0 up")
        yield hosts
