"""Hot loops in LLVM's portable vector form.

Numba leaves scalar any loop but the innermost, and one that mixes 32-bit and 64-bit fields.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from aoi_gym._broadcast.sim.state import AGE

TIE = 1e-6  # Indices within this fraction of the largest are tied.
_LOWEST = -1.7e308  # Above -inf, so that a client of index -inf is never chosen.
_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


@intrinsic
def choose(typing: Any, block: Any, clients: Any = None) -> Any:
    """Set each lane's `action` to the lowest client whose `index` ties with the largest.

    If every index is -inf, the action is the number of clients: idle.
    """
    (lanes,) = block.typeof("action").shape

    def choose_for(builder: Any, record: Any, array: Any, first: int, group: int) -> None:
        reals, wholes = ir.VectorType(ir.DoubleType(), group), ir.VectorType(_INT64, group)
        count, offset = array.nitems, clients.dtype.offset("index") + 8 * first

        def index(c: Any) -> Any:
            return builder.load(_at(builder, builder.gep(array.data, [c]), offset, reals), align=8)

        largest = cgutils.alloca_once_value(builder, reals([_LOWEST] * group))
        with cgutils.for_range(builder, count) as loop:
            value, best = index(loop.index), builder.load(largest)
            stays = builder.fcmp_ordered(">", best, value)
            builder.store(builder.select(stays, best, value), largest)
        best = builder.load(largest)
        negative = builder.fcmp_ordered("<", best, reals(None))
        size = builder.select(negative, builder.fneg(best), best)
        tied = builder.fsub(best, builder.fmul(size, reals([TIE] * group)))
        action = cgutils.alloca_once_value(builder, _repeated(builder, count, wholes))
        with cgutils.for_range(builder, count) as loop:  # Downward, so that the lowest is last.
            c = builder.sub(builder.sub(count, _INT64(1)), loop.index)
            ties = builder.fcmp_ordered(">=", index(c), tied)
            chosen = builder.select(ties, _repeated(builder, c, wholes), builder.load(action))
            builder.store(chosen, action)
        place = _at(builder, record, block.offset("action") + 8 * first, wholes)
        builder.store(builder.load(action), place, align=8)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(clients)(context, builder, values[1])
        *_, features = context.codegen().magic_tuple()
        group = min(lanes, 32 if "+avx512f" in features else 16)  # As many as the registers hold.
        for first in range(0, lanes, group):
            choose_for(builder, values[0], array, first, group)
        return context.get_dummy_value()

    return types.none(block, clients), generate


@intrinsic
def transpose_four(
    typing: Any, client: Any, rows: Any = None, start: Any = None, stride: Any = None
) -> Any:
    """Store each lane's values in four `rows` of `seen` at the address `start + lane * stride`."""
    _, lanes = client.typeof("seen").shape
    group = min(lanes, 8)
    floats, four = ir.VectorType(ir.FloatType(), group), ir.VectorType(ir.FloatType(), 4)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def picked(left: Any, right: Any, places: Any) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(_INT32, len(places))(places))

        seen = _at(builder, values[0], client.offset("seen"), ir.ArrayType(ir.FloatType(), lanes))
        lines = [builder.gep(seen, [row]) for row in cgutils.unpack_tuple(builder, values[1])]
        address, zipped = values[2], [r + half * group for r in range(group) for half in (0, 1)]
        for first in range(0, lanes, group):
            a, b, c, d = (builder.load(_at(builder, x, 4 * first, floats), align=4) for x in lines)
            upper, lower = picked(a, b, zipped), picked(c, d, zipped)
            for r in range(0, 2 * group, 2):
                lane = picked(upper, lower, [r, r + 1, r + 2 * group, r + 2 * group + 1])
                builder.store(lane, builder.inttoptr(address, four.as_pointer()), align=4)
                address = builder.add(address, values[3])
        return context.get_dummy_value()

    return types.none(client, types.UniTuple(types.uint64, 4), types.int64, types.int64), generate


@intrinsic
def fill_quadratic(typing: Any, client: Any, gain: Any = None, offset: Any = None) -> Any:
    """Set each lane's `index` to gain·h·(h + offset). Each term is one float, or one a lane."""
    _, lanes = client.typeof("seen").shape
    floats, reals = ir.VectorType(ir.FloatType(), lanes), ir.VectorType(ir.DoubleType(), lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def term(kind: Any, value: Any) -> Any:
            if not isinstance(kind, types.Array):
                return _repeated(builder, value, reals)
            data = context.make_array(kind)(context, builder, value).data
            return builder.load(_at(builder, data, 0, reals), align=8)

        place = _at(builder, values[0], client.offset("seen") + 4 * lanes * AGE, floats)
        age = builder.fpext(builder.load(place, align=4), reals)
        index = builder.fmul(term(gain, values[1]), age)
        index = builder.fmul(index, builder.fadd(age, term(offset, values[2])))
        builder.store(index, _at(builder, values[0], client.offset("index"), reals), align=8)
        return context.get_dummy_value()

    return types.none(client, gain, offset), generate


@intrinsic
def add_to_lanes(typing: Any, field: Any, amount: Any = None, span: Any = None) -> Any:
    """Add `amount` to a field of 64-bit integers, in the lanes from `span[0]` up to `span[1]`."""
    (lanes,) = field.shape
    wholes = ir.VectorType(_INT64, lanes)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = cgutils.unpack_tuple(builder, values[2])
        added, first, stop = (_repeated(builder, value, wholes) for value in (values[1], *ends))
        lane = wholes(list(range(lanes)))
        inside = builder.and_(
            builder.icmp_signed(">=", lane, first), builder.icmp_signed("<", lane, stop)
        )
        place = _at(builder, context.make_array(field)(context, builder, values[0]).data, 0, wholes)
        total = builder.add(
            builder.load(place, align=8), builder.select(inside, added, wholes(None))
        )
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    return types.none(field, types.int64, span), generate


@intrinsic
def take_lowest(typing: Any, lanes: Any) -> Any:
    """The lowest of a set of lanes, which has one bit for each and is not empty, and the rest."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowest = builder.cttz(values[0], ir.IntType(1)(1))
        rest = builder.and_(values[0], builder.sub(values[0], _INT64(1)))
        return context.make_tuple(builder, signature.return_type, [lowest, rest])

    return types.UniTuple(types.uint64, 2)(types.uint64), generate


def _at(builder: Any, record: Any, offset: int, kind: Any) -> Any:
    """A pointer to a `kind` at a byte offset in a record."""
    place = builder.gep(builder.bitcast(record, _BYTE.as_pointer()), [_INT64(offset)])
    return builder.bitcast(place, kind.as_pointer())


def _repeated(builder: Any, value: Any, kind: Any) -> Any:
    single = builder.insert_element(kind(None), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT32, kind.count)(None))
