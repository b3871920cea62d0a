"""What the benchmarks share: timing, peak memory, tables, and the hardware's name."""

import argparse
import multiprocessing
import os
import platform
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import torch

COMMAND = [sys.executable, "-m", "rpca_torch"]
DOCS = Path(__file__).parents[2] / "docs"


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def video_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("video", type=Path)
    parser.add_argument("--device", default="cpu")
    return parser


def add_baseline(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, to race too")


def python_with(checkout: Path | None, code: str) -> list:
    """A command that runs ``code`` with these scripts, and with the package of that checkout."""
    first = f"import sys; sys.path.insert(0, {str(checkout or DOCS.parent)!r}); import rpca_torch"
    return [sys.executable, "-c", f"{first}; sys.path[0] = {str(DOCS.parent)!r}; {code}"]


def command_of(checkout: Path) -> list:
    """Its workers must import that checkout too, so it stays first on the path."""
    first = f"import sys; sys.path.insert(0, {str(checkout.resolve())!r})"
    return [sys.executable, "-c", f"{first}; from rpca_torch.cli import run; run()"]


def hardware(device: str = "cpu") -> str:
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        name = lines[0].partition(": ")[2] if lines else name
    gpu = f", {torch.cuda.get_device_name(device)}" if device.startswith("cuda") else ""
    return f"{name}, {os.cpu_count()} cores{gpu}, torch {torch.__version__}"


def timed(function, repeats: int = 1):
    """The last result, and the least time."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - started)
    return result, min(times)


def peak_bytes(pid: int | str = "self") -> int:
    """The high-water mark of a process's resident memory. It needs Linux."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return max((int(line.split()[1]) * 1024 for line in lines if "VmHWM" in line), default=0)


def with_peak(function, device: str = "cpu"):
    """The result, the time, and how far memory rose above where it began."""
    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        return *timed(function), torch.cuda.max_memory_allocated(device) - before
    Path("/proc/self/clear_refs").write_text("5")
    before = psutil.Process().memory_info().rss
    return *timed(function), peak_bytes() - before


def apart(function, *arguments, limit: float | None = None):
    """Call a function in a new process. Past ``limit`` seconds it raises `TimeoutError`."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (pending := pool.apply_async(function, arguments)).wait(limit)
        if not pending.ready():
            raise TimeoutError
        return pending.get()


def run(command: list) -> Run:
    """Run a process that prints little, start-up included."""
    started, peak = time.perf_counter(), 0
    with subprocess.Popen(
        [str(part) for part in command], stdout=subprocess.PIPE, text=True
    ) as child:
        while child.poll() is None:
            peak = max(peak, peak_bytes(child.pid))
            time.sleep(0.02)
        seconds, output = time.perf_counter() - started, child.stdout.read()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return Run(seconds, peak, output)


def median_seconds(*rivals: list[list]) -> list[float]:
    """For each list of commands, the median time of three rounds in which the lists take turns."""
    rounds = [[sum(run(each).seconds for each in rival) for rival in rivals] for _ in range(3)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def table(header: list[str], rows) -> None:
    """Print Markdown, a row at a time as ``rows`` yields them."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
