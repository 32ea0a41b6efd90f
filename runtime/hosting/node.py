"""One machine's part in a cluster that gridmote starts: the head, or a node that joins it.

`ray start` would find its own address with a socket aimed at a public DNS server, and `ray stop`
ends every Ray on the machine. So the node is made here, and ends with the process that made it.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from gridmote.runtime.errors import RunError
from gridmote.runtime.hosting.node_notes import NodeNote
from gridmote.runtime.hosting.ray_session import check_answers, node_session, why

# A node that is cut off and its head give each other up in half the time of Ray's defaults.
_HEALTH = {
    "health_check_period_ms": 2000,
    "health_check_timeout_ms": 4000,
    "health_check_failure_threshold": 4,
    "gcs_rpc_server_reconnect_timeout_s": 30,
}
BIND_ONE = next(Path(__file__).parent.glob("bind_one*.so"), None)
"""It keeps Ray to one address. It is built on Linux alone, and only with a C compiler."""


class ClusterNode:
    def __init__(self, ip: str, port: int, head: str | None, cpus: int | None) -> None:
        """With no `head` it is the head itself, at this `port`."""
        self.address = head or f"{ip}:{port}"
        self._ip, self._port, self._is_head, self._cpus = ip, port, head is None, cpus
        self._node: Any = None

    @contextmanager
    def running(self, token_file: Path) -> Iterator[None]:
        if not self._is_head:
            check_answers(self.address)
        note = NodeNote(self.address, self._ip, str(token_file.resolve()), os.getpid())
        with node_session(self._start, token_file.resolve()), note.posted():
            yield

    def wait(self) -> None:
        """Raises once the node has failed, as when it has lost its head."""
        while not (dead := self._node.dead_processes()):
            time.sleep(0.5)
        raise RunError(f"the node's {dead[0][0]} has ended; is the head at {self.address} gone?")

    def _start(self, stack: ExitStack, **options: Any) -> None:
        from ray._private.node import Node
        from ray._private.parameter import RayParams

        if BIND_ONE:  # by a link, for LD_PRELOAD takes no path that has a space
            (link := Path(options["temp_dir"], BIND_ONE.name)).symlink_to(BIND_ONE)
            preloaded = f"{os.environ.get('LD_PRELOAD', '')} {link}".strip()
            os.environ.update(LD_PRELOAD=preloaded, GRIDMOTE_BIND=self._ip)
        options |= {"node_ip_address": self._ip, "num_cpus": self._cpus}
        if self._is_head:
            options |= {"gcs_server_port": self._port, "_system_config": _HEALTH}
        else:
            self._check_token()
            options |= {"gcs_address": self.address}
        try:
            self._node = Node(RayParams(**options), head=self._is_head, shutdown_at_exit=False)
            stack.callback(self._node.kill_all_processes, check_alive=False, allow_graceful=True)
            self._node.check_version_info()
        except Exception as error:
            raise RunError(f"the node did not start: {why(error)}") from error

    def _check_token(self) -> None:
        """A node with another token would go on trying for a minute."""
        from ray._raylet import GcsClient  # type: ignore[attr-defined]

        try:
            GcsClient(address=self.address).internal_kv_get(b"session_name", b"session", timeout=10)
        except Exception as error:
            reason = why(error)
            if "token" in reason:
                reason = "it has another token; copy the head's token file to this machine"
            raise RunError(f"the head at {self.address} refused this node: {reason}") from None
