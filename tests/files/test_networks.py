import json
import os

import pytest

from aoi_gym import MultiHopNetwork, Network, RandomNetworks
from aoi_gym import _checks as checks
from aoi_gym import _networks as networks
from aoi_gym._networks import resolve

CLEAN = "name,success,weight\ncafé,0.104,1\ndoor,1,2.5\n"
EXPECTED = Network([0.104, 1], [1, 2.5], names=["café", "door"])


@pytest.fixture
def load(tmp_path):
    def load(content, name="net.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return resolve(path)

    return load


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_network(load, encoding, end):
    assert load(CLEAN.replace("\n", end).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "name;success;weight\ncafé;0,104;1\ndoor;1,000;2,500\n",
        "name\tsuccess\tweight\ncafé\t0,104\t1\ndoor\t1\t2,5",
        'name,success,weight\ncafé,"0,104",1\ndoor,1,"2,5"\n',
        "name  p     alpha\ncafé  0.104 1\ndoor  1     2.5\n",
        "sep=|\nname|success|weight\ncafé|0.104|1\ndoor|1|2.5\n",
        ' Name , SUCCESS ,Weights\n\ncafé , .104, 1\n  \n"door", 1.0, 25e-1\n,,\n',
        "Success of my links; run 2\nExported,2024-03-01\n\n" + CLEAN,
        "Client,p,α\ncafe\u0301,10.4%,1\ndoor,100\xa0%,2.5\n",
        "name,Success rate (%),weight\ncafé,10.4,1\ndoor,100%,2.5\n",
        ",name,success,weight\n0,café,0.104,1\n1,door,1.0,2.5\n",
        ",success,weight\ncafé,0.104,1\ndoor,1.0,2.5\n",
        "#,name,success,weight,Time (s),Notes\n1,café,0.104,1,5,new\n2,door,1,2.5,6\n",
        ",,,,\n,weight,success,name,\n,1,0.104,café,\n,2.5,1,door,\n",
        "# " + CLEAN,
        "# name success weight\ncafé 0.104 1\ndoor 1 2.5\n",
        '"success" "weight"\n"café" 0.104 1\n"door" 1 2.5\n',
        '"name" "success" "weight"\n"1" "café" 0.104 1\n"2" "door" 1 2.5\n',
        '"","X","name","success","weight"\n"1",1,"café",0.104,1\n"2",2,"door",1,2.5\n',
        "   name  success  weight\n0  café    0.104     1.0\n1  door    1.000     2.5\n",
        "Row,success,weight\ncafé,0.104,1\ndoor,1,2.5\n",
        "Deadline: 2024-03-01\nSuccess rate: 55%\n" + CLEAN,
        "time_s,name,success,weight,initial age (frames)\n1,café,0.104,1,1\n2,door,1,2.5,1\n",
        f"```csv\n{CLEAN}```\n",
    ],
)
def test_tables_as_people_save_them_give_the_same_network(load, text):
    assert load(text) == EXPECTED


@pytest.mark.parametrize("text", ["success\n0,5\n0,25\n", "Links\np\n0.5\n25%\n"])
def test_one_column_is_enough(load, text):
    assert load(text) == Network([0.5, 0.25])


def test_a_table_holds_every_per_client_option(load):
    text = (
        "p,Initial Age,lambda,rho,transmissionCost,deadline\n0.5,3,0.2,0.9,0,4\n0.6,1,1,-0.1,2,5\n"
    )
    assert load(text) == Network(
        [0.5, 0.6],
        initial_ages=[3, 1],
        arrivals=[0.2, 1],
        correlation=[0.9, -0.1],
        transmission_cost=[0, 2],
        cost={"deadline": [4, 5]},
    )


