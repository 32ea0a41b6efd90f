"""A Ray cluster of two nodes on loopback, whose workers, nodes and drivers really die."""

import json
import os
import random
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import gridmote
from gridmote.runs import checkpoints
from gridmote.runtime.engine.coordinator import Coordinator
from gridmote.runtime.hosting.ray_session import ray_session

from hosts import wait_until
from support import SEARCHING, command

pytestmark = pytest.mark.slow

TRIES = 20 if SEARCHING else 4  # Ray is slow to restart
SCENARIO = """
study = "averaging"
network.source = "grid:8x8"
links = { jitter = "5ms", loss = 0.1 }
params = { algorithm = "push-sum", max_rounds = 25 }
faults = [{ kind = "crash", count = 3, at = "300ms", until = "600ms", state = "lose" }]
output.report = false
"""
# A driver that keeps its shards on Ray, saves often, and is killed after so many windows.
DRIVER = """
import os, signal, sys
import gridmote
from gridmote.runs import checkpoints
from gridmote.runtime.engine.coordinator import Coordinator
from gridmote.runtime.hosting import ray_host

ray_host.PATIENCE_S, checkpoints.EVERY_S, checkpoints._RARITY = 1e9, 0.02, 1
left, advance = int(sys.argv[3]), Coordinator._advance

def dying(self, *window):
    global left
    until = advance(self, *window)
    if (left := left - 1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    return until

Coordinator._advance = dying
gridmote.run("scenario.toml", shards=2, address=sys.argv[1], out=sys.argv[2])
"""


@pytest.fixture(scope="module")
def cluster():
    started = []

    def start(stack, **options):
        import ray
        from ray.cluster_utils import Cluster

        quick = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 300}
        os.environ["RAY_TMPDIR"] = options["temp_dir"]  # for the note of the cluster's address
        Path(options["temp_dir"], "ray").mkdir()
        started.append(nodes := Cluster())
        stack.callback(nodes.shutdown)
        stack.callback(ray.shutdown)
        nodes.add_node(num_cpus=1, _system_config=quick, **options)
        home = {name: os.environ[name] for name in ("HOME", "PYTHONPATH")}

        def add_worker():
            with pytest.MonkeyPatch.context() as patch:
                for name, value in home.items():
                    patch.setenv(name, value)
                return nodes.add_node(num_cpus=1, object_store_memory=2**27)

        nodes.add_worker, nodes.worker = add_worker, add_worker()
        ray.init(address=nodes.address, logging_level="error", log_to_driver=False)

    before = set(psutil.Process().children(recursive=True))
    with ray_session(start=start):
        assert started[0].address.startswith("127.0.0.1:")
        yield started[0]
    left = set(psutil.Process().children(recursive=True)) - before
    assert [process for process in left if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.fixture
def inline(cluster, monkeypatch):
    from gridmote.runtime.hosting import ray_host

    Path("scenario.toml").write_text(SCENARIO)
    result = gridmote.run("scenario.toml", placement="inline", out="inline")
    monkeypatch.setattr(ray_host, "PATIENCE_S", 1e9)
    monkeypatch.setattr(checkpoints, "EVERY_S", 0.05)
    monkeypatch.setattr(checkpoints, "_RARITY", 2)
    return result


def assert_same(result, inline):
    assert (result.digest, result.tables, result.metrics) == (
        inline.digest,
        inline.tables,
        inline.metrics,
    )
    assert list(gridmote.trace(result.folder)) == list(gridmote.trace(inline.folder))


def run_and_strike(blow, draw, out):
    """The blow falls from another thread, a moment after a random window has begun."""
    left, advance = draw.randrange(1, 70), Coordinator._advance
    striker = threading.Timer(0.005 * draw.random(), blow)

    def counting(self, *window):
        nonlocal left
        if (left := left - 1) == 0:
            striker.start()
        elif left == -20:
            striker.join()
        return advance(self, *window)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Coordinator, "_advance", counting)
        return gridmote.run("scenario.toml", shards=2, out=out)


def shard_processes():
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()).startswith("ray::ShardActor"):
                found.append(process)
    return found


def test_shards_are_on_both_nodes(inline):
    result = gridmote.run("scenario.toml", shards=2, out="run")
    assert (result.hosting.nodes, result.hosting.recoveries) == (2, 0)
    assert_same(result, inline)


def test_a_shards_process_is_killed(inline):
    draw = random.Random(1)
    for attempt in range(TRIES):
        result = run_and_strike(lambda: draw.choice(shard_processes()).kill(), draw, f"{attempt}")
        assert result.hosting.recoveries == 1
        assert_same(result, inline)


def test_a_node_is_removed(cluster, inline):
    draw = random.Random(2)
    for attempt in range(TRIES):
        result = run_and_strike(
            lambda: cluster.remove_node(cluster.worker, allow_graceful=False), draw, f"{attempt}"
        )
        cluster.worker = cluster.add_worker()
        assert result.hosting.recoveries >= 1 and result.hosting.nodes == 1
        assert_same(result, inline)


