"""The daemon gives freed memory back."""

import ctypes

import numpy as np

from triblue.daemon.process.memory import free_cached_arrays


class HeapInfo(ctypes.Structure):
    """glibc's mallinfo2, of which one field is wanted."""

    _fields_ = (
        ("before", ctypes.c_size_t * 7),
        ("used_bytes", ctypes.c_size_t),
        ("after", ctypes.c_size_t * 2),
    )


def heap_used_bytes():
    info = ctypes.CDLL(None).mallinfo2
    info.restype = HeapInfo
    return info().used_bytes


def test_the_blocks_that_numpy_keeps_of_freed_arrays_go_back_to_the_heap():
    sizes_bytes = range(1, 1024)
    arrays = [np.empty(size, np.uint8) for size in sizes_bytes for _ in range(7)]
    del arrays
    before_bytes = heap_used_bytes()
    free_cached_arrays(sizes_bytes)
    assert before_bytes - heap_used_bytes() > 3e6
