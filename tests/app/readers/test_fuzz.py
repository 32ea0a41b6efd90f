"""Damaged input gives a result or an InputError, and valid input gives what was written.

The cases are seeded. HYPOTHESIS_PROFILE=search tries many more.
"""

import json
import math
import re
import shutil
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from random import Random

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmote
from gridmote import InputError
from gridmote.readers.facility import read_instance
from gridmote.readers.numbers import decimal_mark, parse_number
from gridmote.readers.table import ID, Column, read_table
from gridmote.reporting.reports import report_page
from gridmote.runs.folder import read_record
from gridmote.runtime.accounts.trace import DamagedTrace
from gridmote.runtime.ticks import format_duration, parse_duration, to_ticks
from gridmote.scenarios.catalog import Catalog
from gridmote.scenarios.resolve import resolve
from gridmote.scenarios.scenario import open_scenario, parse_axis, parse_override

from samples import SAMPLES, read_sample
from support import run

CASES = settings().max_examples
BITS = [
    *"\"',;.:-+#%=[]{}()<>\\/ \t\n\0é²\u0661\u2212\ufeff\u00a0",
    *("", "0", "-1", "1e99", "1e400", "1e-320", "9" * 30, "9" * 5000, "0x" + "f" * 4000, "1,5"),
    *("nan", "inf", "null", "true", '""', "[]", "{}", "[[]]", '"\\ud800"', "&#55296;", "..."),
    *("id", "x", "total", "sep=", "9999-12-31", "24:00", "+14:00"),
]
VALUES = [None, True, -1, 0, 10**6, 10**400, 0.5, 1e308, "", "x", [], [[]], [None], {}, {"x": 1}]


def mutated(text, random):
    parts = re.findall(r'"\w*"|[\w.]+|.', text, re.DOTALL)
    for _ in range(random.choice([1, 1, 2, 4])):
        at, length = random.randrange(len(parts)), random.choice([0, 1, 1, 1, 3, 12, 10**6])
        elsewhere = parts[random.randrange(len(parts)) :][: random.choice([1, 1, 9])]
        parts[at : at + length] = random.choice([[random.choice(BITS)], elsewhere])
    return "".join(parts)


def with_another_value(data, random):
    """JSON that is still JSON, so that the damage gets past the parser."""
    if not (data and isinstance(data, list | dict)) or random.random() < 0.08:
        return random.choice(VALUES)
    key = random.choice(list(data) if isinstance(data, dict) else range(len(data)))
    data = data.copy()
    if random.random() < 0.15:
        del data[key]
    else:
        data[key] = with_another_value(data[key], random)
    return data


