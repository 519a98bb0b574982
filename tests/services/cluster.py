"""A `dask scheduler` and `dask worker` processes on loopback."""

from contextlib import ExitStack

from tests.services.processes import Process

_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
_PLAIN_WORKER = ["--nthreads", "1", "--no-nanny", "--no-dashboard"]


class Cluster(ExitStack):
    def __init__(self, folder, env=None):
        super().__init__()
        self._folder, self._env = folder, env or {}
        self._processes = []

    def start(self, command, **env):
        log = self._folder / f"process-{len(self._processes)}.log"
        self._processes.append(self.enter_context(Process(command, log, self._env | env)))
        return self._processes[-1]

    # A dashboard and a nanny take seconds to start, and only the tests of deploy/ need them.
    def start_scheduler(self, command=("dask", "scheduler", "--no-dashboard")):
        self.scheduler = self.start([*command, *_LOOPBACK, "--port", "0"])
        self.address = self.scheduler.wait_for(r"Scheduler at:\s+(\S+)\n")[1]

    def start_workers(self, count, command=None, **env):
        command = command or ["dask", "worker", self.address, *_PLAIN_WORKER]
        workers = [self.start([*command, *_LOOPBACK], **env) for _ in range(count)]
        for worker in workers:
            worker.wait_for("Registered to")
        return workers

    @property
    def output(self):
        return "\n".join(process.output for process in self._processes)
