"""This kernel simulates the packet sweep's coded blocks: random bits, the encoder, the link and the decoder.

Each symbol is a frame of the link sweep, with a fade and noise of its own, so 16 symbols of a block share the
lanes.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from ..runtime.dft import Plan
from ..runtime.jit import allocating, cached, step
from ..runtime.lanes import LANES
from ..runtime.memory import aligned
from ..runtime.queue import THREADS, claim
from ..runtime.random import draw_bits
from .beliefs import decode, new_beliefs
from .detector import ML, DetectorSpace, despread, new_block, new_workspace
from .importance import Tilts
from .mapper import INDICES, PHASES, Codebook, word_bits
from .ml import Workspace, word_merit
from .parity import TannerGraph, set_parity
from .sender import Link, Sender, draw_fade, fill_gains, new_sender, send, set_bits
from .word_lists import Lister, Lists, list_words, new_lister, new_lists


class Packets(NamedTuple):
    """This describes one code block of each packet of a batch. The arrays have an entry for each packet."""

    first_frame: int  # This is the frame number of the first symbol of the first packet's block.
    stride: int  # Each packet's frame numbers start this many after the last packet's.
    lost: np.ndarray  # The kernel sets this if the block is decoded wrongly.
    information: np.ndarray  # The kernel adds the symbols' information densities to this, in bits.
    squares: np.ndarray  # The kernel adds their squares to this.


class PacketSpace(NamedTuple):
    """These are one thread's working arrays, apart from the decoder's."""

    sender: Sender
    block: DetectorSpace
    work: Workspace
    lister: Lister
    lists: Lists
    sent: np.ndarray  # (n, p) These are the bits of the encoded block.


@step
def _information(book: Codebook, lane: int, symbol: int, space: PacketSpace) -> float:
    """Return a symbol's information density: log2 of the sent word's likelihood over the mean of all words'."""
    lists, word = space.lists, space.sender.words[lane]
    mass = lists.outside[symbol]
    for weight in lists.weights[symbol, : lists.counts[symbol]]:
        mass += weight
    merit = word_merit(book, space.block.outputs[lane], space.block.leaks[lane], word[INDICES], word[PHASES])
    exponent = lists.slopes[symbol] * merit - lists.references[symbol]
    return word_bits(book) + min(0.0, exponent - math.log(mass)) / math.log(2)


@step
def _send_block(
    book: Codebook, plan: Plan, link: Link, tilts: Tilts, packet: int, packets: Packets, space: PacketSpace
) -> None:
    """Send a block's symbols through the channel, and make each received symbol's list of words."""
    block, sender, first_frame = space.block, space.sender, packets.first_frame + packet * packets.stride
    for first in range(0, len(space.sent), LANES):
        count = min(LANES, len(space.sent) - first)
        for lane in range(count):
            set_bits(book, link, space.sent[first + lane], lane, sender)
            draw_fade(link, tilts, first_frame + first + lane, lane, sender)
        new_gains = first == 0 or len(link.means) > 1 or link.modes.shape[1] > 0
        if len(link.means) > 1:
            fill_gains(link, sender, block.gains)
        send(link, first_frame + first, book.active, len(link.means) > 1 or not new_gains, sender, block)
        despread(book, plan, ML, new_gains, block)
        for lane in range(count):
            outputs, leak = block.outputs[lane], block.leaks[lane]
            list_words(
                book, outputs, leak, link.variance, space.work, space.lister, space.lists, first + lane
            )
            information = _information(book, lane, first + lane, space)
            packets.information[packet] += information
            packets.squares[packet] += information**2


@step
def _differ(code: TannerGraph, sent: np.ndarray, decoded: np.ndarray) -> bool:
    """Return whether two blocks differ in any bit that is not a parity bit."""
    for symbol in range(len(sent)):
        for at in range(code.parity_bits, sent.shape[1]):
            if sent[symbol, at] != decoded[symbol, at]:
                return True
    return False


@allocating
def _simulate_some(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    code: TannerGraph,
    packets: Packets,
) -> None:
    count, beliefs = len(code.checks), new_beliefs(book, code)
    sent, decoded = aligned((count, word_bits(book)), np.uint8), aligned((count, word_bits(book)), np.uint8)
    sender, lists = new_sender(book, link), new_lists(book, count)
    space = PacketSpace(sender, new_block(plan), new_workspace(book), new_lister(book), lists, sent)
    while True:
        packet, claimed = claim(queue, 1)
        if not claimed:
            return
        for symbol in range(count):
            frame = packets.first_frame + packet * packets.stride + symbol
            draw_bits(link.key, frame, 0, sender.random_words, sent[symbol])
        set_parity(code, sent, beliefs.syndrome)
        _send_block(book, plan, link, tilts, packet, packets, space)
        decode(book, code, lists, beliefs, decoded)
        packets.lost[packet] |= _differ(code, sent, decoded)


@cached
@njit(parallel=True, nogil=True)
def simulate_blocks(
    queue: np.ndarray,
    book: Codebook,
    plan: Plan,
    link: Link,
    tilts: Tilts,
    code: TannerGraph,
    packets: Packets,
) -> None:
    """Simulate one block of each packet in the queue, and record its outcome in ``packets``."""
    for _ in prange(queue[THREADS]):
        _simulate_some(queue, book, plan, link, tilts, code, packets)
