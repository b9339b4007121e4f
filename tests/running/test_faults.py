"""Running where there are no locks, few cores, other code, or a scheduler that goes away."""

import builtins
import errno
import io
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import prwv_infer as prwv
from prwv_infer.errors import require_draws
from prwv_infer.machine import available_cores
from prwv_infer.running import workers
from prwv_infer.running.folder import locked
from prwv_infer.simulation import ensemble, streaming
from prwv_infer.source import SOURCE, source_hash

QUICK = {"seed": 1, "draws": 400, "noise": 0.5, "progress": False}


def well(seed):
    return prwv.simulate(v0=3, tau_p=9, noise=0.5, cells=8, frames=30, dt=2, seed=seed)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_killed_run_does_not_bar_a_folder_without_locks(tmp_path, monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")
    killed = (
        f"import fcntl, os, sys\ndef flock(*_): raise OSError({code}, 'No locks')\nfcntl.flock = flock\n"
        "from prwv_infer.running.folder import locked\nwith locked(sys.argv[1]): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", killed, tmp_path]).returncode == 9
    assert not list(tmp_path.iterdir())  # On a cluster, no other node could tell that a marker was stale.

    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(prwv.PrwvWarning, match="without locks"):
        assert len(prwv.fit_many(well(1), "prw", out=tmp_path, **QUICK)) == 1
    (saved,) = tmp_path.glob("*.nc")
    stamp = saved.stat().st_ino
    with pytest.warns(prwv.PrwvWarning, match="without locks"):
        prwv.fit_many(well(1), "prw", out=tmp_path, **QUICK)
    assert saved.stat().st_ino == stamp


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(prwv.InputError, match="Choose another place"), locked(tmp_path / "file" / "out"):
        pass


@pytest.fixture
def scheduler():
    """A scheduler on this machine alone, in a process of its own with one worker, and its address."""
    pytest.importorskip("distributed")
    code = (
        "import asyncio, signal, distributed\n"
        "async def serve():\n"
        "    where = dict(host='127.0.0.1', dashboard_address='127.0.0.1:0', dashboard=False)\n"
        "    async with distributed.Scheduler(port=0, **where) as scheduler:\n"
        "        await distributed.Worker(scheduler.address, nthreads=1, **where)\n"
        "        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, (stop := asyncio.Event()).set)\n"
        "        print(scheduler.address, flush=True)\n"
        "        await stop.wait()\n"
        "asyncio.run(serve())"
    )
    started = []

    def start():
        started.append(
            subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        )
        return started[-1], started[-1].stdout.readline().decode().strip()

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.skipif(os.name != "posix", reason="It needs signals.")
@pytest.mark.parametrize(("how", "remedy"), [("SIGKILL", "leave it out"), ("SIGTERM", "start it again")])
def test_a_scheduler_that_vanishes_stops_the_run_and_keeps_its_fits(scheduler, tmp_path, capfd, how, remedy):
    process, address = scheduler()
    wells = {f"A{seed}": well(seed) for seed in range(12)}  # Enough that some are left when the signal is heeded.

    def saved():
        return {path: path.stat().st_ino for path in tmp_path.glob("[!.]*.nc")}

    def vanish():
        while not saved() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))

    with ThreadPoolExecutor(1) as side:
        side.submit(vanish)
        try:
            with pytest.raises(prwv.InputError, match="Start it again, or leave out"):
                prwv.fit_many(wells, "prw", executor=address, out=tmp_path, **QUICK)
        finally:
            process.kill()
    assert capfd.readouterr().err == ""
    kept = saved()
    assert 0 < len(kept) < len(wells)
    executor = scheduler()[1] if remedy == "start it again" else None
    assert len(prwv.fit_many(wells, "prw", executor=executor, cores=1, out=tmp_path, **QUICK)) == len(wells)
    assert kept.items() <= saved().items()


def test_a_worker_with_other_code_makes_nothing(scheduler, monkeypatch):
    _, address = scheduler()
    with monkeypatch.context() as patch:
        patch.setattr(workers, "SOURCE", "corrected")
        (outcome,) = workers.run_tasks(abs, {"task": -2}, executor=address)
    assert "Install the same prwv-infer" in outcome.error
    assert list(workers.run_tasks(abs, {"task": -2}, executor=address)) == [("task", 2, None)]


def test_the_hash_of_the_source_follows_the_code_alone(tmp_path):
    copy = shutil.copytree(Path(prwv.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    module = max((copy / "likelihoods").rglob("*.py"), key=lambda path: path.stat().st_size)
    module.write_bytes(module.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    assert source_hash(copy) == SOURCE
    module.write_bytes(module.read_bytes().replace(b" + ", b" - ", 1))
    assert source_hash(copy) != SOURCE


@pytest.mark.parametrize(("quota", "cores"), [("250000", 3), ("50000", 1), ("max", 48)])
def test_a_containers_quota_sets_the_cores(monkeypatch, quota, cores):
    limit, exists, opened, pools = "/sys/fs/cgroup/cpu.max", os.path.exists, open, []
    monkeypatch.setattr(os, "cpu_count", lambda: 48)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(48)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == limit or exists(path))
    monkeypatch.setattr(
        builtins,
        "open",
        lambda path, *a, **k: io.StringIO(f"{quota} 100000") if path == limit else opened(path, *a, **k),
    )
    monkeypatch.setattr(streaming, "ThreadPoolExecutor", lambda count: (pools.append(count), ThreadPoolExecutor(1))[1])
    ensemble(v0=1, tau_p=1, cells=2, steps=2, dt=1, seed=1)
    assert (available_cores(), pools, workers.share_cores(1000, None)) == (cores, [cores], (cores, 1))
    assert workers.share_cores(1000, 4000) == (2 * cores, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda count: prwv.fit(well(1), draws=count),
        lambda count: prwv.fit(well(1), chains=count),
        lambda count: prwv.fit(well(1), cores=count),
        lambda count: prwv.fit_many(well(1), draws=count),
        lambda count: prwv.statistics.msd(well(1), resamples=count),
        lambda count: prwv.tail_shape(well(1), resamples=count),
        lambda count: ensemble(v0=1, tau_p=1, dt=1, cells=count, steps=2),
        lambda count: ensemble(v0=1, tau_p=1, dt=1, cells=2, steps=count),
        lambda count: ensemble(v0=1, tau_p=1, dt=1, cells=2, steps=2, threads=count),
    ],
)
def test_absurd_counts_are_refused(call):
    with pytest.raises(prwv.InputError, match="1,000,000,000, which is too many"):
        call(10**9)


def test_the_draws_of_all_chains_are_limited_together():
    with pytest.raises(prwv.InputError, match="Give at most 12500 draws"):
        prwv.fit(well(1), draws=100_000, chains=80)
    assert require_draws(12500, 80) == {"draws": 12500, "chains": 80}


def test_cells_and_frames_are_limited_together():
    with pytest.raises(prwv.InputError, match="900,000,000 points are too many"):
        prwv.simulate(v0=1, tau_p=1, dt=1, cells=9_000_000, frames=100)
