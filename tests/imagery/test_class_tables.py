import pytest

from fluxcore.covers.table import cover_table
from fluxcore.imagery.class_tables import by_cover, read_class_table
from fluxcore.imagery.cover_specs import CropMapSpec, LandCoverSpec


def read(tmp_path, text, kind=CropMapSpec):
    (path := tmp_path / "classes.csv").write_text(text)
    table = cover_table()
    return by_cover(read_class_table(str(path), table, kind.covers_in(table))[0], table)


@pytest.mark.parametrize(
    "text",
    [
        "1,maize\n5,soybean\n",
        "id,class\n1,maize\n5,soybean\n",
        "1,maize\n5,soybean\n24,Winter Wht\n3,Wild rice\n",
        "code,name,group\n1,Corn,Crops\n5,Soybeans,Legumes\n",
        "code,crop,previous\n1,maize,wheat\n5,soybean,barley\n",
        "crop\tcode\nCorn\t1.0\nSoy\t5\n",
        ",code,crop\n0,1,maize\n1,5,soybean\n",
        "id;Value;Name;colour\n7;1;Corn;#ffd300\n8;12;Sweet Corn;#e0a60f\n9;5;Soybeans;#267000\n",
    ],
)
def test_tables_as_people_keep_them(tmp_path, text):
    assert read(tmp_path, text) == {"maize": ("1",), "soybean": ("5",)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,1,maize\n1,5,soybean\n", "line 1: several cells"),
        ("1,maize\n5,soybeen\n", "line 2: is 'soybeen' meant"),
        ("1,maize\n1,soybean\n", "both maize and soybean"),
        ("code,a,b\n1,maize,wheat\n", "line 2: several cells name a cover"),
        ('1,"maize\n' + "x" * 200_000, "quote that is not closed"),
        ("1,forest\n", "no row such as"),
    ],
    ids=lambda text: text[:20],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)


def test_a_crop_map_takes_the_crops_of_a_legend_and_a_land_cover_all_of_it(tmp_path):
    legend = "Value,Name\n24,Winter Wheat\n141,Deciduous Forest\n176,pasture\n111,water\n"
    assert read(tmp_path, legend) == {"winter-wheat": ("24",)}
    assert read(tmp_path, legend, LandCoverSpec) == {
        "winter-wheat": ("24",),
        "deciduous-broadleaf-forest": ("141",),
        "grass": ("176",),
        "water": ("111",),
    }
