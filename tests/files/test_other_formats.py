"""Workbooks and graph files, as openpyxl and NetworkX wrote them."""

from pathlib import Path

import pytest

from aoi_gym import MultiHopNetwork, Network

pytestmark = pytest.mark.filterwarnings("error")

CASES, FLOWS = Path(__file__).with_name("cases"), [("door", "office")]


def test_a_workbook_is_a_table():
    expected = Network([0.9, 0.5], [1, 4], names=["door", "roof"])
    assert Network.load(CASES / "clients.xlsx") == expected


@pytest.mark.parametrize("name", ["links.graphml", "links.gml"])
def test_an_undirected_edge_is_a_link_each_way(name):
    ways = [("door", "relay", 0.9), ("relay", "office", 0.8)]
    expected = {*ways, *((b, a, p) for a, b, p in ways)}
    assert set(MultiHopNetwork.load(CASES / name, flows=FLOWS).links) == expected
    assert set(MultiHopNetwork(CASES / name, FLOWS).links) == expected


@pytest.mark.parametrize("name", ["links.graphml", "links.gml"])
def test_a_graph_without_probabilities_or_cut_short_is_refused(tmp_path, name):
    text = (CASES / name).read_text("utf-8")
    other = text.replace("success", "length").replace("pdr", "length")
    for faulty, message in ((other, "no attribute called success"), (text[:-30], "not valid")):
        (tmp_path / name).write_text(faulty, encoding="utf-8")
        with pytest.raises(ValueError, match=message):
            MultiHopNetwork.load(tmp_path / name, flows=FLOWS)


def test_two_spellings_of_a_node_in_a_document_are_refused():
    with pytest.raises(ValueError, match="'relay' and 'Relay'"):
        MultiHopNetwork.load(CASES / "links-lookalike.toml")
