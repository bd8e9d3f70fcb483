"""The notations of ASN.1, apart from any one kind of file."""

import itertools
import random

import numpy as np
import pytest

from gpublast.asn1 import binary, json, text
from gpublast.asn1.reals import as_decimal, rounded
from gpublast.asn1.text import TextReader, parse, spell, spell_in_pieces
from gpublast.asn1.values import AsnWord, Filled, Form, Integers, NotationError, Recurring, Slot


def random_value(rng, depth=0):
    kind = rng.randrange(9 if depth < 3 else 6)
    if kind > 5:
        return [("member", random_value(rng, depth + 1)) for _ in range(rng.randrange(5))]
    return [
        rng.randrange(-999, 999),
        float(f"{rng.randrange(-(10**14), 10**14)}e{rng.randrange(-200, 9)}"),
        "".join(rng.choices("ab \"'-{,", k=int(3000 * rng.random() ** 6))),
        rng.randbytes(int(3000 * rng.random() ** 6)),
        [AsnWord("plus")] * rng.randrange(300),
        ("lens", [rng.randrange(9, 12) for _ in range(rng.choice([3, 300]))]),
    ][kind]


def cut(whole, size):
    return (whole[at : at + size] for at in range(0, len(whole), size))


@pytest.mark.parametrize("size", [1, 700])
def test_a_text_in_pieces_is_read_as_it_was_written(size):
    rng = random.Random(size)
    values = [[("first", random_value(rng)), ("second", random_value(rng))] for _ in range(40)]
    reader = TextReader(cut("-- a comment\n".join(spell("Type", value) for value in values), size))
    for value in values:
        assert reader.begin() == "Type"
        members = reader.members()
        assert next(members) == "first"
        reader.skip()
        assert [(name, reader.value()) for name in members] == value[1:]
    assert reader.is_done


def test_an_endless_list_is_written_and_read_item_by_item():
    reader = TextReader(spell_in_pieces("Type", [("items", ([("number", n)] for n in itertools.count()))]))
    reader.begin()
    next(reader.members())
    assert [reader.value() for _ in itertools.islice(reader.items(), 999)][-1] == [("number", 998)]
    assert reader.place == "line 2999"


def test_an_iterator_is_written_as_a_list_is():
    def value(listed):
        return [("a", listed([listed([1, 2]), listed([])])), ("b", listed(["x"]))]

    assert spell("Type", value(iter)) == spell("Type", value(list))


@pytest.mark.parametrize(
    "written",
    [spell, binary.encode, lambda *typed: "".join(json.document_in_pieces(*typed))],
    ids=["text", "binary", "json"],
)
def test_a_filled_form_is_written_as_its_value_is(written):
    def segments(count, name, starts):
        ids = [("local", ("str", "100%s")), ("local", ("str", name))]
        return [("dim", 37), ("numseg", count), ("ids", ids), ("starts", starts), ("lens", starts)]

    form = Form(segments(Recurring(2), Slot(0), Integers(1)))
    for name, starts, count in [("%d", [-1], 1), ('a "long" name ' * 9, [37, 10**9, 0], 37), ("", [5], 1)]:
        filled = Filled(form, (name, starts, count))
        assert written("Dense-seg", filled) == written("Dense-seg", segments(count, name, starts))


@pytest.mark.parametrize("step", [lambda reader: reader.value(50), TextReader.skip])
@pytest.mark.parametrize(
    ("start", "repeated", "cause"),
    [
        ("", "{", "line 1: values are nested over 100 deep"),
        ("", "a ", "line 1: values are nested over 100 deep"),
        ('\n"', "a\n", "line 2: a value is past the limit of 5,000 characters"),
        ("'", "0", "past the limit"),
        ("", " ", "past the limit"),
        ("--", "a", "past the limit"),
        ("'012'H", ",", "did not expect '012'"),
    ],
)
def test_an_endless_text_is_refused(monkeypatch, step, start, repeated, cause):
    monkeypatch.setattr(text, "LONGEST_TOKEN", 5000)
    with pytest.raises(NotationError, match=cause):
        step(TextReader(itertools.chain([start], itertools.repeat(repeated))))