def test_names_stay_as_typed(load):
    text = 'name,p\n007,1\n"a;b, ""c""",1\n#3,1\n=A1,1\n,1\nz,1\n'
    assert load(text).names == ("007", 'a;b, "c"', "#3", "=A1", "4", "z")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,success\n\na,0.5\nb,n/a\n", "row 4, column 'success' holds 'n/a'"),
        ("name,success\na,nan\n", "row 2, column 'success' holds 'nan'"),
        ("success,weight\n0.5\n", "row 2, column 'weight' is empty"),
        ("p\n0.5\n0\n", r"row 3, column 'p' must be a probability in \(0, 1\]"),
        ("p\n90\n", "row 2, column 'p' .* write 90%"),
        ("p,weight\n1,-1\n", "row 2, column 'weight' must be greater than 0"),
        ("p,initial_age\n1,1.5\n", "row 2, column 'initial_age' must be a whole number"),
        ('p,weight\n0.5,"1,500"\n', "row 2, column 'weight' .* may mean 1.5 or 1500"),
        ("p;weight\n0,5;1.500\n", "may mean 1.5 or 1500"),
        ("name,success\na,0,5\n", "row 2 has 3 cells.*decimal mark"),
        ("success,wieght\n1,2\n", "column 'wieght' is unknown.*did you mean 'weight'"),
        ("success,priority\n1,2\n", "column 'priority' is unknown"),
        ("success,nmae\n1,a\n", "did you mean 'name'"),
        ("success,,name\n1,0.5,a\n", "column 2 has no header"),
        ("success,p\n1,1\n", "column 'p' repeats column 'success'"),
        ("success,slots_per_frame\n1,2\n", "sets slots_per_frame"),
        ("T = 2\nsuccess\n1\n", "row 1 sets slots_per_frame"),
        ("name,success\na,0.5\nb,0.3\nMean,0.4\n", "row 4 is labelled 'Mean'"),
        ('name,success\n"a,0.5\nb,0.3\n', "row 2, column 'success' is empty"),
        ("0.5,1\n0.3,2\n", "no column called success"),
        ("success\n", "no clients"),
        ("name,PER\na,0.1\n", "'PER' seems to hold losses"),
        ("name success\nfront door 0.9\nback gate 0.5\n", "row 2 has 3 cells"),
        ("name,success\n1,0,1\n2,0,1\n", "row 2 has 3 cells"),
        ("src,dst,pdr\n0,1,0.5\n1,2,0.5\n", "--flow"),
        ("time,link,success\n0,a,1\n0,b,0\n1,a,1\n", "--trace"),
        ("p\n" + "0.5\n\n" * 600 + "1.5\n", "row 1202, column 'p' is 1.5"),
        ("p,initial_age\n1,1\n1,1.5\n1,2\n", "row 3, column 'initial_age' must be a whole"),
        ("p,time_to_live\n1,5\n", "column 'time_to_live' is unknown"),
        ("p,service_time\n1,5\n", "column 'service_time' is unknown"),
        ("p,period (ms)\n1,5\n", "is unknown"),
        ("p,time limit\n1,5\n", "column 'time limit' is unknown"),
        ("name,p\na,0.9\nb,0.5\n,0.7\n", "row 4 is the last and the only one without a name"),
        ("name,p\na,0.9\nb,0.5\nOverall,0.7\n", "row 4 is labelled 'Overall'"),
        ("name,p\na,0.9\nb,0.5\nMean,0.7\nSD,0.2\n", "row 4 is labelled 'Mean'"),
        ("p,name\n0.7,Average\n0.9,a\n0.5,b\n", "row 2 is labelled 'Average'"),
        ("name,p\na,0.9\n# b,0.5\n", "row 3 starts with #"),
        ("p\n# 0.5\n0.9\n", "row 2 starts with #"),
        ("name,P(loss)\na,0.1\n", "seems to hold losses"),
        ("p,deadline (days)\n1,2\n", "a unit other than frames"),
        ("arrivals: 0.3\nname,p\na,1\n", "row 1 sets arrivals"),
        ("Deadline,3\n\nname,p\na,1\n", "row 1 sets deadline"),
        ("a,1\nname,p\nz,0.5\n", "row 1 is above the header"),
        ("p,deadline (ms)\n1,50\n", "a unit other than frames"),
        ("p,arrival rate [1/s]\n1,0.5\n", "a unit other than frames"),
        (" \n", "is empty"),
        (b"PK\x03\x04\x14", "binary, as CSV"),
        ("name,p\nДатчик,1\n".encode("cp1251"), "save it as UTF-8"),
    ],
)
def test_a_faulty_table_is_refused_with_its_file_row_and_column(load, text, message):
    with pytest.raises(ValueError, match=f"net.csv.*{message}"):
        load(text)


