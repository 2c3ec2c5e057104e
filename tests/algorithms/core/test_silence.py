import threading
import warnings

import numpy as np

from napari_reconstruct.algorithms.core import silence_warnings
from napari_reconstruct.io import read_image


def test_threads_that_overlap_silence_only_themselves(recwarn):
    before = list(warnings.filters)
    entered, may_leave = threading.Event(), threading.Event()

    def read():
        with silence_warnings():
            warnings.warn("of the other thread", stacklevel=1)
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=read)
    thread.start()
    entered.wait()
    warnings.warn("meanwhile", stacklevel=1)
    with silence_warnings():
        may_leave.set()
        thread.join()
        warnings.warn("of this thread", stacklevel=1)
    warnings.warn("afterwards", stacklevel=1)
    assert [str(each.message) for each in recwarn] == ["meanwhile", "afterwards"]
    assert warnings.filters == before


def test_reading_on_two_threads_leaves_the_filters_as_they_were(tmp_path):
    for i in range(10):
        np.save(tmp_path / f"frame{i}.npy", np.zeros((64, 64), "f4"))
    stack = read_image(tmp_path).data
    before = list(warnings.filters)
    threads = [threading.Thread(target=lambda: [stack[i % 10] for i in range(100)]) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert warnings.filters == before
