"""Real processes for tests, each stopped by the test that started it."""

import os
import re
import signal
import socket
import subprocess
import sysconfig
import time
from contextlib import suppress

# Only a hung test ever waits this long, so it can be generous to a loaded machine.
LIMIT = 240


def wait_until(condition):
    deadline = time.monotonic() + LIMIT
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Process:
    """A command from this Python environment, in its own group, with its output in a file."""

    def __init__(self, command, log, env=None, cwd=None):
        self._log = log
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env={**os.environ, "PATH": path, "PYTHONUNBUFFERED": "1", **(env or {})},
                cwd=cwd or log.parent,
                start_new_session=True,
                # A shell makes its background jobs ignore Ctrl-C, and children inherit that.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    def wait_until(self, condition):
        """Wait for the condition, and fail at once if the process ends first."""

        def check():
            has_ended = self._process.poll() is not None
            value = condition()
            assert value or not has_ended, self.output
            return value

        return wait_until(check)

    def wait_for(self, pattern):
        return self.wait_until(lambda: re.search(pattern, self.output))

    def wait(self):
        return self._process.wait(LIMIT)

    def interrupt(self):
        """Press Ctrl-C, which a terminal sends to the whole group."""
        os.killpg(self._process.pid, signal.SIGINT)

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
