"""Keeps glibc's heap from growing while no more of it is in use.

asyncio reads a connection into a new buffer of 256 KiB, which it then cuts down to what arrived.
glibc maps so large a block by itself at first, but raises that threshold once one is freed. From
then on each is carved from the heap, where the small pieces that outlive it leave no gap large
enough for the next.
"""

import contextlib
import ctypes

_M_MMAP_THRESHOLD = -3
_DEFAULT_THRESHOLD = 128 * 1024


def keep_large_buffers_off_the_heap() -> None:
    """Setting the threshold, even to its default, stops it rising. Other C libraries need none."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").mallopt(_M_MMAP_THRESHOLD, _DEFAULT_THRESHOLD)
