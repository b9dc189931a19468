"""Independent draws of scenarios from one seed, so that no answer is tested on its own sample."""

from enum import IntEnum

_SPACING = 2**31  # beyond the seeds that studies use, so that no stream is another study's draw


class Stream(IntEnum):
    """What a draw of scenarios is for."""

    SEARCH = 0  # in sample: the answer is chosen on these
    TEST = 1  # out of sample: it is then tested on these
    FIT = 2  # a distribution is fitted to these
    COMPARISON = 3  # several studies' answers are scored on these
    TREND = 4  # futures of a mortality trend, apart from the lives that are simulated


def stream_seed(seed: int, stream: int) -> int:
    """The seed of one `Stream` of a study's `seed`. That of the search is `seed` itself."""
    return seed + stream * _SPACING
