"""Unmix a scene on workers that are SLURM jobs.

    python deploy/slurm.py --jobs 10 --queue compute SCENE -o result.zarr

This process holds the scheduler, so run it where it can stay up and the nodes can reach it, from
a folder that they share. Options that are not listed here go to `scene-unmix run`.
"""

import argparse
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

from scene_unmix.cli.commands import app


def main() -> None:
    """Submit the workers, run the job on them, and cancel them."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--jobs", type=int, default=4, help="workers to keep (%(default)s)")
    parser.add_argument("--cores", type=int, default=4, help="for each worker (%(default)s)")
    parser.add_argument("--memory", default="4GiB", help="for each worker (%(default)s)")
    parser.add_argument("--walltime", default="01:00:00", help="for each worker (%(default)s)")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account", help="the account to charge")
    parser.add_argument("--interface", help="the network that the nodes share, such as ib0")
    options, run_arguments = parser.parse_known_args()
    settings = vars(options)
    jobs = settings.pop("jobs")

    cluster = SLURMCluster(
        **settings,
        processes=1,
        job_name="scene-unmix",
        log_directory="slurm-logs",
        # Other users can reach these nodes, and whoever reaches a scheduler can run code on it.
        # The workers read certificates made for this run from files that only you can read.
        security=True,
        shared_temp_directory=str(Path.cwd()),
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        # Unlike `scale`, this replaces workers that reach their time limit or are pre-empted.
        cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)
        app(["run", *run_arguments], prog_name="scene-unmix")


if __name__ == "__main__":
    main()