def test_an_unknown_column_of_text_is_skipped_with_a_warning(load):
    with pytest.warns(UserWarning, match="column 'room' is unknown"):
        assert load("success,room\n0.5,attic\n") == Network([0.5])


def test_a_second_column_of_names_is_skipped_with_a_warning(load):
    with pytest.warns(UserWarning, match="column 'user' .* names the clients again"):
        assert load("user,name,p\n5,a,0.5\n") == Network([0.5], names=["a"])


def test_a_name_that_two_rows_share_gets_a_warning(load):
    with pytest.warns(UserWarning, match="has 'a' in 2 rows"):
        assert load("node,pdr\na,0.5\nb,1\na,0.6\n").names == ("a", "b", "a")


def test_toml_and_json_take_the_papers_names_in_any_case(load):
    expected = Network([0.9, 0.5], [1, 4], 2, knowledge="state", cost={"deadline": 3})
    toml = 'P = ["90%", 0.5]\nalpha\xa0= [1, 4]\nT = 2\nKnowledge = "State"\n[cost]\nDeadline = 3'
    assert load(toml.encode("utf-16"), "net.TOML") == expected
    assert load(json.dumps(expected.to_dict()).encode("utf-8-sig"), "net.json") == expected
    assert load("clients = 3", "random.toml") == RandomNetworks(3)


ROWS = [
    {"name": "café", "success": 0.104, "weight": 1},
    {"name": "door", "success": 1, "weight": 2.5},
]


@pytest.mark.parametrize(
    "document",
    [
        ROWS,
        {"clients": ROWS},
        dict(enumerate(ROWS)),
        {key: {i: row[key] for i, row in enumerate(ROWS)} for key in ROWS[0]},
        {"success": {"café": 0.104, "door": 1}, "weight": {"door": 2.5, "café": 1}},
        {"café": {"success": 0.104}, "door": {"success": 1, "weight": 2.5}},
        {"columns": ["p", "weight"], "index": ["café", "door"], "data": [[0.104, 1], [1, 2.5]]},
        {"schema": {"primaryKey": ["index"]}, "data": [{"index": 0} | row for row in ROWS]},
    ],
)
def test_json_as_pandas_writes_it_gives_the_same_network(load, document):
    assert load(json.dumps(document), "net.json") == EXPECTED


def test_a_json_object_on_each_line_is_a_client(load):
    assert load("\n".join(map(json.dumps, ROWS)), "net.jsonl") == EXPECTED


@pytest.mark.parametrize(
    "tables",
    [
        '[[clients]]\nname = "a"\nsuccess = 0.9\n[[clients]]\nname = "b"\nsuccess = "50%"\nw = 4',
        "[nodes.a]\nsuccess = 0.9\n[nodes.b]\nsuccess = 0.5\nweight = 4",
    ],
)
def test_toml_may_give_each_client_a_table(load, tables):
    expected = Network([0.9, 0.5], [1, 4], 2, names=["a", "b"], cost="quadratic")
    assert load(f"T = 2\n{tables}\n[cost]\npower = 2", "net.toml") == expected


@pytest.mark.parametrize(
    "document",
    [
        [{"src": "a", "dst": "b", "pdr": 0.5}],
        {"src": {"0": "a"}, "dst": {"0": "b"}, "pdr": {"0": 0.5}},
        {"columns": ["src", "dst", "pdr"], "index": [0], "data": [["a", "b", 0.5]]},
    ],
)
def test_a_json_table_of_links_with_flows_is_a_multihop_network(tmp_path, document):
    (tmp_path / "net.json").write_text(json.dumps(document), encoding="utf-8")
    expected = MultiHopNetwork([("a", "b", 0.5)], [("a", "b")])
    assert resolve(tmp_path / "net.json", flows=[("a", "b")]) == expected


def test_a_long_table_is_not_checked_one_value_at_a_time(load, monkeypatch):
    calls, number = [], checks.number
    monkeypatch.setattr(checks, "number", lambda *given: calls.append(given) or number(*given))
    rows = "".join(f"n{i},{i / 2000},{i},{i}\n" for i in range(1, 2001))
    network = load("name,success,weight,initial_age\n" + rows)
    assert (network.success[999], network.initial_ages[-1], network.clients) == (0.5, 2000, 2000)
    assert len(calls) < 50


