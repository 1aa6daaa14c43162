"""`python -P unshare.py RANGE COMMAND...`: run a command in a new network namespace.

It has only the loopback device, on which every address of RANGE is local. This is a script that
imports nothing of ours, since only a process with one thread may enter a user namespace.
"""

import ctypes
import os
import sys
from pathlib import Path

FORBIDDEN = 77  # the exit code when this user may not have such a namespace
_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000


def _unshare(flags):
    """`os.unshare` needs Python 3.12."""
    if ctypes.CDLL(None, use_errno=True).unshare(flags):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _enter():
    try:
        _unshare(_CLONE_NEWNET)
    except PermissionError:
        user, group = os.geteuid(), os.getegid()
        _unshare(_CLONE_NEWUSER | _CLONE_NEWNET)
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")


def main(addresses, *command):
    from pyroute2 import IPRoute, NetlinkError

    try:
        _enter()
        # Some kernels grant the namespace, and then no rights in it.
        with IPRoute() as network:
            (loopback,) = network.link_lookup(ifname="lo")
            network.link("set", index=loopback, state="up")
            local = {"type": "local", "scope": "host", "table": 255}
            network.route("add", dst=addresses, oif=loopback, **local)
    except (OSError, NetlinkError) as error:
        print(f"this user may not make a network namespace: {error}", file=sys.stderr)
        return FORBIDDEN
    return os.execv(command[0], command)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
