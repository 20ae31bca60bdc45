"""Bytes to text, and text to YAML."""

import warnings

import pytest

from fluxcore.errors import FluxcoreWarning, InputError, RecipeError
from fluxcore.text import decode, decode_names, parse_json, parse_yaml, read_text, spreadsheet_text

NAMES = [
    ("cp1251", "Северное поле"),
    ("cp1251", "А1"),
    ("cp1250", "Łąka"),
    ("cp1250", "Dvůr"),
    ("cp1253", "Χωράφι"),
    ("cp1254", "Buğday"),
    ("cp1256", "حقل"),
    ("cp850", "Müller"),
    ("mac-roman", "Pré"),
    ("cp932", "北の畑"),
    ("gbk", "田"),
    ("big5", "玉米田"),
    ("cp949", "옥수수"),
]


@pytest.mark.parametrize(("encoding", "name"), NAMES)
def test_a_name_in_a_legacy_encoding_is_never_garbled_in_silence(encoding, name):
    data = f"id\n{name}\n".encode(encoding)
    assert decode_names(data, encoding, "places.csv") == f"id\n{name}\n"
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, FluxcoreWarning), match="--enc"):
        decode_names(data, None, "places.csv", "--encoding")


def test_the_question_shows_the_right_reading():
    with pytest.raises(InputError, match="cp1251 reads 'Северное поле'"):
        decode_names("Северное поле".encode("cp1251"), None, "places.csv")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_unicode_and_plain_western_text_need_no_question(encoding):
    text = "id,T (°C),µmol m²\nMüller’s Pré,1,2\n"
    assert decode_names(text.replace("\n", "\r\n").encode(encoding), None, "places.csv") == text


@pytest.mark.parametrize(
    ("encoding", "words"), [("cp1215", "no encoding"), ("zip", "no encoding"), ("utf-8", "Line 2")]
)
def test_a_wrong_encoding_is_refused(encoding, words):
    with pytest.raises(InputError, match=words):
        decode(b"id\nM\xfcller", encoding)


def test_a_recipe_in_a_legacy_encoding_is_refused_unless_only_its_comments_show_it(tmp_path):
    (path := tmp_path / "recipe.yaml").write_text("name: farm  # Северное поле", encoding="cp1251")
    assert parse_yaml(read_text(path, "recipe"), "recipe") == {"name": "farm"}
    path.write_text("output: Северное поле", encoding="cp1251")
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        read_text(path, "recipe")


def test_a_name_is_never_a_formula():
    names = ["=1+1", "@north", "-1+cmd", "-12.5", "north"]
    assert list(map(spreadsheet_text, names)) == ["'=1+1", "'@north", "'-1+cmd", "-12.5", "north"]


def test_numbers_are_read_as_people_write_them():
    values = parse_yaml("[010, -0600, 1e3, 1_000, -6:00, 2020-07-01, 0.50]", "test")
    assert values == [10, -600, 1000, 1000, "-6:00", "2020-07-01", 0.5]


def test_an_anchor_can_be_merged():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "test")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: " + "x" * 20_000, "over 10,000 characters"),
        (f"a: &a {['x' * 5000] * 100}\nb: &b [*a, *a]\nc: [*b, *b]", "over 2 MB"),
        ("a: &a {b: [*a]}", "its own anchor"),
        ("[" * 900_000, "nest"),
        ("a: " + "9" * 5000, "over 100 digits"),
        ("a: !!int abc", "not of the type int"),
        ("a: !!bool abc", "not of the type bool"),
        ("a: !!map [1]", "expected a mapping"),
        ("a: !!binary YQ==", "a tag"),
        ('a: "C:\\0ld"', "single quotes"),
        ("1: maize\n01: soybean", "given twice"),
    ],
    ids=lambda value: value[:20],
)
def test_odd_yaml_is_refused_with_its_line(text, words):
    with pytest.raises(RecipeError, match=rf"recipe, line \d.*{words}"):
        parse_yaml(text, "recipe")


@pytest.mark.parametrize("text", ["[" * 100_000, "9" * 5000, "{"], ids=["deep", "long", "cut"])
def test_odd_json_is_refused(text):
    with pytest.raises(InputError, match="region"):
        parse_json(text, "region")
