"""How far a clipped peak is raised where its flanks leave its height open."""

import numpy as np

from napari_reconstruct.algorithms import inpaint

PEAK = 20 + 1000 * np.exp(-np.sum((np.indices((48, 48)) - 23.7) ** 2, axis=0) / 30)
CLIP_LEVEL = 270


def estimate_height(noise):
    """Return the median height over some draws of the noise, as a fraction of the true one."""
    heights = []
    for seed in range(5):
        image = PEAK + np.random.default_rng(seed).normal(0, noise, PEAK.shape)
        result = inpaint(np.minimum(image, CLIP_LEVEL), image >= CLIP_LEVEL, method="steered")
        heights.append(result.image.max())
    return np.median(heights) / PEAK.max()


def test_clean_flanks_give_most_of_the_height():
    assert 0.7 < estimate_height(noise=3) < 1.1


def test_noisy_flanks_give_part_of_the_rise_and_no_overshoot():
    assert 0.45 < estimate_height(noise=20) < 1.1
