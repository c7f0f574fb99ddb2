"""Keeps a threaded server from holding on to memory that it has finished with."""

import ctypes
import gc
import platform

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def prepare_to_serve() -> None:
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        # Left to itself, glibc keeps a password hash's 19 MiB for each thread that has made one.
        libc.mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        # Python runs one thread at a time, so a heap for each thread only wastes room.
        libc.mallopt(_M_ARENA_MAX, 1)
    # What is loaded by now lives for good, and the collector need not walk it again.
    gc.collect()
    gc.freeze()
    # At the usual 700 it runs within every page, and finds the page's objects still in use.
    gc.set_threshold(3000)