@pytest.mark.parametrize("item", ["1", "{}"])
def test_a_value_that_is_read_whole_has_a_limit(item):
    with pytest.raises(NotationError, match="past the limit of 50 items"):
        TextReader("{" + ", ".join([item] * 51) + "}").value(50)


def test_a_table_has_the_numbers_that_any_list_would():
    rng = random.Random(1)
    integers = [str(rng.randrange(-(10**18), 10**18) // 10 ** rng.randrange(19)) for _ in range(2000)]
    reals = [f"{{{number} ,10,\t{rng.choice([rng.randrange(-25, 25), -330, 9999])} }}" for number in integers]
    for items in (integers, reals):
        whole = '{ title "é", scores {\r\n' + " ,\n".join(items) + "}, after 1 }"
        title, (_, table), after = TextReader(whole, tables={"scores"}).value()
        assert [title, ("scores", table.tolist()), after] == TextReader(whole).value()


def test_a_table_keeps_no_room_for_the_rest_of_its_file():
    tables = TextReader("{" + ", ".join(["scores { 1 }"] * 9) + "}", tables={"scores"}).value()
    assert [table.base for _, table in tables] == [None] * 9


@pytest.mark.parametrize("item", ["-12", "{ 15, 10, -1 }"])
def test_a_damaged_table_is_read_as_any_list_is(item):
    def outcome(whole, tables):
        try:
            _, value = TextReader(whole, tables=tables).value(4)
        except NotationError as error:
            return str(error)
        return repr(value.tolist() if isinstance(value, np.ndarray) else value)

    whole = f"scores {{ {item}, {item} }}"
    others = ["", "x", "-", "--", ",", "{", "}", "0" * 18, "\0", ", 1, 2, 3, 4,"]
    for at, other, rest in itertools.product(range(8, len(whole)), others, [1, 99]):
        damaged = whole[:at] + other + whole[at + rest :]
        assert outcome(damaged, {"scores"}) == outcome(damaged, ()), damaged


@pytest.mark.parametrize(
    ("kind", "name", "numbers"),
    [
        ("PssmFinalData", "scores", [0, -1, 128, -32768, 2**63 - 1, -(2**63)]),
        ("PssmIntermediateData", "freqRatios", [0.0, 12.0, -0.25, 1 / 3, 1.5e-7, 2e300, 1e-300 / 7, 0.000123]),
    ],
)
def test_a_binary_table_is_read_as_any_list_is_even_if_damaged(kind, name, numbers):
    def outcome(data, tables):
        try:
            members = binary.BinaryReader(data, tables=tables).read(kind)
        except NotationError as error:
            return str(error)
        return repr([(name, value.tolist() if isinstance(value, np.ndarray) else value) for name, value in members])

    whole = binary.encode(kind, [(name, numbers)])
    assert isinstance(binary.BinaryReader(whole, tables={name}).read(kind)[0][1], np.ndarray)
    for at, other, rest in itertools.product(range(len(whole)), b"\0\1\2\t-+.e09x\x81", [1, 999]):
        damaged = whole[:at] + bytes([other]) + whole[at + rest :]
        assert outcome(damaged, {name}) == outcome(damaged, ()), damaged


@pytest.mark.parametrize("end", ["", '"abc', "'0A", "{ 1,"])
def test_a_text_that_is_cut_short_says_so(end):
    with pytest.raises(NotationError, match="line 2: the file ends too soon"):
        parse("Type ::= {\n a " + end)


@pytest.mark.parametrize(
    ("real", "digits", "power", "decimal"),
    [
        (0.0, "0", 0, "0"),
        (-1200.0, "-12", 2, "-1200"),
        (2 / 3, "666666666666667", -15, "0.666666666666667"),
        (9.999999999999998e-6, "1", -5, "1e-05"),
        (1.2399999999999944, "124", -2, "1.24"),
        (1.2300000000000055, "123", -2, "1.23"),
    ],
)
def test_reals_are_rounded_as_ncbi_rounds_them(real, digits, power, decimal):
    assert rounded(real) == (digits, power)
    assert as_decimal(real) == decimal
