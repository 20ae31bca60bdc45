"""Our own parsers, fed seeded mutations of good input. Each gives a result or one of our errors.

FLUXCORE_FUZZ=20 tries twenty times as many.
"""

import os
import random
import re
from contextlib import suppress
from copy import deepcopy
from datetime import date, timedelta

import numpy as np
import pytest
import yaml

from fluxcore import units
from fluxcore.engine.period import parse_period
from fluxcore.engine.recipe import load_recipe
from fluxcore.errors import UsageError
from fluxcore.quantities import INPUTS
from fluxcore.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore")

EFFORT = int(os.environ.get("FLUXCORE_FUZZ", "1"))
PIECES = [
    *"\n\t\0 ,;:-/.\"'#&*!|>?%~^()[]{}²°µ٣\ufeff\u2212",
    *(
        "",
        "0",
        "-9999",
        "1e999",
        "nan",
        "inf",
        "9" * 30,
        "9" * 400,
        "0000",
        "24:00",
        "+99:00",
        "null",
        "true",
    ),
    *("today", "^-999", "**", "{year}", "{date}", "~nobody", "://", "&a ", "*a", "<<: ", "!!int "),
]
ODD_VALUES = [
    *(None, True, 0, -1, 1e308, 10**40, float("nan"), "", " ", "x" * 5000, "٣", "1.2.3", "-", ".", "/"),
    *("~nobody/a", "{", "{0}", "a{year", "{date:%", "http://[", "s3://", "a.zip/b.shp", "a.geojson", "*"),
    *([], [[]], [None], ["a", 1], [1, 2, 3, 4], [{}], {}, {1: 2}, {None: None}, {"a": {"b": []}}),
    *({"type": "Polygon"}, {"type": "Polygon", "coordinates": [[[0, 0], [1e308, 0], [0, float("nan")]]]}),
]
RING = [[-96.5, 41.1], [-96.4, 41.1], [-96.4, 41.2], [-96.5, 41.1]]
RECIPES = [
    {
        "name": "farm",
        "region": [-96.5, 41.1, -96.4, 41.2],
        "period": "2020-05-01/2020-09-30",
        "source": {"catalog": "planetary-computer", "product": "landsat-c2-l2", "exclude": ["LC08*"]},
        "model": {"name": "gpp", "crop": "maize", "index": "green_wdrvi", "par": 12},
        "grid": {"crs": "EPSG:32614", "resolution": 30, "tile": 256, "resampling": "nearest"},
        "steps": ["scene", "month"],
        "series": {"max_gap": 32, "shape_from": {"catalog": "earth-search"}},
        "output": "out",
        "storage": {"endpoint_url": "http://127.0.0.1:9"},
        "network": {"timeout": 5, "retries": 1},
    },
    {
        "name": "field",
        "region": {"type": "Polygon", "coordinates": [RING]},
        "period": "last 30 days",
        "source": [{"catalog": "a.json"}, "b.json"],
        "model": {"name": "tseb-pt", "lai": "lai.tif", "canopy_height": 2, "wind_height": 5},
        "weather": {"source": "station.csv", "utc_offset": -6, "columns": {"air_temperature": "T"}},
        "crop_map": {"path": "{year}.tif", "classes": {"maize": [1], "soybean": 5}},
        "land_cover": {"path": "cover.tif", "classes": "igbp"},
        "sharpen": True,
    },
]
TABLES = [
    "time,air_temperature (degC),shortwave_in,wind_speed\n"
    + "".join(f"2020-07-01T{hour}:00Z,2{hour % 10}.5,{hour * 30},2.1\n" for hour in range(14, 20)),
    "# Site: US-Ne1\nTIMESTAMP_START,TIMESTAMP_END,TA,RH,SW_IN,LE\n"
    + "".join(f"20200701{hour}00,20200701{hour + 1}00,25.1,60,700,-9999\n" for hour in range(10, 16)),
    "date;par;air_temperature\n;MJ m-2 d-1;K\n"
    + "".join(f"{day}.07.2020;11,5;295,2\n" for day in range(13, 19)),
    "year,doy,hour,air_temperature,pressure (hPa)\n"
    + "".join(f"2020,190,{hour},295,980\n" for hour in range(10, 16)),
]