def test_a_trace_is_found_beside_the_file_that_names_it(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "t.csv").write_text("a,b\n1,0.5\n0,1\n", encoding="utf-8")
    network = load(r"trace = 'data\t.csv'", "net.toml")
    assert (network.success, network.names) == ((0.5, 0.75), ("a", "b"))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("net.toml", "success = [1]\nknowledge = state", "line 2.*put text in straight quotes"),
        ("net.toml", "success = [1]\nknowledge = “state”", "straight quotes"),
        ("net.toml", 'trace = "C:\\Users\\t.csv"', "with / in place"),
        ("net.toml", "success = [1]\np = [1]", "'success' is given twice"),
        ("net.toml", "p = [1]\ncost = {Power = 2, power = 3}", "'power' is given twice"),
        ("net.toml", "success = [1]\nwieghts = 2", "did you mean 'weights'"),
        ("net.toml", 'success = [1]\nweights = "1,500"', "weights must be a number"),
        ("net.json", '{"success": [1], "success": [0.5]}', "given twice"),
        ("net.json", '{"success": [1],\n}', "remove the comma"),
        ("net.toml", "[[clients]]\np = 1\n[[clients]]\nweight = 2", "row 2, column 'p' is empty"),
        ("net.toml", "[[clients]]\np = 1\nwieght = 2", "did you mean 'weight'"),
        ("net.toml", "[[clients]]\np = 1\nT = 2", "at the top of a TOML file"),
        ("net.toml", "weights = 2\n[[clients]]\np = 1\nweight = 2", "given twice"),
        ("net.json", '[{"success": 1, "weight": null}]', "column 'weight' is empty"),
        ("net.json", '[{"name": "a", "loss": 0.1}]', "seems to hold losses"),
        ("net.json", '[{"src": 0, "dst": 1, "pdr": 0.5}]', "--flow"),
        ("net.json", "[0.5]", "one object"),
        ("net.json", "[" * 100_000, "nested too deeply"),
        ("net.yaml", "success: [1]", "YAML is not read"),
        ("net.xlsx", "", "save it as CSV"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_document_is_refused_with_its_cause(load, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        load(text, name)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"gone\.csv: no such file"):
        resolve(tmp_path / "gone.csv")
    with pytest.raises(ValueError, match="is a folder"):
        resolve(tmp_path)


def test_files_past_the_limits_are_refused(load, tmp_path, monkeypatch):
    (tmp_path / "big.csv").touch()
    os.truncate(tmp_path / "big.csv", networks.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        resolve(tmp_path / "big.csv")
    monkeypatch.setattr(checks, "MAX_CLIENTS", 3)
    assert load("p\n1\n\n1\n1\n \n").clients == 3
    with pytest.raises(ValueError, match="more rows than the limit of 3"):
        load(json.dumps([{"p": 1}] * 4), "net.json")
    with pytest.raises(ValueError, match="more rows than the limit of 3"):
        load("p\n1\n1\n1\n1\n")


def test_two_successes_for_two_clients_must_say_that_they_are_a_range(tmp_path):
    path, networks = tmp_path / "two.toml", RandomNetworks(2, (0.3, 0.9))
    path.write_text("clients = 2\nsuccess = [0.3, 0.9]", encoding="utf-8")
    with pytest.raises(ValueError, match=r"own values or a range.*success = \{low"):
        resolve(path)
    path.write_text("clients = 2\nsuccess = {low = 0.3, high = 0.9}", encoding="utf-8")
    stored = {"clients": 2, "success": [0.3, 0.9], "weights": [1.0, 1.0], "slots_per_frame": 1}
    assert resolve(path) == resolve(stored) == resolve(networks._record()) == networks
    path.with_suffix(".json").write_text(json.dumps(networks.to_dict()), encoding="utf-8")
    assert resolve(path.with_suffix(".json")) == networks
    assert resolve(networks, success=[0.5, 0.6]).success == (0.5, 0.6)
