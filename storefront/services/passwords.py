"""Password hashing."""

import ctypes
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from flask_babel import gettext as _

from storefront.errors import Refused

SHORTEST, LONGEST = 10, 200

# OWASP's Argon2id profile of 19 MiB.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_TURN = threading.Lock()


@contextmanager
def _sparing_memory() -> Iterator[None]:
    """One hash at a time, after which its memory is given back."""
    with _TURN:
        _keep_large_blocks_off_the_heap()
        yield


@cache
def _keep_large_blocks_off_the_heap() -> None:
    # Left to adjust this threshold itself, glibc keeps 19 MiB for each thread that has hashed.
    if platform.libc_ver()[0] == "glibc":
        m_mmap_threshold = -3
        ctypes.CDLL(None).mallopt(m_mmap_threshold, 1 << 20)


def hashed(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        message = _("Use %(least)s to %(most)s characters.", least=SHORTEST, most=LONGEST)
        raise Refused(message, "password")
    with _sparing_memory():
        return _HASHER.hash(password.encode(errors="replace"))


@cache
def _decoy() -> str:
    return _HASHER.hash("no account has this password")


def matches(stored: str | None, password: str) -> bool:
    """Takes as long without a stored hash, so that timing does not tell who has an account."""
    try:
        with _sparing_memory():
            _HASHER.verify(stored or _decoy(), password.encode(errors="replace"))
    except (VerificationError, InvalidHashError):
        return False
    return stored is not None
