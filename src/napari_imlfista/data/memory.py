"""How much memory this process may still take."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By the controller's name, which version 2 leaves empty: the limit, and what cannot be reclaimed.
_FIELDS = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_bytes() -> int:
    import psutil

    return min([psutil.virtual_memory().available, *_room_in_control_groups()])


def _room_in_control_groups() -> Iterator[int]:
    """A container's limit is on the topmost group, and a batch job's on one further down."""
    listed = _MEMBERSHIP.read_text() if _MEMBERSHIP.exists() else ""
    for controller, name in re.findall(r"^\d+:(memory|):/(.*)$", listed, re.MULTILINE):
        limit, used = _FIELDS[controller]
        for group in (Path(name), *Path(name).parents):
            folder = _GROUPS / controller / group
            # A group may be hidden, or have "max" for no limit.
            with suppress(OSError, ValueError):
                taken = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield max(int((folder / limit).read_text()) - int(taken.get(used, 0)), 0)
