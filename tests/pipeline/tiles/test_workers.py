import subprocess
import sys

# Python 3.11 holds its list of threads while it makes their frames, and clearing a thread-local
# needs that list too.
COLLECT_WHILE_PROFILING = """
import gc, sys, threading
from scene_unmix.pipeline.tiles.workers import prepare_worker

def list_frames():
    garbage = [threading.local()]
    garbage.append(garbage)
    del garbage
    gc.set_threshold(1)
    sys._current_frames()
    gc.set_threshold(700)

prepare_worker()
for _ in range(50):
    list_frames()
print(threading.get_ident() in sys._current_frames(), gc.isenabled())
"""


def test_a_collection_while_dask_profiles_does_not_freeze_a_worker():
    command = [sys.executable, "-c", COLLECT_WHILE_PROFILING]
    assert subprocess.check_output(command, text=True, timeout=120).split() == ["True", "True"]
