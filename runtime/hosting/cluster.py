"""The nodes of the Ray that is running, and whether each has this very gridmote."""

from collections.abc import Callable, Iterator
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridmote.runtime import compiled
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
        return f"gridmote {importlib.metadata.version('gridmote')} (code {zlib.crc32(code):08x})"

    nodes = [node for node in working_nodes() if node not in _checked]
    here = installed() if nodes else ""
    for node, there in _on_each(nodes, installed):
        if there != here:
            raise RunError(
                f"the cluster's node {node[:8]} has {there}, and this machine has {here}; "
                "install the same on every node"
            )
    _checked.update(nodes)


def check_engines() -> None:
    """Neither engine reads the other's shards. Call it once the versions are known to agree."""
    for node, there in _on_each(working_nodes(), _engine):
        if there != _engine():
            raise RunError(
                f"the cluster's node {node[:8]} has the {there} engine, and this machine the "
                f"{_engine()} one; install gridmote with a C compiler on both, or set "
                f"{compiled.SWITCH}=1 where the compiled one is"
            )


def _engine() -> str:
    return compiled.engine().name


def _on_each(nodes: list[str], function: Callable[[], str]) -> Iterator[tuple[str, str]]:
    task: Any = ray.remote(num_cpus=0)(function)
    try:
        found = ray.get([task.options(**on_node(node)).remote() for node in nodes])
    except ray.exceptions.RayError as error:
        raise RunError(f"the Ray cluster could not run a task: {error}") from error
    return zip(nodes, found, strict=True)
