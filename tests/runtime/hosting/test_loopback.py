"""Every socket of an embedded run is traced, in a network namespace that has only loopback."""

import ipaddress
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT

OLDEST = ROOT / "build/oldest-ray"  # where `make test-slow` puts it


@pytest.mark.slow
@pytest.mark.parametrize(
    ("imported_first", "call"),
    [
        ("gridmote", "run('bell-canada', shards=2).status == 'finished'"),
        ("ray, gridmote", "run('bell-canada', shards=2).status == 'finished'"),
        ("gridmote", "sweep('reroute', seeds=1).runs[0]['passed']"),  # it starts Ray itself
        ("oldest", "run({'study': 'routing', 'network': PAIR}, placement='live', speed=5).passed"),
    ],
)
def test_only_loopback_is_bound_or_called(imported_first, call, monkeypatch):
    if not all(map(shutil.which, ("unshare", "ip", "strace"))):
        pytest.skip("needs unshare, ip and strace")
    if subprocess.run(["unshare", "-n", "strace", "true"], capture_output=True).returncode:
        pytest.skip("may not make a network namespace, or not trace in one")
    if imported_first == "oldest":
        if not OLDEST.is_dir():
            pytest.skip("the oldest Ray is not installed")
        version = re.search(r'"ray>=([\d.]+),', (ROOT / "pyproject.toml").read_text())[1]
        monkeypatch.setenv("PYTHONPATH", str(OLDEST))
        imported_first = f"ray, gridmote; assert ray.__version__ == {version!r}"
    script = f"import {imported_first}; PAIR = dict(source='line:2'); print(gridmote.{call})"
    strace = (
        "strace -f --seccomp-bpf -qq -s0 -o calls -e trace=bind,connect,sendto,sendmsg,sendmmsg"
    )
    inside = f"ip link set lo up && {strace} {shlex.join([sys.executable, '-c', script])}"
    done = subprocess.run(["unshare", "-n", "sh", "-c", inside], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr

    calls = Path("calls").read_text()
    addresses = set(re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses
    for address in map(ipaddress.ip_address, addresses):
        assert (getattr(address, "ipv4_mapped", None) or address).is_loopback, address
    assert "htons(53)" not in calls  # no name is looked up, not even at a resolver on loopback
