"""The random generator is Threefry-4x32 with 20 rounds.

It is from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011).

It needs only additions, rotations and XORs, which every vector unit has. But each depends on the one before, so one
counter leaves most of the processor idle. Several therefore go through the rounds side by side. That is written as
LLVM's instructions, in the order in which they should run.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lane_type import LANES, split
from .parts import PARTS

_ROUNDS = 20
_PARITY = 0x1BD11BDA  # The key's fifth word is this, XORed with its four.
# Each round rotates two words by these numbers of bits, which repeat after eight rounds.
_ROTATIONS = (10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20)


def _in_order(builder: Any, word: Any) -> Any:
    """Pass a word through an empty instruction that LLVM may not move, or it would finish one counter first."""
    return builder.asm(ir.FunctionType(word.type, [word.type]), "", "=v,0", [word], side_effect=True)


def _rounds(builder: Any, key: list[Any], blocks: list[list[Any]]) -> None:
    """Encrypt each block of four words in place."""

    def constant(value: int) -> Any:
        return ir.Constant(key[0].type, [value] * LANES)

    def add_key(count: int) -> None:
        for at in range(4):
            word = builder.add(key[(count + at) % 5], constant(count if at == 3 else 0))
            for words in blocks:
                words[at] = builder.add(words[at], word)

    key = [*key, constant(_PARITY)]
    for word in key[:4]:
        key[4] = builder.xor(key[4], word)
    add_key(0)
    for number in range(_ROUNDS):
        partners = (3, 1) if number % 2 else (1, 3)
        for words in blocks:
            for first, second, bits in zip((0, 2), partners, _ROTATIONS[number % 8], strict=True):
                words[first] = builder.add(words[first], words[second])
                high, low = (
                    builder.shl(words[second], constant(bits)),
                    builder.lshr(words[second], constant(32 - bits)),
                )
                words[second] = builder.xor(builder.or_(high, low), words[first])
                if len(blocks) > 1 and PARTS == 1:  # Only with AVX-512 is a word of lanes one register.
                    words[second] = _in_order(builder, words[second])
        if number % 4 == 3:
            add_key(number // 4 + 1)


@intrinsic(prefer_literal=True)
def threefry(typing: Any, key: Any, counter: Any, stride: Any, count: Any) -> Any:
    """Return the four random words of each of ``count`` counters, under a key of four words.

    ``counter`` is four words of lanes. Its first word grows by ``stride`` from each counter to the next.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalars = [*cgutils.unpack_tuple(builder, values[0]), values[2]]
        *words, step = (split(context, builder, each, types.int64, types.uint32)[0] for each in scalars)
        blocks = [cgutils.unpack_tuple(builder, values[1])]
        while len(blocks) < count.literal_value:
            blocks.append([builder.add(blocks[-1][0], step), *blocks[-1][1:]])
        _rounds(builder, words, blocks)
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, block) for block in blocks])

    return types.UniTuple(counter, count.literal_value)(key, counter, types.int64, count), lower
