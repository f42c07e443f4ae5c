"""The sample buffer, against one array that holds the whole stream."""

import copy

import numpy as np

from csc_im.iq.sample_buffer import SampleBuffer


def test_any_range_reads_as_the_stream_with_zeros_where_it_is_not_held():
    rng, buffer, forgotten, stop = np.random.default_rng(0), SampleBuffer(dtype=int), 0, 0
    for _ in range(500):
        size = rng.integers(40)
        buffer.append(1 + np.arange(stop, stop + size))
        stop += size
        buffer.forget_before(oldest := stop - rng.integers(-10, 300))
        forgotten = max(forgotten, min(oldest, stop))
        first = stop - rng.integers(-20, 200)
        numbers = first + np.arange(rng.integers(100))
        expected = np.where((forgotten <= numbers) & (numbers < stop), 1 + numbers, 0)
        assert np.array_equal(buffer[first : first + len(numbers)], expected)
        assert np.array_equal(buffer.samples, 1 + np.arange(forgotten, stop))


def test_a_shallow_copy_keeps_its_samples_while_the_original_moves_on():
    buffer = SampleBuffer(silence=2)
    buffer.append(np.array([1j, 2j]))
    twin = copy.copy(buffer)
    for _ in range(100):
        buffer.forget_before(buffer.stop)
        buffer.append(np.ones(3))
    assert twin.samples.tolist() == [0, 0, 1j, 2j]
