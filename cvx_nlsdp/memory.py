"""Refuses work that would not fit in memory, before it is allocated."""

import os

GIGABYTE = 1e9


def default_limit() -> float:
    """Half the machine's memory, in gigabytes."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2 / GIGABYTE
    except (AttributeError, OSError, ValueError):  # Windows has no sysconf
        return 8.0


def require(size: float, limit: float, purpose: str) -> None:
    """`size` is in bytes and `limit` in gigabytes."""
    if size > limit * GIGABYTE:
        raise MemoryError(
            f"This problem needs about {size / GIGABYTE:.3g} GB for {purpose}, and the limit is "
            f"{limit:.3g} GB. Pass a larger memory_limit (in GB), or make the problem smaller."
        )