def test_the_driver_is_killed_and_resumed(cluster, inline):
    draw, from_checkpoints = random.Random(3), 0
    Path("driver.py").write_text(DRIVER)
    for attempt in range(TRIES):
        arguments = cluster.address, attempt, draw.randrange(1, 70)
        assert subprocess.run([sys.executable, "driver.py", *map(str, arguments)]).returncode == -9
        assert json.loads(Path(f"{attempt}/result.json").read_text())["status"] == "interrupted"
        result = gridmote.resume(f"{attempt}")
        from_checkpoints += result.hosting.resumed_at_s is not None
        assert result.hosting.nodes == 2
        assert_same(result, inline)
    assert from_checkpoints >= TRIES / 2
    deadline = time.monotonic() + 30
    while shard_processes():
        assert time.monotonic() < deadline


PLUGIN = """
import gridmote
import beside

class Hello(gridmote.Protocol):
    def on_start(self, node):
        node.broadcast(beside.Greeting(beside.WORD))

class Greetings(gridmote.Study):
    name = "greetings"

    def agent(self, id):
        return Hello()
"""


def test_workers_need_none_of_the_drivers_files(cluster, monkeypatch):
    from gridmote.experiments import batch

    def write():
        Path("own").mkdir()
        Path("own/plugin.py").write_text(PLUGIN)
        Path("own/beside.py").write_text(
            "import gridmote\nWORD = 'hi'\nclass Greeting(gridmote.Message):\n    word: str"
        )
        Path("own/links.csv").write_text("source,target\na,b\nb,c")
        Path("own/s.toml").write_text("study = 'greetings'\nnetwork.source = 'links.csv'")

    def without_files(function):
        def call(*arguments):
            shutil.rmtree("own", ignore_errors=True)
            return function(*arguments)

        return call

    write()
    monkeypatch.setattr(batch, "ray_session", without_files(batch.ray_session))
    options = {"plugins": ["own/plugin.py"], "address": cluster.address}
    assert gridmote.run("own/s.toml", **options).messages.delivered == 4
    rows = gridmote.sweep("own/s.toml", out="sweep", seeds=3, **options).runs
    assert [row["delivered"] for row in rows] == [4, 4, 4] and not Path("own").exists()


def test_what_keeps_a_driver_out_is_named(cluster, monkeypatch):
    def complaint(address, **env):
        done = command("run", "bell-canada", "--address", address, env=env)
        assert done.returncode == 3 and "Traceback" not in done.stderr
        return done.stderr.splitlines()[-1]

    assert "set RAY_AUTH_MODE=token" in complaint(cluster.address, RAY_AUTH_TOKEN="wrong")
    assert "set RAY_AUTH_MODE=token" in complaint(cluster.address, RAY_AUTH_MODE="disabled")
    other = Path("other/gridmote-9.9.dist-info")
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Name: gridmote\nVersion: 9.9\n")
    Path("other/sitecustomize.py").write_text("import ray\nray.__version__ = '2.0.0'")
    with monkeypatch.context() as patch:
        patch.syspath_prepend("other")
        patch.setattr("gridmote.runtime.hosting.cluster._checked", set())
        with pytest.raises(gridmote.RunError, match=r"this machine has gridmote 9\.9"):
            gridmote.run("bell-canada")
    loopback = {"PYTHONPATH": str(other.parent.resolve())}
    assert "every node needs the same Python and Ray" in complaint(cluster.address, **loopback)


def test_a_cluster_run_can_follow_an_embedded_one_and_a_job_starts_no_ray(cluster):
    """The embedded Ray has another token than the cluster."""
    Path("script.py").write_text(
        f"""
import os, gridmote

def nodes(**options):
    return gridmote.run("bell-canada", shards=2, **options).hosting.nodes

print(nodes(), nodes(address={cluster.address!r}))
os.environ["RAY_ADDRESS"] = {cluster.address!r}
os.environ["RAY_JOB_CONFIG_JSON_ENV_VAR"] = '{{"runtime_env": {{}}, "metadata": {{}}}}'
print(nodes())
"""
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "2", "2"], done.stderr


def test_an_address_other_than_that_of_the_running_ray_is_refused(cluster):
    with pytest.raises(
        gridmote.RunError, match=f"already connected to the Ray at {cluster.address}"
    ):
        gridmote.run("bell-canada", address="127.0.0.1:9")


def test_shards_reserve_cpus_and_wait_for_an_autoscaler(cluster, inline, monkeypatch):
    import ray

    from gridmote.runtime.hosting.cluster import Reservation

    def groups(state):
        return [
            each for each in ray.util.placement_group_table().values() if each["state"] == state
        ]

    def once_grown(reservation):
        """As an autoscaler does, which acts on the reservations that are pending."""
        (pending,) = wait_until(lambda: groups("PENDING"))
        assert list(pending["bundles"].values()) == [{"CPU": 1}] * 3
        added.append(cluster.add_worker())
        return nodes(reservation)

    added, nodes = [], Reservation.nodes
    monkeypatch.setattr(Reservation, "nodes", once_grown)
    monkeypatch.setenv("GRIDMOTE_WAIT_FOR_CPUS", "2min")
    with gridmote.start("scenario.toml", shards=3, out="run") as run:
        assert len(groups("CREATED")) == 1
        result = run.finish()
    wait_until(lambda: not groups("CREATED"))
    cluster.remove_node(added[0])
    assert result.hosting.nodes == 3
    assert_same(result, inline)
