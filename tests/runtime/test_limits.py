"""Control groups and BLAS libraries of every kind, played by files and fakes."""

import math
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import numpy as np
import psutil
import pytest
from scripts import run_child
from threadpoolctl import ThreadpoolController

import gista
from gista._engine.pool import start_pool
from gista._kernels.backend import kernels
from gista._runtime import blas, cgroups, memory, threads
from gista._runtime.threads import blas_limit, thread_count


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lay out a process's groups, a mount as (root, type, options), and the files in it."""

    def build(groups, mount, files):
        top = tmp_path / "control groups"
        for name, text in files.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")
        root, kind, options = mount
        point = top.as_posix().replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(groups + "\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            f"30 22 0:26 {root} {point} rw shared:4 - {kind} cgroup {options}\n"
        )

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    return build


def test_limits_of_a_job_bind_the_steps_inside_it(machine):
    files = {
        "slurm/memory.max": 9000,
        "slurm/memory.stat": "anon 2000",
        "slurm/cpu.max": "800000 100000",
        "slurm/job/memory.max": 5000,
        "slurm/job/memory.stat": "anon_thp 7\nanon 1000\nfile 3000\nshmem 500",
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/memory.max": "max",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/other/memory.max": 1,
    }
    machine("0::/slurm/job/step", ("/", "cgroup2", "rw"), files)
    assert memory.available_bytes() == 3500
    assert cgroups.cpu_quota() == 3
    with pytest.raises(MemoryError, match=r"3\.4 KiB is available"):
        memory.ensure_memory(2**26, "this", "")


@pytest.mark.parametrize(("root", "group"), [("/", "/a/b"), ("/docker/1", "/docker/1/a/b")])
def test_version_1_is_read_where_only_a_branch_is_mounted_too(machine, root, group):
    files = {
        "a/memory.limit_in_bytes": 5000,
        "a/memory.stat": "rss 1\nshmem 2\ntotal_rss 1000",
        "a/b/memory.limit_in_bytes": 2**63 - 4096,
        "a/cpu.cfs_quota_us": -1,
        "a/cpu.cfs_period_us": 100000,
        "a/b/cpu.cfs_quota_us": 20000,
        "a/b/cpu.cfs_period_us": 100000,
    }
    groups = f"5:cpuset:/\n4:cpu,memory:{group}\n0::/"
    machine(groups, (root, "cgroup", "rw,cpu,memory"), files)
    assert (cgroups.free_in_groups(), cgroups.cpu_quota()) == (4000, 1)


@pytest.mark.parametrize("group", ["/", "/../outside", "/not/mounted"])
def test_a_containers_own_limit_is_at_the_top(machine, group):
    machine(f"0::{group}", ("/", "cgroup2", "rw"), {"memory.max": 700})
    assert (cgroups.free_in_groups(), cgroups.cpu_quota()) == (700, None)


@pytest.mark.usefixtures("machine")
def test_no_groups_set_no_limit():
    assert (cgroups.free_in_groups(), cgroups.cpu_quota()) == (math.inf, None)


@pytest.mark.usefixtures("machine")
def test_free_memory_is_known_and_leaves_out_what_is_in_use():
    in_use = np.ones(2**24)
    assert 0 < memory.available_bytes() < psutil.virtual_memory().total - in_use.nbytes
    with pytest.raises(MemoryError, match=r"needs 1024\.0 TiB"):
        memory.ensure_memory(2**50, "this", "")


