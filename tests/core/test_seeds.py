from pensopt.core.seeds import Stream, stream_seed


def test_each_stream_keeps_the_seed_that_stored_results_were_drawn_with():
    seeds = [stream_seed(5, stream) for stream in Stream]
    assert seeds == [5, 2147483653, 4294967301, 6442450949, 8589934597]
