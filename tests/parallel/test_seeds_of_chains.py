import numpy as np
from support.toy import toy_job

from ilmc_hpc.parallel.seeds import chain_stream, point_seed


def test_neighbouring_seeds_points_series_and_chains_share_no_stream():
    identities = [point.identity for point in toy_job([0.0, 0.1, 0.2]).points]
    seeds = [point_seed(seed, identity) for seed in range(4) for identity in identities]
    places = [(series, chain) for series in range(3) for chain in range(8)]
    streams = [chain_stream(seed, *place) for seed in seeds for place in places]
    streams += [task for seed in seeds for task in np.random.SeedSequence(seed).spawn(16)]
    draws = np.concatenate([np.random.PCG64(stream).random_raw(100) for stream in streams])
    assert len(np.unique(draws)) == len(draws)
