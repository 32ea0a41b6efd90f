"""The nodes of the Ray that is running, and whether each has this very gridmote."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import ray
from ray.util.placement_group import placement_group, placement_group_table, remove_placement_group
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from gridmote.runtime import compiled
from gridmote.runtime.errors import RunError

_STARTING_AT_ONCE = 8  # actors; Ray gives up on workers that take too long to come up
_BRIEFLY_S = 2.0
_checked: set[str] = set()


def working_nodes() -> list[str]:
    """A head that offers no CPU wants no work."""
    alive = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    working = [node for node in alive if node["Resources"].get("CPU")]
    return sorted(node["NodeID"] for node in working or alive)


def on_node(node: str) -> dict[str, Any]:
    """Options for a task or an actor. A soft wish is often ignored for those that need no CPU."""
    return {"scheduling_strategy": NodeAffinitySchedulingStrategy(node, soft=False)}


def start_actors(
    cls: type, names: Sequence[str], load: Callable[[int, Any], Any], nodes: Sequence[str] = ()
) -> list[Any]:
    """One for each name. Returns the results of the calls that `load(number, actor)` makes."""
    actor_class: Any = ray.remote(num_cpus=0)(cls)  # they take turns, and need not wait for a CPU
    nodes, loading = nodes or working_nodes(), []
    for number, name in enumerate(names):
        # Neighbours share a node, so that less of their post crosses the network.
        place = on_node(nodes[number * len(nodes) // len(names)])
        loading.append(load(number, actor_class.options(name=name, **place).remote()))
        if number >= _STARTING_AT_ONCE:
            ray.get(loading[number - _STARTING_AT_ONCE])
    return list(ray.get(loading))


class Reservation:
    """CPUs of a cluster, held for a run. Other jobs keep off them, and an autoscaler sees them."""

    def __init__(self, cpus: int, wait_s: float) -> None:
        if not wait_s:
            cpus = min(cpus, int(ray.available_resources().get("CPU", 0)))
        self._group = placement_group([{"CPU": 1}] * cpus, "SPREAD") if cpus else None
        self._wait_s = wait_s or _BRIEFLY_S

    def nodes(self) -> list[str]:
        """The node of each CPU. Waits for them, and gives them up if they do not come."""
        if self._group and self._group.wait(self._wait_s):
            return sorted(placement_group_table(self._group)["bundles_to_node_id"].values())
        self.give_up()
        return []

    def give_up(self) -> None:
        if self._group:
            remove_placement_group(self._group)
        self._group = None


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
