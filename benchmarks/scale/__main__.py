"""Measure how memory and time grow with the scene, and print the tables of docs/clusters.md."""

import argparse
import math
import multiprocessing
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, replace
from pathlib import Path
from statistics import median_high
from typing import Any

from benchmarks.mosaic import BANDS, build_mosaic
from benchmarks.scale.measures import WORKERS, MosaicRun, VirtualRun, run_mosaic, run_virtual

PROJECTED_BYTES = 10e12
PIXEL_BYTES = 4 * BANDS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--tiles", type=int, nargs=2, default=(10, 100), help="the two mosaics")
    parser.add_argument("--scratch", help="a folder on a disk with 20 GB free")
    parser.add_argument("--repeats", type=int, default=5, help="rounds to take the median of")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        scratch = Path(name)
        print("Writing the mosaics", file=sys.stderr)
        mosaics = [build_mosaic(scratch / f"{count}.zarr", count) for count in options.tiles]
        print("Unmixing them in turn", file=sys.stderr)
        rounds = [[_unmix(mosaic) for mosaic in mosaics] for _ in range(options.repeats)]
        runs = [_combine(repeats) for repeats in zip(*rounds, strict=True)]
        print("Planning the virtual scene", file=sys.stderr)
        virtual = _in_new_process(run_virtual, scratch / "virtual")
    tables = _growth(options.tiles, *runs), _planning(virtual), _projection(runs[1], virtual)
    print(*tables, sep="\n\n")


def _unmix(mosaic: Path) -> MosaicRun:
    with tempfile.TemporaryDirectory(dir=mosaic.parent) as folder:
        return _in_new_process(run_mosaic, mosaic, Path(folder))


def _combine(runs: Sequence[MosaicRun]) -> MosaicRun:
    """Take the median of each measure, but count every lost worker."""
    medians = MosaicRun(*map(median_high, zip(*map(astuple, runs), strict=True)))
    return replace(medians, workers_lost=sum(run.workers_lost for run in runs))


def _in_new_process(measure: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def _growth(counts: Sequence[int], small: MosaicRun, large: MosaicRun) -> str:
    measures: dict[str, Callable[[MosaicRun], float]] = {
        "scene as float32, GB": lambda run: run.pixels * PIXEL_BYTES / 1e9,
        "finding endmembers, s": lambda run: run.finding_seconds,
        "mapping, s": lambda run: run.mapping_seconds,
        "mapping, ns a pixel": lambda run: run.mapping_seconds / run.pixels * 1e9,
        "peak of a worker, MB": lambda run: run.worker_peak / 1e6,
        "peak of the client, MB": lambda run: run.client_peak / 1e6,
        "peak of the scheduler, MB": lambda run: run.scheduler_peak / 1e6,
    }
    rows = [
        (name, f"{value(small):.1f}", f"{value(large):.1f}", f"{value(large) / value(small):.2f}")
        for name, value in measures.items()
    ]
    rows.append(("workers lost", str(small.workers_lost), str(large.workers_lost), ""))
    return _table(("mosaic", *(f"{count} reference tiles" for count in counts), "ratio"), rows)


def _planning(run: VirtualRun) -> str:
    rows = {
        "from opening it to the first finished tile": f"{run.planning_seconds:.1f} s",
        "peak of the client": f"{run.client_peak / 1e6:.0f} MB",
        "peak of the scheduler": f"{run.scheduler_peak / 1e6:.0f} MB",
        "client's processor time for a tile": f"{run.client_seconds_per_tile * 1e3:.2f} ms",
        "scheduler's processor time for a tile": f"{run.scheduler_seconds_per_tile * 1e3:.2f} ms",
    }
    title = f"virtual scene of {run.tiles:,} chunks ({run.scene_bytes / 1e12:.1f} TB)"
    return _table((title, "measured"), rows.items())


def _projection(mosaic: MosaicRun, virtual: VirtualRun) -> str:
    tile_bytes = mosaic.pixels * PIXEL_BYTES / mosaic.tiles
    tiles = math.ceil(PROJECTED_BYTES / tile_bytes)
    work = mosaic.mapping_seconds * WORKERS / mosaic.tiles
    overhead = max(virtual.scheduler_seconds_per_tile, virtual.client_seconds_per_tile)
    rows = [
        ("tiles, N", f"10 TB / {tile_bytes / 1e6:.1f} MB", f"{tiles:,}"),
        ("a thread's time for a tile, W", "from the larger mosaic", f"{work * 1e3:.0f} ms"),
        (
            "serial time for a tile, S",
            "the scheduler's or the client's",
            f"{overhead * 1e3:.2f} ms",
        ),
        ("work", "N × W", f"{tiles * work / 3600:.1f} core-hours"),
        (
            "time on 32 threads",
            "N × max(W / 32, S)",
            f"{tiles * max(work / 32, overhead) / 60:.0f} min",
        ),
        ("reading, for each thread", "a tile / W", f"{tile_bytes / work / 1e6:.0f} MB/s"),
        ("threads at which the scheduler limits", "W / S", f"{work / overhead:.0f}"),
        ("shortest time with these tiles", "N × S", f"{tiles * overhead / 60:.0f} min"),
        ("result", "in proportion", f"{mosaic.result_bytes / mosaic.tiles * tiles / 1e12:.2f} TB"),
    ]
    return _table(("10 TB, on paper", "from", "gives"), rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


if __name__ == "__main__":
    main()