def mutated(text, chance):
    """With a few of its words or signs replaced, repeated, dropped or added to."""
    parts = re.findall(r"\w+|\W", text)
    for _ in range(chance.randint(1, 3)):
        at, piece = chance.randrange(len(parts)), chance.choice(PIECES)
        parts[at] = chance.choice([piece, parts[at] + piece, parts[at] * 2, chance.choice(parts), ""])
    return "".join(parts)


def places_in(value):
    """Each (container, key) at any depth."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


def assert_only_our_errors(parse, samples, ours=UsageError):
    escaped = {}
    for sample in samples:
        try:
            with suppress(ours):
                parse(sample)
        except Exception as error:
            escaped.setdefault(f"{error!r:.90}", f"{sample!r:.700}")
    assert not escaped, "\n".join(f"{error} from {sample}" for error, sample in escaped.items())


@pytest.fixture
def chance():
    return random.Random(0)


@pytest.fixture
def from_file(tmp_path):
    def through(read):
        def parse(text):
            (tmp_path / "input").write_text(text, encoding="utf-8")
            return read(tmp_path / "input")

        return parse

    return through


def test_recipes_with_mistyped_text(chance, from_file):
    texts = [yaml.safe_dump(recipe, default_flow_style=None) for recipe in RECIPES]
    assert [from_file(load_recipe)(text).name for text in texts] == ["farm", "field"]
    samples = (mutated(chance.choice(texts), chance) for _ in range(300 * EFFORT))
    assert_only_our_errors(from_file(load_recipe), samples)


def test_recipes_with_a_value_of_the_wrong_kind(chance):
    def spoilt():
        recipe = deepcopy(chance.choice(RECIPES))
        container, key = chance.choice(list(places_in(recipe)))
        container[key] = chance.choice(ODD_VALUES)
        return recipe

    assert_only_our_errors(load_recipe, (spoilt() for _ in range(500 * EFFORT)))


def test_periods(chance):
    def parse(text):
        period = parse_period(text)
        assert period.first <= period.last and parse_period(str(period)).last == period.last

    texts = ["2020-05-01/2020-09-30", "2020-07", "last 30 days", "20200501 to today", "2020-05-01T00:00:00Z"]
    # The recipe turns a validator's ValueError into its own message.
    assert_only_our_errors(
        parse, (mutated(chance.choice(texts), chance) for _ in range(2000 * EFFORT)), ValueError
    )
    for _ in range(200):
        first = date(1985, 1, 1) + timedelta(chance.randrange(12_000))
        last = first + timedelta(chance.randrange(900))
        form, between = chance.choice(["%Y-%m-%d", "%Y%m%d", "%Y.%m.%d"]), chance.choice(["/", " to ", " - "])
        period = parse_period(f"{first:{form}}{between}{last:{form}}")
        assert (period.first, period.last) == (first, last)


def test_units(chance):
    def parse(sample):
        unit, name = sample
        assert np.isfinite(units.convert(np.array([1.0]), unit, INPUTS[name])).all()

    known = [("W m-2", "shortwave_in"), ("MJ/m^2/day", "shortwave_in"), ("deg C", "air_temperature")]
    known += [("km h**-1", "wind_speed"), ("100 Pa", "pressure"), ("µmol mol-1", "co2"), ("m2/m2", "lai")]
    samples = ((mutated(unit, chance), name) for unit, name in chance.choices(known, k=2000 * EFFORT))
    assert_only_our_errors(parse, samples)


def test_tables(chance, from_file):
    assert len(from_file(read_table)(TABLES[0]).frame) == 6
    samples = (mutated(chance.choice(TABLES), chance) for _ in range(60 * EFFORT))
    assert_only_our_errors(from_file(read_table), samples)
