"""The default memory limit follows the limits that the system sets."""

import pytest

from cvx_nlsdp.core import memory


@pytest.mark.parametrize(
    ("membership", "files", "limit"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "3000"}, 3000),
        ("0::/elsewhere", {"memory.max": "2000\n"}, 2000),
        ("3:cpu:/a\n2:memory:/a", {"memory/a/memory.limit_in_bytes": "1000"}, 1000),
        ("0::/", {"memory.max": "max"}, float("inf")),
    ],
)
def test_control_groups(tmp_path, membership, files, limit):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory._group_limit(tmp_path) == limit


def test_ulimit(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (10**8, resource.RLIM_INFINITY))
    assert memory.default_limit() == 0.05
