"""The charts of messages and energy that every run gets."""

from collections.abc import Iterator, Mapping

from gridmote.reporting.panels import Chart, Series, over_time
from gridmote.reporting.record import Record, only_planned

MOST_BARS = 14


def charts_of(record: Record) -> list[Chart]:
    """The study's own come first."""
    return [*record.panels.charts, *ledger_charts(record)]


def ledger_charts(record: Record) -> list[Chart]:
    if only_planned(record.result):
        return []
    by_type, agents = record.result["messages"]["by_type"], record.tables["agents"]
    energy = f"energy ({record.result['energy']['unit']})"
    spent = {name: traffic["energy"] for name, traffic in by_type.items()}
    for cause, used in record.result["energy"]["by_cause"].items():
        if used and cause not in ("transmit", "receive"):
            spent[f"({cause})"] = used
    # Totals begin at nothing, so that a short run has a line too.
    start = dict.fromkeys(("time_s", "sent", "delivered", "dropped", "energy"), 0)
    timeline = [start, *record.tables["timeline"]]
    counts = {column: over_time(timeline, column) for column in ("sent", "delivered", "dropped")}
    return [
        _bars("Messages by type", "sent", {name: each["sent"] for name, each in by_type.items()}),
        _bars("Energy by type", energy, spent),
        _bars("Messages by agent", "sent", {row["id"]: row["sent"] for row in agents}),
        _bars("Energy by agent", energy, {row["id"]: row["energy"] for row in agents}),
        Chart("Messages over time", "virtual seconds", "so far", counts),
        Chart("Energy over time", "virtual seconds", energy, {"": over_time(timeline, "energy")}),
        *_radio_charts(record),
    ]


def _radio_charts(record: Record) -> Iterator[Chart]:
    if radio := record.result.get("radio"):
        yield _bars("The radios' time by state", "seconds, summed over agents", radio["seconds"])


def _bars(title: str, label: str, values: Mapping[str, float]) -> Chart:
    top = sorted(values, key=lambda name: -values[name])[:MOST_BARS]
    title += f", the highest {MOST_BARS}" * (len(values) > MOST_BARS)
    return Chart(title, label, "", {"": Series(top, [values[name] for name in top])}, "bars")
