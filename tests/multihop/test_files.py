import json

import pytest

from aoi_gym import MultiHopNetwork

EXPECTED = MultiHopNetwork([(0, 1, 0.9), (1, 2, 0.625)], [(0, 2)])


def load(tmp_path, text, name="links.csv", **overrides):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return MultiHopNetwork.load(tmp_path / name, **overrides)


@pytest.mark.parametrize(
    "text",
    [
        "sender,receiver,success\n0,1,0.9\n1,2,0.625\n",
        "0 1 0.9\n1 2 0.625\n",
        "src,dst,pdr\n0,0,1\n0,1,0.9\n0,2,0\n1,1,\n1,2,0.625\n",
        "pdr,dst,src\n0.9,1,0\n0.625,2,1\n",
        "Our mesh\n\nFrom;To;PDR (%)\n0;1;90\n1;2;62,5\n",
        ",source,target,success,notes\n0,0.0,1.0,90%,roof\n1,1.0,2.0,62.5%,\n",
        "# src dst pdr\n0.000e+00 1.000e+00 9.000e-01\n1.000e+00 2.000e+00 6.250e-01\n",
        '"src" "dst" "pdr"\n"1" 0 1 0.9\n"2" 1 2 0.625\n',
    ],
)
def test_a_table_of_links_is_read_as_people_and_programs_save_it(tmp_path, text):
    assert load(tmp_path, text, flows=[("0", ["2"])]) == EXPECTED
    assert MultiHopNetwork(tmp_path / "links.csv", [(0, 2)]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n0,1,0.9\n", "needs the columns sender, receiver and success"),
        ("src,dst,pdr\n", "no links"),
        ("src,dst,pdr\n0,2,0.9\n0,2,0.8\n", "repeated, in rows 2 and 3"),
        ("src,dst,pdr\n0,Roof,1\nroof,2,1\n", "'Roof' and 'roof' may be one node"),
        ("src,dst,pdr\n0,2,90\n", "row 2, column 'pdr'.*for a percentage write 90%"),
        ("src,dst,pdr\n0,2,0\n", "no links"),
        ("src,dst,pdr\n0,2,0,9\n", "decimal mark"),
        ("src,dst,pdr\n1,2,0,9\n2,0,1,0\n", "decimal mark"),
        ("src,dst,pdr\n0,,0.9\n", "row 2, column 'dst' names no node"),
        ("src,dst,pdr\n0,2,0.9\nMean,,0.9\n", "sum up"),
        ("src,dst,pdr\n0,2,0.9\nAverage,2,0.9\n", "sum up"),
        ("src,dst,pdr\n0,2,0.9\n#0,1,0.9\n", "may be one node"),
        ("src,dst,p (loss)\n0,2,0.1\n", "losses"),
        ("src,dst,pdr,weight\n0,2,0.1,2\n", "not a property of a link"),
        ("interference=single\nsrc,dst,pdr\n0,2,0.1\n", "sets interference"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"links\.csv.*{message}"):
        load(tmp_path, text, flows=[(0, 2)])


@pytest.mark.parametrize("header", ["", "sender;receiver;success\n"])
def test_a_decimal_comma_beside_names_is_no_delimiter(tmp_path, header):
    assert load(tmp_path, header + "a;b;0,9\n", flows=[("a", "b")]).links == (("a", "b", 0.9),)


@pytest.mark.parametrize("first", ["1 gw 0.9\ngw 3 0.9\n\n", "gw 1 1\n3 gw 1\n"])
def test_no_link_is_taken_for_a_title(tmp_path, first):
    assert len(load(tmp_path, first + "1 2 0.8\n2 3 0.7\n3 4 0.5\n", flows=[(1, 4)]).links) == 5


def test_a_document_holds_lists_or_tables_or_the_path_of_the_links(tmp_path):
    assert load(tmp_path, json.dumps(EXPECTED.to_dict()), "a.json") == EXPECTED
    tables = "[[links]]\nsrc=0\ndst=1\npdr='90%'\n[[links]]\nsender=1\nreceiver=2\nsuccess=0.625\n"
    assert load(tmp_path, tables + "[[flows]]\nsource=0\ndestination=2\n", "a.toml") == EXPECTED
    assert load(tmp_path, tables, "a.toml", flows=[(0, 2)]) == EXPECTED
    load(tmp_path, "src,dst,pdr\n0,1,0.9\n1,2,0.625\n", flows=[(0, 2)])
    text = "links = 'links.csv'\nflows = [[0, 2]]\nInterference = 'Primary'\n"
    assert load(tmp_path, text, "b.toml") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("links = [[0, 1, 0.5]]", "flows is missing"),
        ("links = [[0, 1, 0.5]]\n[[flows]]\nsource = 0", r"flows\[0\]: destinations is missing"),
        ("flows = [[0, 1]]\n[[links]]\nsrc=0\ndst=1\nsucess=1", "did you mean 'success'"),
    ],
)
def test_an_incomplete_document_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, text, "a.toml")
