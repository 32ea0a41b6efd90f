"""Hosts as network namespaces on a bridge of their own, each with its own /tmp and home."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from support import ROOT

SUBNET = "192.0.2"  # reserved for documentation, and with no route out
TRACE = "strace -f --seccomp-bpf -qq -s0 -e trace=bind,connect,sendto,sendmsg,sendmmsg -o"


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def _hold(*kinds):
    """A process that keeps new namespaces. They end with it, and have no name anywhere."""
    holder = subprocess.Popen(["unshare", *kinds, "cat"], stdin=subprocess.PIPE)
    wait_until(lambda: holder.poll() is not None or psutil.Process(holder.pid).name() == "cat")
    if holder.poll() is not None:
        pytest.skip("may not make namespaces")
    return holder


def _ip(holder, *commands):
    batch = "\n".join(commands)
    enter = ["nsenter", "-t", str(holder.pid), "-n", "ip", "-batch", "-"]
    subprocess.run(enter, input=batch, text=True, check=True)


class Host:
    def __init__(self, switch, number):
        self.ip, self.port = f"{SUBNET}.{number}", f"port{number}"
        self.home = Path(f"host{number}").resolve()
        self.home.mkdir()
        self.switch, self.holder, self.started = switch, _hold("--net", "--mount"), []
        _ip(
            switch,
            f"link add {self.port} type veth peer name eth0 netns {self.holder.pid}",
            f"link set {self.port} master bridge0 up",
        )
        _ip(self.holder, "link set lo up", f"addr add {self.ip}/24 dev eth0", "link set eth0 up")
        self.enter = ["nsenter", "-t", str(self.holder.pid), "-n", "-m"]
        # Its home may lie below /tmp, and so may this checkout.
        kept = {self.home, Path(sys.prefix), ROOT, *map(Path, sys.path)}
        kept = sorted(path for path in kept if Path("/tmp") in path.parents and path.is_dir())
        steps = ["mount --bind /tmp /mnt", "mount -t tmpfs none /tmp"]
        for path in kept:
            below = shlex.quote(str("/mnt" / path.relative_to("/tmp")))
            steps += [
                f"mkdir -p {shlex.quote(str(path))}",
                f"mount --bind {below} {shlex.quote(str(path))}",
            ]
        steps += ["umount -l /mnt", "mount -t tmpfs none /dev/shm"]
        subprocess.run([*self.enter, "sh", "-c", " && ".join(steps)], check=True)

    def start(self, *arguments, traced=False):
        """A gridmote command, whose output goes into the file `process.log`."""
        log = self.home / f"{len(self.started)}.log"
        trace = [*TRACE.split(), f"{log}.calls"] if traced else []
        own = ("RAY_", "XDG_", "TMPDIR")
        env = {key: value for key, value in os.environ.items() if not key.startswith(own)}
        words = ["env", "-C", self.home, *trace, sys.executable, "-m", "gridmote", *arguments]
        with log.open("w") as file:
            process = subprocess.Popen(
                [*self.enter, *map(str, words)],
                env=env | {"HOME": str(self.home)},
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.log = log
        self.started.append(process)
        return process

    def run(self, *arguments, **options):
        process = self.start(*arguments, **options)
        return process.wait(400), process.log.read_text()

    def cut_off(self):
        _ip(self.switch, f"link set {self.port} down")

    def processes(self):
        own, found = os.readlink(f"/proc/{self.holder.pid}/ns/net"), []  # noqa: PTH115
        for process in psutil.process_iter():
            with suppress(OSError):
                if os.readlink(f"/proc/{process.pid}/ns/net") == own:  # noqa: PTH115
                    found.append(process)
        return [process for process in found if process.pid != self.holder.pid]

    def temporary_files(self):
        return sorted(each.name for each in Path(f"/proc/{self.holder.pid}/root/tmp").iterdir())


@contextmanager
def hosts(count):
    if not all(map(shutil.which, ("unshare", "nsenter", "ip", "strace"))):
        pytest.skip("needs unshare, nsenter, ip and strace")
    switch, made = _hold("--net"), []
    try:
        _ip(switch, "link add bridge0 type bridge", "link set bridge0 up")
        made += (Host(switch, number) for number in range(1, count + 1))
        yield made
    finally:
        for process in (each for host in made for each in host.processes()):
            with suppress(psutil.Error):
                process.kill()  # nothing but this test's own can be in its namespaces
        for holder in (switch, *(host.holder for host in made)):
            holder.communicate()
