import json
from datetime import date

import numpy as np
import pytest
import xarray as xr

import fluxcore
from fluxcore.covers.fractions import fractions_from_labels, mapped_covers
from fluxcore.covers.seasons import SOUTHERN_START, GrowingSeason, harvest_years
from fluxcore.covers.table import cover_table
from fluxcore.errors import UsageError

IGBP = "ENF EBF DNF DBF MF CSH OSH WSA SAV GRA WET CRO URB CVM SNO BSV WAT"


def test_igbp_has_its_abbreviations_in_the_order_of_its_codes():
    table = cover_table()
    assert table.legend("igbp") == {code: table.name_of(name) for code, name in enumerate(IGBP.split(), 1)}


def test_no_code_or_name_belongs_to_two_covers():
    table = cover_table()
    codes = [(legend, code) for name in table for legend, own in table[name].codes.items() for code in own]
    assert len(codes) == len(set(codes))
    assert all(table.find(other) == name for name in table for other in (name, *table[name].names))


def test_worldcover_is_known_as_its_recorded_item_lists_it(data):
    item = json.loads((data / "imagery/land-cover/esa-worldcover-item.json").read_text())
    listed = {each["value"]: each["description"] for each in item["assets"]["map"]["classification:classes"]}
    table = cover_table()
    legend = table.legend("esa-worldcover")
    assert legend.keys() == listed.keys()
    assert all(table.find(text) in (None, legend[code]) for code, text in listed.items())


def test_a_users_cover_inherits_and_takes_a_code_over(tmp_path):
    (path := tmp_path / "ours.yaml").write_text(
        "Sweet corn: {parent: corn, codes: {usda-cdl: 12}, parameters: {mine: {height: 2}}}\n"
        "maize: {names: [mais], parameters: {mine: {height: 3, width: 1}}}\n"
    )
    table = cover_table(path)
    assert table.parameters("sweet-corn", "mine") == {"height": 2, "width": 1}
    assert [table.legend("usda-cdl")[code] for code in (1, 12)] == ["maize", "sweet-corn"]
    assert table.find("Mais") == table.find("corn") == "maize" and cover_table().find("mais") is None


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"quinoa": {}}, "no `parent`"),
        ({"quinoa": {"parent": "croplnd"}}, "Did you mean 'cropland'"),
        ({"cropland": {"parent": "maize"}}, "kind of itself"),
        ({"green": {"parent": "grass"}}, "cannot name a cover"),
        ({"rye": {"parent": "cropland", "season": {"north": "10-01/02-30"}}}, "a month and a day"),
        (["rye"], "covers by name"),
    ],
)
def test_a_wrong_cover_is_refused(own, words):
    with pytest.raises(UsageError, match=words):
        cover_table(own)


def test_seasons_cross_new_year():
    days = np.array(["2020-06-30", "2020-07-01", "2020-12-31", "2021-01-01"], "datetime64[D]")
    assert harvest_years(days, SOUTHERN_START).tolist() == [2020, 2021, 2021, 2021]
    winter = GrowingSeason.model_validate("10-15/07-31")
    edges = [date(2020, 7, 31), date(2020, 8, 1), date(2020, 10, 14), date(2020, 10, 15)]
    assert list(map(winter.harvest_year, edges)) == [2020, None, None, 2021]


def test_labels_become_fractions_and_a_lake_screen_is_no_land_cover():
    table = cover_table()
    fractions, unknown = fractions_from_labels(table, ["ENF", "CRO", "moon", None], ["", "soy", "", np.nan])
    assert unknown == ["moon"] and sum(fractions.values()).tolist() == [1, 1, 0, 0]
    assert fractions["soybean_fraction"][1] == 1
    assert mapped_covers(table, {"water_fraction", "maize_fraction"}) == ("maize",)
    assert mapped_covers(table, {"water_fraction", "grass_fraction"}) == ("grass", "water")


def test_a_maps_short_name_serves_for_codes_and_a_season_is_inherited():
    table = cover_table({"spelt": {"parent": "winter wheat", "codes": {"CDL": [1]}}})
    assert table.legend("usda-cdl")[1] == "spelt" and table.season("spelt", "north").first == (10, 15)


def test_estimate_lays_fractions_of_crops_over_named_covers_and_refuses_what_it_would_ignore():
    pixels = {"green": 0.06, "red": 0.04, "nir": 0.45, "par": 10.0}
    mixed = fluxcore.estimate("gpp", pixels | {"cover": "ENF", "maize_fraction": [0, 0.5, 1]}).gpp.values
    assert mixed[0] == pytest.approx(fluxcore.estimate("gpp", pixels, cover="ENF").gpp.item())
    assert mixed[1] == pytest.approx((mixed[0] + mixed[2]) / 2)
    with pytest.raises(UsageError, match="not a map's codes"):
        fluxcore.estimate("gpp", pixels, cover=xr.DataArray([1, 17]))
    with pytest.raises(UsageError, match="takes no `parameters`"):
        fluxcore.estimate("gpp", pixels, covers={"maize": {"parameters": {"gpp": {"slope": 2}}}})