@pytest.mark.usefixtures("machine")
def test_nothing_is_refused_where_the_system_hides_its_memory(monkeypatch):
    def hidden():
        raise FileNotFoundError("/proc/meminfo")

    monkeypatch.setattr(psutil, "virtual_memory", hidden)
    assert memory.available_bytes() == math.inf


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")
@pytest.mark.parametrize(("limit", "field"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_a_process_limit_leaves_its_unused_part(limit, field):
    script = f"""
        import re, resource, psutil
        from gista._runtime.memory import available_bytes
        used = 1024 * int(re.search(r"{field}:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.{limit}, (used + 2**27, resource.RLIM_INFINITY))
        print(available_bytes())
    """
    assert float(run_child(script)) == pytest.approx(2**27, rel=0.05)


class Library:
    def __init__(self, default, api="openblas", layer="pthreads", *, scipys=False):
        self.internal_api, self.threading_layer, self.scipys = api, layer, scipys
        self.state = SimpleNamespace() if layer in ("pthreads", "disabled") else threading.local()
        self.default, self.calls, self.version = default, 0, "1"

    @property
    def num_threads(self):
        self.calls += 1
        return getattr(self.state, "count", self.default)

    def set_num_threads(self, count):
        self.calls += 1
        self.state.count = count


@pytest.fixture
def load(monkeypatch):
    loaded = []
    controller = SimpleNamespace(select=lambda user_api: SimpleNamespace(lib_controllers=loaded))
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: controller)
    monkeypatch.setattr(blas, "called_by_scipy", lambda library: library.scipys)
    monkeypatch.setattr(kernels, "openmp_threads", lambda: 16)
    monkeypatch.setattr(threads, "_quota", None)
    blas.blas_libraries.cache_clear()
    yield lambda *libraries: loaded.extend(libraries) or libraries[0]
    blas.blas_libraries.cache_clear()


@pytest.mark.parametrize(("scipys", "expected"), [(True, 4), (False, 8)])
def test_scipys_blas_is_obeyed_or_else_the_most_threaded(load, monkeypatch, scipys, expected):
    load(Library(1, layer="disabled"), Library(4, scipys=scipys), Library(8))
    assert thread_count(None) == expected
    assert thread_count(3) == 3
    monkeypatch.setattr(threads, "_quota", 2)
    assert thread_count(3) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="reads the layout of Linux wheels")
def test_the_blas_in_scipys_wheel_is_the_one_recognised():
    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if (folder := library.filepath.split(os.sep)[-2]).endswith(".libs"):
            assert blas.called_by_scipy(library) == (folder == "scipy.libs")


@pytest.mark.parametrize(
    "kind", [("mkl", "intel"), ("openblas", "openmp"), ("openblas", "pthreads")], ids="-".join
)
def test_overlapping_limits_hold_in_each_thread_and_leak_in_none(load, kind):
    library = load(Library(8, *kind, scipys=True))
    first, second = blas_limit(1), blas_limit(2)
    with ThreadPoolExecutor(1) as other:

        def counts():
            return library.num_threads, other.submit(lambda: library.num_threads).result()

        shared = kind[1] == "pthreads"
        first.__enter__()
        other.submit(second.__enter__).result()
        assert counts() == (1, 1 if shared else 2)
        assert thread_count(None) == other.submit(thread_count, None).result() == 8
        first.__exit__(None, None, None)
        assert counts() == (2 if shared else 8, 2)
        other.submit(second.__exit__, None, None, None).result()
        assert counts() == (8, 8)


def test_a_blas_on_openmp_does_not_take_the_kernels_threads_with_it(load, monkeypatch):
    library = load(Library(8, layer="openmp", scipys=True))
    monkeypatch.setattr(kernels, "openmp_threads", lambda: library.num_threads)
    with blas_limit(1):
        assert thread_count(None) == 8


@pytest.mark.parametrize(("kind", "expected"), [(("mkl", "intel"), 1), (("openblas",), 4)])
def test_in_a_forked_child_a_blas_on_openmp_gets_one_thread(load, monkeypatch, kind, expected):
    library = load(Library(8, *kind, scipys=True))
    monkeypatch.setattr(threads, "_forked", True)
    with blas_limit(4):
        assert library.num_threads == expected


def test_a_limit_inside_a_tighter_one_makes_no_call(load):
    library = load(Library(8, scipys=True))
    with blas_limit(1):
        library.calls = 0
        with blas_limit(thread_count(None)), blas_limit(1):
            pass
        assert library.calls == 0


@pytest.mark.usefixtures("backend")
def test_a_blas_that_does_not_tell_its_threads_is_left_alone(load):
    library = load(Library(None, scipys=True))
    assert gista.solve(0.5 + 0.5 * np.eye(70), 0.1, n_threads=2).converged
    assert library.num_threads is None


@pytest.mark.parametrize(
    ("config", "threaded"),
    [
        ({"backend": "threading"}, True),
        ({"prefer": "threads"}, True),
        ({"require": "sharedmem"}, True),
        ({"backend": "multiprocessing"}, False),  # it cannot yield results one by one
    ],
)
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pool_follows_joblibs_settings(config, threaded):
    arrays = {"a": np.ones(2)}
    with joblib.parallel_config(**config), start_pool(arrays, 2, None) as pool:
        assert (pool.size, pool.threaded) == (2, threaded)
        assert list(pool.run([len, sorted])) == [1, ["a"]]
