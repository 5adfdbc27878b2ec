"""Hypothesis strategies for the fields of networks."""

from hypothesis import strategies as st

seeds = st.integers(0, 2**64 - 1)
# Round values give exact ties, and their neighbours near ones.
_success = st.sampled_from([0.1, 0.3, 0.3000001, 0.5, 0.8, 1.0]) | st.floats(0.01, 1)
_weights = st.sampled_from([1.0, 1.0000005, 1.000002, 2.0]) | st.floats(0.1, 20)


@st.composite
def paper_fields(draw):
    clients = draw(st.integers(1, 6))

    def each(values):
        return draw(st.lists(values, min_size=clients, max_size=clients))

    return {
        "success": each(_success),
        "weights": each(_weights),
        "slots_per_frame": draw(st.integers(1, 7)),
        "initial_ages": each(st.integers(1, 9) | st.sampled_from([1023, 2**24 + 1])),
    }


@st.composite
def option_fields(draw):
    """Any combination of options that has a meaning."""
    fields = draw(paper_fields())
    clients = len(fields["success"])

    def each(values):
        return st.lists(values, min_size=clients, max_size=clients)

    if draw(st.booleans()):
        fields["arrivals"] = draw(each(st.floats(0.05, 1)))
        fields["buffer"] = draw(st.sampled_from(["latest", "none", "fifo"]))
    channel = draw(st.sampled_from(["plain", "correlation", "trace"]))
    if channel == "correlation":
        fields["correlation"] = draw(each(st.floats(0.05, 0.99)))
    if channel == "trace":
        rows = st.lists(each(st.sampled_from([0.0, 0.4, 1.0])), max_size=6)
        fields["trace"] = [*draw(rows), [0.7] * clients]
    fields["knowledge"] = draw(st.sampled_from(["statistics", "state", "none"]))
    table = st.lists(st.floats(0, 50), min_size=1, max_size=6).map(sorted)
    fields["cost"] = draw(
        st.sampled_from(["linear", "linear", "quadratic", {"power": 0.5}, {"power": 2.5}])
        | st.fixed_dictionaries({"deadline": each(st.integers(1, 5))})
        | st.fixed_dictionaries({"table": each(table)})
    )
    if draw(st.booleans()):
        fields["transmission_cost"] = draw(each(st.sampled_from([0.0, 0.5, 4.0])))
    if draw(st.booleans()):
        fields["channels"], fields["slots_per_frame"] = draw(st.integers(2, 4)), 1
    return fields


any_fields = paper_fields() | option_fields()
