"""Three hosts become a cluster by gridmote's own commands, and every socket of theirs is traced."""

import ipaddress
import json
import os
import re
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import gridmote

from hosts import hosts, wait_until

pytestmark = pytest.mark.slow

TOKEN = ".config/gridmote/token"
SCENARIO = """
study = "averaging"
network.source = "grid:4x4"
links = { jitter = "5ms", loss = 0.1 }
params = { algorithm = "push-sum", max_rounds = 25 }
output.report = false
"""
# It keeps the shards on Ray, and at one window it waits until the test has struck.
PLUGIN = """
import pathlib, time
import gridmote
from gridmote.runtime.engine.coordinator import Coordinator
from gridmote.runtime.hosting import placement

placement.World.bytes_to_hold = 10**15
advance, windows = Coordinator._advance, iter(range(10**9))

def waiting(self, *window):
    if next(windows) == 30:
        (sign := pathlib.Path("waiting")).touch()
        while sign.exists():
            time.sleep(0.1)
    return advance(self, *window)

Coordinator._advance = waiting

class Unused(gridmote.Study):
    name = "unused"
"""


def said(process, words):
    def is_there():
        assert process.poll() is None, process.log.read_text()
        return words in process.log.read_text()

    wait_until(is_there)
    return process.log.read_text()


def titled(host, title):
    found = []
    for process in host.processes():
        with suppress(psutil.Error):
            found += [process] * "".join(process.cmdline()).startswith(title)
    return found


def stop(host, command):
    """As Ctrl-C does."""
    os.killpg(command.pid, signal.SIGINT)
    command.wait(90)
    assert "Traceback" not in command.log.read_text()
    wait_until(lambda: not host.processes(), 30)
    assert not [name for name in host.temporary_files() if name.startswith(("gm-", "ray"))]


def addresses(call, *commands):
    """Those beyond loopback that these commands, or any process of theirs, gave to such a call."""
    calls = "".join(Path(f"{command.log}.calls").read_text() for command in commands)
    assert "htons(53)" not in calls  # no name is looked up
    where = r'\([^{\n]*\{[^}]*?inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"'
    found = map(ipaddress.ip_address, re.findall(call + where, calls))
    found = {getattr(each, "ipv4_mapped", None) or each for each in found}
    return {str(each) for each in found if not each.is_loopback}


def test_three_hosts_run_sweep_live_and_lose_one():
    with hosts(3) as (first, second, third):
        head = first.start("cluster", "start", "--bind", first.ip, "--cpus", 1, traced=True)
        join = re.search(r"gridmote (cluster join .*)", said(head, "--address"))[1].split()
        address, token = join[2], (first.home / TOKEN).read_text()

        code, complaint = second.run(*join)
        assert code == 2 and "copy the head's token file" in complaint
        for host in (second, third):
            (host.home / TOKEN).parent.mkdir(parents=True)
            shutil.copy2(first.home / TOKEN, host.home / TOKEN)
        (second.home / TOKEN).write_text("0" * 64)
        code, complaint = second.run(*join)
        assert code == 3 and "another token" in complaint and not second.processes()
        (second.home / TOKEN).write_text(token)
        nodes = [host.start(*join, "--cpus", 1, traced=host is second) for host in (second, third)]
        for node in nodes:
            said(node, "has joined")
        for process in psutil.process_iter(["cmdline"]):
            assert token not in "".join(process.info["cmdline"] or ())

        (first.home / "s.toml").write_text(SCENARIO)
        (first.home / "plugin.py").write_text(PLUGIN)
        inline = gridmote.run(first.home / "s.toml", placement="inline")
        there = "--address", address

        sweep = first.start("sweep", "s.toml", "--seeds", 6, "--out", "sweep", *there)
        assert sweep.wait(300) == 0, sweep.log.read_text()
        assert all(titled(host, "ray::") for host in (first, second, third))
        assert inline.digest in (first.home / "sweep/runs.csv").read_text()

        small = "--set", "network.source=grid:2x3", "--out", "live"
        live = first.start("launch", "s.toml", *small, *there, traced=True)
        assert live.wait(300) == 0, live.log.read_text()
        assert json.loads((first.home / "live/hosting.json").read_text())["nodes"] == 3
        assert gridmote.replay(first.home / "live").matches

        flags = "--shards", 3, "--plugin", "plugin.py", "--out", "run"
        run = first.start("run", "s.toml", *flags, *there)
        wait_until(lambda: (first.home / "waiting").exists() or run.poll() is not None)
        assert [len(titled(host, "ray::Shard")) for host in (first, second, third)] == [1, 1, 1]
        third.cut_off()
        (first.home / "waiting").unlink()
        assert run.wait(400) == 0, run.log.read_text()
        hosting = json.loads((first.home / "run/hosting.json").read_text())
        assert hosting["nodes"] == 2 and hosting["recoveries"] >= 1
        assert json.loads((first.home / "run/result.json").read_text())["digest"] == inline.digest

        stop(second, nodes[0])
        assert head.poll() is None
        stop(first, head)
        assert nodes[1].wait(200) == 3 and "is the head" in nodes[1].log.read_text()
        wait_until(lambda: not third.processes(), 30)
        assert addresses("bind", head) == {first.ip} and addresses("bind", nodes[0]) == {second.ip}
        called = addresses(r"(?:connect|send\w+)", head, nodes[0], live)
        assert called == {first.ip, second.ip, third.ip}
