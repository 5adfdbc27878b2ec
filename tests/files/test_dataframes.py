import json
from types import SimpleNamespace

import numpy as np
import pytest

from aoi_gym import Network

COLUMNS = {"roof": [1, 0, 0, 0], "door": [1, 1, 0, 1]}
EXPECTED = Network(names=["roof", "door"], trace=np.transpose(list(COLUMNS.values())))
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]


class Polars:
    """What the reader uses of a polars frame."""

    def __init__(self, columns):
        self.data, self.columns, self.shape = columns, list(columns), (4, len(columns))

    def __getitem__(self, title):
        return np.array(self.data[title])


class Pandas(Polars):
    """What the reader uses of a pandas frame, whose index has these named levels."""

    def __init__(self, columns, **levels):
        super().__init__(columns)
        values = list(levels.values())
        self.index = SimpleNamespace(names=list(levels), get_level_values=values.__getitem__)

    def items(self):
        return ((title, self[title]) for title in self.columns)


def structured(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


FORMS = [dict, Polars, Pandas, structured]


@pytest.mark.parametrize("form", FORMS)
def test_each_client_gets_the_column_of_its_name(form):
    network = Network(weights=[5, 1], names=["door", "roof"], trace=form(COLUMNS))
    assert (network.success, network.weights) == ((0.75, 0.25), (5, 1))
    unmeasured = Network(0.5, [5, 1], names=["door", "roof"])
    assert Network.load(unmeasured, trace=form(COLUMNS)) == network


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "time", [{"time": [0, 0.1, 0.2, 0.3]}, {"when": np.arange(4).astype("datetime64[s]")}, {}]
)
def test_a_frames_time_is_no_client(form, time):
    assert Network(trace=form(COLUMNS | time)) == EXPECTED


def test_a_frames_index_is_no_client_but_may_be_a_logs_time_and_link():
    assert Network(trace=Pandas(COLUMNS, day=[0, 1, 0, 1])) == EXPECTED
    assert Network(trace=Pandas(COLUMNS, id=[0, 1, 0, 1])) == EXPECTED
    assert Network(trace=Pandas({("ok", name): x for name, x in COLUMNS.items()})) == EXPECTED
    log = Pandas({"ok": [1, 0, 1, 1]}, time=[0, 0, 1, 1], link=list("abab"))
    assert Network(trace=log) == Network(names=["a", "b"], trace=[[1, 0], [1, 1]])


@pytest.mark.parametrize("titles", [(0, 1), ("column_0", "column_1"), ("f0", "f1")])
def test_a_frames_default_titles_are_positions(titles):
    frame = Polars(dict(zip(titles, COLUMNS.values(), strict=True)))
    network = Network.load(Network(0.5, [5, 1], names=["a", "b"]), trace=frame)
    assert (network.names, network.success) == (("a", "b"), (0.25, 0.75))


def test_other_numbers_are_names():
    frame = Pandas({12: COLUMNS["roof"], 7: COLUMNS["door"]})
    assert Network(names=[7, 12], trace=frame).success == (0.75, 0.25)


def test_no_client_gets_anothers_channel_when_only_some_names_match():
    assert Network(names=["Roof", "gate"], trace=COLUMNS).success == (0.25, 0.75)
    with pytest.raises(ValueError, match="'door' would get the channel of 'roof'"):
        Network(names=["door", "gate"], trace=COLUMNS)
    with pytest.raises(ValueError, match="cost is given for"):
        Network.load(Network(0.5, names=["a", "b"], cost={"deadline": [1, 2]}), trace=COLUMNS)


@pytest.mark.parametrize(
    "document",
    [
        COLUMNS,
        RECORDS,
        dict(enumerate(RECORDS)),
        {title: dict(enumerate(values)) for title, values in COLUMNS.items()},
        {"columns": list(COLUMNS), "index": [0, 1, 2, 3], "data": EXPECTED.to_dict()["trace"]},
        {"schema": {}, "data": [{"index": i} | row for i, row in enumerate(RECORDS)]},
    ],
)
def test_json_as_pandas_writes_it_gives_the_same_trace(tmp_path, document):
    (tmp_path / "trace.json").write_text(json.dumps(document), encoding="utf-8")
    assert Network(trace=tmp_path / "trace.json") == EXPECTED


def test_slots_whose_numbers_were_sorted_as_text_are_put_in_order():
    column = dict(sorted({str(slot): slot % 3 / 2 for slot in range(12)}.items()))
    assert Network(trace={"a": column}).trace.values[:, 0].tolist() == [0, 0.5, 1] * 4


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ({"a": [1, None]}, "row 2, column 'a' is empty"),
        ({"a": [1, "x"]}, "row 2, column 'a' holds 'x'"),
        ({"a": [1, 1], "b": [1]}, "column 'b' must have one value for each row"),
        ({"a": 1}, "one value for each row"),
        ({"loss": [0.1, 0.2]}, "seems to hold losses"),
        ({"0": {"0": 1, "1": 0}, "1": {"0": 1, "1": 1}}, "do not tell the rows from the columns"),
        ({"a": range(10**9)}, "limit of 100,000,000"),
        ([range(10**5)] * 10**4, "limit of 100,000,000"),
    ],
)
def test_a_faulty_frame_is_refused_with_its_cause(trace, message):
    with pytest.raises(ValueError, match=message):
        Network(trace=trace)
