import pytest

from fluxcore.imagery.class_tables import by_crop, read_class_table


def read(tmp_path, text):
    (path := tmp_path / "classes.csv").write_text(text)
    return by_crop(read_class_table(str(path)))


@pytest.mark.parametrize(
    "text",
    [
        "1,maize\n5,soybean\n",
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
        ("1,maize\n1,soybean\n", "both crops"),
        ("1,wheat\n", "no row such as"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, text)
