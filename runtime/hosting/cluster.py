"""The nodes of the Ray that is running, and whether each has this very gridmote."""

from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridmote.runtime.errors import RunError

_checked: set[str] = set()


def working_nodes() -> list[str]:
    """A head that offers no CPU wants no work."""
    alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    working = [node for node in alive if node["Resources"].get("CPU")]
    return sorted(node["NodeID"] for node in working or alive)


def on_node(node: str) -> dict[str, Any]:
    """Options for a task or an actor. A soft wish is often ignored for those that need no CPU."""
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}


def cores() -> int:
    return max(1, int(ray.cluster_resources().get("CPU", 1)))


def memory() -> float:
    return float(ray.available_resources().get("memory", 0))


def check_versions() -> None:
    def installed() -> str:
        """It travels by value, so that it also runs where there is no gridmote."""
        import importlib.metadata
        import importlib.util
        import zlib
        from pathlib import Path

        if not (spec := importlib.util.find_spec("gridmote")):
            return "no gridmote"
        folder = Path(spec.origin or "").parent
        code = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
        about = f"code {zlib.crc32(code):08x}"
        if (folder / "runtime" / "compiled.py").exists():  # neither engine reads the other's shards
            about += (
                f", {importlib.import_module('gridmote.runtime.compiled').engine().name} engine"
            )
        return f"gridmote {importlib.metadata.version('gridmote')} ({about})"

    task: Any = ray.remote(num_cpus=0)(installed)
    nodes = [node for node in working_nodes() if node not in _checked]
    here = installed() if nodes else ""
    try:
        found = ray.get([task.options(**on_node(node)).remote() for node in nodes])
    except ray.exceptions.RayError as error:
        raise RunError(f"the Ray cluster could not run a task: {error}") from error
    for node, there in zip(nodes, found, strict=True):
        if there != here:
            raise RunError(
                f"the cluster's node {node[:8]} has {there}, and this machine has {here}; "
                "install the same on every node"
            )
    _checked.update(nodes)
