import pytest

from driftgraph import TooLargeError
from driftgraph.data.memory import available_bytes, check_memory, memory_limit


def machine(root, files):
    for name, text in {"proc/meminfo": "MemTotal: 99 kB\nMemAvailable: 8 kB\n", **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_without_a_cgroup_the_machine_decides(tmp_path):
    assert available_bytes(machine(tmp_path, {})) == 8192


def test_a_parent_cgroup_limits_and_cached_files_are_free(tmp_path):
    files = {
        "proc/self/cgroup": "0::/pod/app\n",
        "sys/fs/cgroup/pod/app/memory.max": "max\n",
        "sys/fs/cgroup/pod/app/memory.current": "10\n",
        "sys/fs/cgroup/pod/memory.max": "5000\n",
        "sys/fs/cgroup/pod/memory.current": "3000\n",
        "sys/fs/cgroup/pod/memory.stat": "anon 2500\nactive_file 200\ninactive_file 300\n",
    }
    assert available_bytes(machine(tmp_path, files)) == 2500


def test_a_version_1_cgroup_mounted_at_the_root(tmp_path):
    files = {
        "proc/self/cgroup": "3:cpu:/docker/1\n2:memory:/docker/1\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "4000\n",
        "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000\n",
    }
    assert available_bytes(machine(tmp_path, files)) == 3000


def test_a_stated_limit_replaces_the_machines():
    with memory_limit(10**6), pytest.raises(TooLargeError, match=r"about 2 MB.*1 MB"):
        check_memory(2 * 10**6, 3, 4)
    with memory_limit(10**18):
        check_memory(10**17, 3, 4)
    with pytest.raises(TooLargeError):
        check_memory(10**17, 3, 4)


def test_a_limit_on_the_address_space(tmp_path):
    files = {
        "proc/self/limits": "Max address space  5000  unlimited  bytes\n",
        "proc/self/status": "VmSize:\t2 kB\n",
    }
    assert available_bytes(machine(tmp_path, files)) == 5000 - 2048
