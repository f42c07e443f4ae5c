"""The code against its description in the docs, and its decoder against sums over all words."""

import hashlib
import itertools

import numpy as np
import pytest
import reference
from reference import small
from scipy import special

from csc_im import Waveform, load_results, modulate, plot_results, preset, sweep_ber, sweep_packets
from csc_im.kernels.link.beliefs import decode_block
from csc_im.kernels.link.word_lists import empty_lists
from csc_im.link import code
from csc_im.waveform.mapping import codebook, map_bits


def shake_words(label, count):
    data = hashlib.shake_128(label.encode()).digest(4 * count)
    return [int.from_bytes(data[4 * at : 4 * at + 4], "little") for at in range(count)]


def are_independent(values):
    basis = []
    for value in values:
        for earlier in basis:
            value = min(value, value ^ earlier)
        basis.append(value)
    return all(basis)


def documented_hashes(randoms, symbol, symbols, checks, parity):
    """For each of a symbol's bits, its four hashes."""
    count, rows = -(-symbols // (8 // parity)), []
    for bit, word in enumerate(randoms):
        rows.append([])
        for place, check in enumerate(checks):
            value = (word >> 8 * place) % 2 ** (parity * len(range(check, symbols, count)))
            if bit < parity and check <= checks[0]:
                value = 0 if place else 1 << (symbol // count * parity + bit)
            rows[-1].append(value)
    return rows


def documented_syndrome(words, parity):
    """The checks of one block, written from docs/coding.md with plain integers."""
    (symbols, size), owners = words.shape, 8 // parity
    count, keys = -(-symbols // owners), shake_words(f"csc-im checks {symbols}", 3 * symbols)
    endings = ["", " 1", " 2", " 3"] if size <= 32 else [""]
    draws = [shake_words(f"csc-im hashes {symbols} {size}{ending}", symbols * size) for ending in endings]
    orders = [sorted(range(symbols), key=keys[row * symbols :].__getitem__) for row in range(3)]
    syndrome = [0] * count
    for symbol, word in enumerate(words):
        checks = [symbol % count]
        for order in orders:
            checks.append(order.index(symbol) % count)
            while checks[-1] in checks[:-1]:
                checks[-1] = (checks[-1] + 1) % count
        for draw in draws:
            hashes = documented_hashes(draw[symbol * size :][:size], symbol, symbols, checks, parity)
            if are_independent(int.from_bytes(bytes(row), "little") for row in hashes):
                break
        for bit, (place, check) in itertools.product(np.flatnonzero(word).tolist(), enumerate(checks)):
            syndrome[check] ^= hashes[bit][place]
    return syndrome


@pytest.mark.parametrize(
    "wf", [Waveform(), Waveform(active=8, psk=4), small(32, active=1, psk=1), small(2, active=1)]
)
@pytest.mark.parametrize(("count", "parity"), [(1, 4), (288, 4), (152, 8), (1100, 4)])
def test_encoded_words_meet_the_documented_checks(rng, wf, count, parity):
    shape = code.shape_for(wf, count, parity)
    bits = rng.integers(2, size=(shape.symbols, wf.bits_per_symbol - shape.parity_bits))
    words = code.encode(shape, bits)
    assert np.array_equal(words[:, shape.parity_bits :], bits)
    for block in shape.blocks:
        assert not any(documented_syndrome(words[block], shape.parity_bits))
    words[0, -1] ^= 1
    assert any(documented_syndrome(words[shape.blocks[0]], shape.parity_bits))


def test_erased_and_confidently_wrong_symbols_are_both_recovered(rng):
    wf = Waveform()
    shape = code.shape_for(wf, 8224)
    words = code.encode(shape, rng.integers(2, size=shape.symbols * 17))
    heard, lists = words.copy(), empty_lists(codebook(wf), shape.symbols)
    erased, wrong = np.s_[100:120], np.s_[300:480:30]
    heard[wrong] = reference.random_bits(rng, wf, 6)
    indices, points = map_bits(wf, heard)
    lists.codes[:, 0], lists.weights[:, 0] = 2 * indices + (points.real < 0), 1
    lists.counts[:], lists.outside[:] = 1, 1e-4
    lists.counts[erased], lists.outside[erased] = 0, 1
    assert decode_block(codebook(wf), shape.code(shape.blocks[0]), lists, heard)
    assert np.array_equal(heard, words)


def test_no_symbol_hides_a_change_from_all_its_checks():
    for symbols in range(450, 480):
        columns = code.Shape(21, 4, symbols).code(slice(0, symbols)).columns
        assert all(are_independent(row) for row in columns.tolist())


@pytest.mark.parametrize(("right", "wrong"), [(159, 410), (410, 159)])
def test_of_two_solutions_the_one_whose_chirps_were_heard_is_taken(rng, right, wrong):
    """These two symbols share checks, and can change together without any noticing."""
    wf = Waveform()
    shape = code.shape_for(wf, 8224)
    block = shape.code(shape.blocks[0])
    assert len({*block.checks[right], *block.checks[wrong]}) < 7
    for _ in range(10):
        words = code.encode(shape, rng.integers(2, size=shape.symbols * 17))
        heard, lists = words.copy(), empty_lists(codebook(wf), shape.symbols)
        heard[wrong] = reference.random_bits(rng, wf, 1)
        lists.counts[:], lists.weights[:, 0], lists.outside[:] = 1, 1, 1e-4
        indices, points = map_bits(wf, heard)
        lists.codes[:, 0] = 2 * indices + (points.real < 0)
        lists.outside[[right, wrong]] = 1e12, 1e9
        assert decode_block(codebook(wf), block, lists, heard)
        assert np.array_equal(heard, words)


def test_the_information_density_is_that_of_a_sum_over_all_words(rng):
    wf = small(64)
    (point,) = sweep_packets(wf, ebn0_db=0.5, packet_bytes=100, code=True, errors=0, packets=64)
    variance = point.payload_symbols / 800 / 10**0.05
    spectra = reference.to_spectra(
        wf, modulate(wf, list(itertools.product([0, 1], repeat=wf.bits_per_symbol)))
    )
    sent = rng.integers(len(spectra), size=3000)
    received = spectra[sent] + variance**0.5 * reference.normal(rng, 3000, wf.shifts)
    logs = (2 * (received @ spectra.conj().T).real - (np.abs(spectra) ** 2).sum(1)) / variance
    densities = wf.bits_per_symbol + (logs[np.arange(3000), sent] - special.logsumexp(logs, 1)) / np.log(2)
    assert point.information_bits == pytest.approx(densities.mean(), abs=4 * densities.std() / 2000**0.5)
    assert point.information_squares / (64 * point.payload_symbols) == pytest.approx(
        np.mean(densities**2), rel=0.03
    )


def test_uncoded_loss_follows_from_the_block_error_rate():
    wf = small(64)
    (point,) = sweep_packets(wf, ebn0_db=5, packet_bytes=50, errors=1000, packets=10**5)
    ebn0_db = 5 + 10 * np.log10(400 / (point.payload_symbols * wf.bits_per_symbol))
    (symbols,) = sweep_ber(wf, ebn0_db=ebn0_db, errors=3000)
    assert point.loss == pytest.approx(
        1 - (1 - symbols.bler) ** point.payload_symbols, rel=4 * (1 / 750) ** 0.5
    )
    assert point.limit is None


@pytest.mark.parametrize(
    ("wf", "channel", "size", "ebn0_db"),
    [
        (Waveform(), "awgn", 1024, 0.7),
        (Waveform(), "fading", 200, 3),
        (small(181, psk=4, active=3), "awgn", 100, 2.5),
        (small(64, active=1), "awgn", 500, 3),  # in two blocks
    ],
)
def test_the_code_carries_packets_that_are_hopeless_without_it(wf, channel, size, ebn0_db):
    run = {"ebn0_db": ebn0_db, "packet_bytes": size, "channel": channel, "errors": 0, "packets": 32}
    plain, coded = sweep_packets(wf, code=[False, True], **run)
    assert (plain.lost > 16, coded.lost < 3, coded.limit < 0.01) == (True, True, True)


def test_the_sweep_resumes_on_any_threads_and_is_drawn(tmp_path):
    run = {"ebn0_db": [0.5, 2], "packet_bytes": 20, "code": [False, True], "errors": 0}
    sweep_packets(small(64), packets=100, threads=1, out=tmp_path / "a.csv", **run)
    sweep_packets(small(64), packets=300, out=tmp_path / "a.csv", **run)
    whole, resumed = sweep_packets(small(64), packets=300, **run), load_results(tmp_path / "a.csv")
    assert [point.sums for point in resumed] == [pytest.approx(point.sums) for point in whole]
    assert 0 < whole[2].lost < 300
    losses = plot_results(resumed).axes[0]
    assert losses.get_ylim()[1] <= 2
    names = [line.get_label() for line in losses.lines]
    assert {"coded", "uncoded", "limit of any code (normal approximation)"} <= set(names)


@pytest.mark.parametrize(
    ("wf", "arguments", "message"),
    [
        (small(2, active=1, psk=1), {"code": True}, "no room for the code"),
        (small(64), {"channel": "fading"}, "beyond the prefix"),
        (small(64), {"packet_bytes": 0}, "packet_bytes"),
        (small(64), {"code": "yes"}, "code must be"),
    ],
)
def test_bad_input_is_refused(wf, arguments, message):
    with pytest.raises(ValueError, match=message):
        sweep_packets(wf, ebn0_db=1, **arguments)


@pytest.mark.parametrize(
    ("wf", "ebn0_db", "lost", "information"),
    [
        (Waveform(), 0, 50, 36472.765),
        (preset("sdr"), 1, 4, 40495.393),
        (Waveform(psk=8), 1, 2, 38950.161),
    ],
)
def test_two_chirps_keep_the_counts_of_the_general_decoder(wf, ebn0_db, lost, information):
    (point,) = sweep_packets(wf, ebn0_db=ebn0_db, packet_bytes=64, code=True, errors=0, packets=64, seed=5)
    assert (point.lost, point.information_sum) == (lost, pytest.approx(information, abs=0.01))
