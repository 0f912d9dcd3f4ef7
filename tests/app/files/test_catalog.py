import pytest

from app.files.catalog import read_catalog
from app.files.options import CatalogOptions
from app.store.catalog import Item
from core.errors import InputError

ITEMS = [Item("1", "Café, The", ("Comedy", "Drama")), Item("2", "Up", ())]
FLAGS = "|0|0|0|0|0|1|0|0|1" + "|0" * 10

SAVED = {
    "csv": 'movieId,title,genres\n1,"Café, The",Comedy|Drama\n2,Up,(no genres listed)\n',
    "no header, latin-1": "1::Café, The::Comedy|Drama\n2::Up::\n".encode("latin-1"),
    "a flag per genre": f"1|Café, The|01-Jan-1995||http://x{FLAGS}\n2|Up||||1{'|0' * 18}\n",
    "plain id, commas": "ID;Product;Price;Tags\n1;Café, The;2,50;Comedy, Drama\n2;Up;1;\n",
    "python lists": "sku\tname\tcategories\n1\tCafé, The\t['Comedy', 'Drama']\n2\tUp\t[]\n",
    "separate accents, spaces": 'id,title,genres\n1," Cafe\u0301,\xa0The ",Comedy ; Drama;Comedy\n2,Up,\n',
    "json lines": '{"id": 1, "title": "Café, The", "categories": ["Comedy", "Drama"]}\n{"id": 2, "title": "Up"}',
    "json objects": '[{"id": 1, "name": "Café, The", "genres": [{"name": "Comedy"}, {"name": "Drama"}]},'
    '{"id": 2, "name": "Up", "genres": null}]',
}


@pytest.mark.parametrize("name", SAVED)
def test_same_catalog(saved, name):
    assert list(read_catalog(saved(SAVED[name])).values()) == ITEMS


def test_title_that_begins_with_a_quotation_mark(saved):
    assert read_catalog(saved('1::"Stage" Cats::Musical\n'))["1"].title == '"Stage" Cats'
    assert read_catalog(saved('id\ttitle\n1\t"Stage" Cats\n'))["1"].title == '"Stage" Cats'


def test_a_comma_inside_a_category(saved):
    for content in ('id,category\n1,"Mind, Body"\n', 'id,categories\n1,"Mind, Body"\n2,A|B\n'):
        assert read_catalog(saved(content))["1"].categories == ("Mind, Body",)
    split = read_catalog(saved('id,category\n1,"Mind, Body"\n'), CatalogOptions(category_separator=","))
    assert split["1"].categories == ("Mind", "Body")


def test_hidden_marks(saved):
    items = read_catalog(saved("id,hidden\na,TRUE\nb,no\nc,\nd,1\n"))
    assert [item.hidden for item in items.values()] == [True, False, False, True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,title,hidden\n1,Up,\n2,Up,maybe", "line 3, column hidden: 'maybe' is neither"),
        ("id,title\n1,Up\n2,Café, The", "line 3: the row has more than"),
        ("id,title\n1,Up\n2," + "x" * 2001, "longer than 2000"),
        ("id,genres\n1,A\n2," + "|".join(map(str, range(101))), "more than 100 categories"),
        ("id,isbn,title\n1,2,Up", "--id-column"),
        ("id,title,name\n1,a,b", "--title-column"),
        ("Nr;Bezeichnung\n1;Up\n2;Ran\n", "--id-column"),
        ("1,2,4\n1,3,5\n", "numbers where the titles should be"),
        ("item_id,price\n1,2\n", "--title-column"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_catalog(saved(content))
