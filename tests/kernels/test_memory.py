import numpy as np

from fdigen.kernels.memory import FLUSH_PERIOD, Memory, in_turns


def test_a_period_flushes_every_decaying_word_and_no_sample_many():
    spans = [(3, 20_000), *((20_010 + 2 * i, 1) for i in range(200))]
    memory = Memory(decaying=in_turns(spans), real_details=np.zeros(0), faults=0)
    memory.words, zeros = np.full(21_000, 1e-200), [0]
    for k in range(1000, 1000 + FLUSH_PERIOD):
        memory.flush(k)
        zeros.append(np.sum(memory.words == 0))
    wanted = [word for first, size in spans for word in range(first, first + size)]
    assert np.flatnonzero(memory.words == 0).tolist() == wanted
    assert np.diff(zeros).max() < len(wanted) / 100