def damaged(name, data, random):
    if name.endswith("json") and random.random() < 0.7:
        return json.dumps(with_another_value(json.loads(data), random)).encode()
    if name.endswith("msgpack") or random.random() < 0.1:
        at = random.randrange(len(data))
        return data[:at] + random.randbytes(1) + data[at + random.choice([0, 1, 1, 1, 10**6]) :]
    return mutated(data.decode(), random).encode()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(name):
    refused = 0
    for seed in range(CASES // 2):
        try:
            read_sample(name, damaged(name, SAMPLES[name].text.encode(), Random(seed)))
        except InputError:
            refused += 1
    assert refused


def test_a_damaged_run_folder_is_shown_or_refused():
    params = {"method": "cedar", "demands": [["0", "2"]]}
    run("recovery", "line:3", params=params, faults=[{"kind": "loss"}], out="whole")
    names = sorted(path.name for path in Path("whole").iterdir() if path.is_file())
    refused = 0
    for seed in range(2 * CASES):
        name = Random(seed).choice(names)
        shutil.copytree("whole", "run", dirs_exist_ok=True)
        Path("run", name).write_bytes(damaged(name, Path("whole", name).read_bytes(), Random(seed)))
        with suppress(InputError):
            list(gridmote.trace("run", types="Probe", agents="0"))
        try:
            record = read_record(Path("run"), "run")
            report_page(record, [], 0.0, math.inf)
        except (InputError, DamagedTrace):  # the commands tell of both alike
            refused += 1
    assert 0 < refused < 2 * CASES


def test_a_damaged_override_is_taken_or_refused():
    sound = [
        "links.latency=2.5ms",
        'faults=[{kind = "jam", region = [1, 2, 3.5], at = "2s"}]',
        "faults[0].agents=['3', 4]",
        "params.source=0,7",
        "network.source=grid:3x2",
    ]
    catalog, taken = Catalog(), 0
    base = {"study": "routing", "faults": [{"kind": "crash", "agents": ["1"]}]}
    for seed in range(5 * CASES):
        random = Random(seed)
        text, draft = mutated(random.choice(sound), random), open_scenario(base)
        with suppress(InputError):
            json.dumps(parse_axis(text))
        with suppress(InputError):
            draft.set(*parse_override(text))
            taken += bool(resolve(draft, catalog))
    assert taken


words = st.text("abü7 ,;\"'#[]=\\", min_size=1, max_size=6)
values = st.recursive(words | st.integers(-9, 9) | st.floats(-9, 9), st.lists, max_leaves=4)


@given(st.lists(values, min_size=1, max_size=4))
def test_values_to_vary_are_read_as_they_were_written(values):
    written = [tomli_w.dumps({"v": value})[4:].replace("\n", " ") for value in values]
    assert parse_axis(f"key={','.join(written)}") == ("key", values)
    assert parse_override(f"key={written[0]}") == ("key", values[0])


@given(st.integers(0, 10**15), st.text("0123456789.,e+- smµh", max_size=8))
def test_durations(ticks, text):
    assert to_ticks(parse_duration(format_duration(ticks / 1e9))) == ticks
    with suppress(ValueError):
        assert np.isfinite(parse_duration(text))


numbers = st.builds(
    Decimal.scaleb, st.integers(-(10**9), 10**9).map(Decimal), st.sampled_from([0, -2])
)


def spelt(number, mark, group):
    return f"{number:,}".translate({ord(","): group, ord("."): mark})


@given(numbers, st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'"), (",", "")]))
def test_numbers(number, style):
    cell = spelt(number, *style)
    assert parse_number(cell, decimal_mark([cell, spelt(Decimal("0.5"), *style)])) == float(number)


@given(
    st.dictionaries(
        st.text("abü07", min_size=1, max_size=3), st.tuples(numbers, numbers), max_size=4
    ),
    st.permutations(["id", "x", "y", "note"]),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]),
    st.lists(
        st.sampled_from(["", "Lab 2", "# each id with its x and y", '# 5" poles']), max_size=3
    ),
    st.sampled_from(["note", "No.", "#"]),
    st.sampled_from([str, str.upper]),
)
def test_tables(places, order, style, titles, note, case):
    separator, mark = style
    rows = [{"id": "id", "x": "x", "y": "y", "note": "note" if separator == " " else note}]
    for number, (id, (x, y)) in enumerate((places | {"e": (1, 2)}).items()):
        rows.append(
            {"id": id, "x": spelt(x, mark, ""), "y": spelt(y, mark, ""), "note": str(number)}
        )
    header, *lines = (separator.join(row[key] for key in order) for row in rows)
    layout = (ID, Column("x", numeric=True), Column("y", numeric=True))
    table = read_table("\n".join([*titles, case(header), *lines]), [layout])
    assert [tuple(row.values()) for row in table.rows[:-1]] == [
        (id, float(x), float(y)) for id, (x, y) in places.items()
    ]


@given(st.integers(1, 6), st.integers(1, 8), st.integers(1, 9), st.booleans(), st.booleans())
def test_an_instance_is_never_read_in_the_other_format(sites, homes, width, orlib, apart):
    table = np.arange((sites + 1) * homes).reshape(-1, homes)  # demands, then each site's costs
    rows = list(table.T if orlib else table)
    if orlib and apart:
        rows = [part for row in rows for part in (row[:1], row[1:])]
    lines = [" ".join(map(str, row[at : at + width])) for row in rows for at in range(0, 9, width)]
    text = "\n".join([f"{sites} {homes}", *["9 9"] * sites, *lines])
    try:
        problem, _ = read_instance(text)
    except InputError as error:
        assert "instance_format" in str(error)
    else:
        assert problem.demand.tolist() == table[0].tolist()
