"""A change to a folder is whole or absent, however `spq` processes overlap, stop or die.

On S3 a step is a request, at which the server holds the process up. The steps on a disk are those
of `overlapping_changes_are_whole_or_absent` in `spq-storage`.
"""

import io
import itertools
import os
import random
import re
import signal
import subprocess
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tools import SPQ, spq

ROWS = 5000
SEVERAL_FILES = ["--max-file-size", "64K"]


def batch_text(batch, rows=ROWS):
    scatter = random.Random(batch).random
    return "id,x,y\n" + "".join(
        f"{batch * rows + n},{scatter()},{scatter()}\n" for n in range(rows)
    )


@pytest.fixture(scope="module")
def batches(tmp_path_factory):
    """Inputs whose ids tell which of them a row is from."""
    paths = [tmp_path_factory.mktemp("batch") / "in.csv" for _ in range(8)]
    for batch, path in enumerate(paths):
        path.write_text(batch_text(batch))
    return paths


def whole_batches(ids):
    """The batches that these ids are from. Each must be there whole, and once."""
    found = sorted({number // ROWS for number in ids})
    assert sorted(ids) == [batch * ROWS + n for batch in found for n in range(ROWS)]
    return set(found)


class Job:
    """One process: an append of a batch, a rewrite or a read."""

    def __init__(self, kind, folder, source=None, key="dummy"):
        command = {
            "append": ["convert", source, folder, "--append", *SEVERAL_FILES],
            "rewrite": ["convert", folder, folder, "--force", *SEVERAL_FILES],
            "read": ["query", folder, "--columns", "id", "--to", "arrow"],
        }[kind]
        # A pipe would fill up, and stop the process at a place of its own.
        self.out = tempfile.TemporaryFile()  # noqa: SIM115 - wait() closes it.
        pipes = {"stdout": self.out, "stderr": subprocess.PIPE}
        environment = os.environ | {"AWS_ACCESS_KEY_ID": key}
        self.kind, self.process = kind, subprocess.Popen([SPQ, *command], env=environment, **pipes)

    def wait(self):
        """Whether it succeeded. The only reason to fail is that the folder changed."""
        self.message = self.process.communicate()[1]
        with self.out:
            self.out.seek(0)
            out = self.out.read()
        if self.process.returncode == 0 and self.kind == "read":
            self.batches = whole_batches(pa.ipc.open_stream(out).read_all()["id"].to_pylist())
        if self.process.returncode > 0:
            assert b"folder changed" in self.message and b"may have" not in self.message
        assert b"missing" not in self.message
        return self.process.returncode == 0


def read(folder):
    job = Job("read", folder)
    assert job.wait(), job.message
    return job.batches


def assert_tidy(files, expected):
    """Other tools see just the right rows, and nothing is left over. `files` has bytes by name."""
    parts = [name for name in files if name.startswith("part-")]
    tables = [pq.read_table(io.BytesIO(files[name]), columns=["id"]) for name in parts]
    assert whole_batches(pa.concat_tables(tables)["id"].to_pylist()) == expected
    others = sorted(re.sub(r"\d+", "N", name) for name in files.keys() - set(parts))
    assert others == ["_spq_commit-N", "_spq_index"]


def on_disk(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def in_store(s3, prefix):
    keys = [item["Key"] for item in s3.list_objects(Bucket="maps", Prefix=prefix)["Contents"]]
    bodies = [s3.get_object(Bucket="maps", Key=key)["Body"].read() for key in keys]
    return {key.removeprefix(prefix): body for key, body in zip(keys, bodies, strict=True)}


class Gate:
    """Holds up one request of a process, which the server knows by its access key."""

    def __init__(self, step):
        self.step, self.count = step, itertools.count()
        self.reached, self.opened = threading.Event(), threading.Event()
        self.has_marker = False

    def delay(self, request):
        # A marker is rewritten by the clock, so only its creation is a step.
        is_marker = request.method == "PUT" and "_spq_pending" in request.path
        is_step, self.has_marker = not (is_marker and self.has_marker), self.has_marker or is_marker
        if is_step and next(self.count) == self.step:
            self.reached.set()
            self.opened.wait()
        return 0


def test_a_job_on_s3_is_stopped_or_killed_at_each_step(s3, batches):
    gates = {}

    def delay(request):
        key = re.search("Credential=(.*?)/", request.headers["Authorization"])[1]
        return gates[key].delay(request) if key in gates else 0

    def scenario(kind, step, is_killed):
        """How the job ended, and how many steps it took."""
        name = f"{kind}-{step}-{is_killed}"
        folder, gate = f"s3://maps/{name}/", gates.setdefault(name, Gate(step))
        assert Job("append", folder, batches[0]).wait()
        job, others = Job(kind, folder, batches[1], key=name), {0}
        while job.process.poll() is None and not gate.reached.wait(0.05):
            pass
        if is_killed:
            job.process.kill()
        elif gate.reached.is_set():
            other = random.Random(name).choice(["append", "rewrite"])
            assert Job(other, folder, batches[2]).wait()
            others |= {2} if other == "append" else set()
        # The request still arrives, as one does that was on its way when its process died.
        gate.opened.set()
        succeeded = job.wait()
        if kind == "read":
            assert not succeeded or job.batches in ({0}, others)
            return succeeded, next(gate.count)

        assert read(folder) - {1} == others
        assert Job("append", folder, batches[3]).wait()
        final = read(folder)
        assert final - {1} == others | {3}
        assert is_killed or (1 in final) == (kind == "append" and succeeded)
        assert_tidy(in_store(s3, f"{name}/"), final)
        return succeeded if not is_killed else ("whole" if 1 in final else "absent"), next(
            gate.count
        )

    s3.server.delay = delay
    steps = {kind: scenario(kind, -1, False)[1] for kind in ["append", "rewrite", "read"]}
    stops = [(kind, step, False) for kind in steps for step in range(steps[kind])]
    kills = [(kind, step, True) for kind, step, _ in stops if kind != "read"]
    # Most of a kill's time is the wait for its marker to expire, so those overlap.
    with ThreadPoolExecutor(3) as few, ThreadPoolExecutor(12) as many:
        ended = [*few.map(lambda case: scenario(*case)[0], stops)]
        ended += many.map(lambda case: scenario(*case)[0], kills)
    assert set(ended) == {True, False, "whole", "absent"}


@pytest.mark.parametrize("then", ["append", "rewrite"])
def test_a_killed_append_on_a_disk_leaves_the_state_before(batches, tmp_path, then):
    (source := tmp_path / "in.csv").write_text(batch_text(1, 60 * ROWS))
    # An attempt counts if the kill comes while the files still have their hidden names.
    for attempt in range(20):
        folder = tmp_path / f"all-{attempt}"
        assert Job("append", folder, batches[0]).wait()
        job = Job("append", folder, source)
        while job.process.poll() is None and len([*folder.glob(".part-*")]) < 2:
            time.sleep(0.001)
        job.process.kill()
        if not job.wait() and any(folder.glob(".part-*")):
            break
    assert any(folder.glob(".part-*")) and read(folder) == {0}
    assert Job(then, folder, batches[1]).wait()
    assert_tidy(on_disk(folder), {0, 1} if then == "append" else {0})


def test_a_writer_that_was_taken_for_dead_fails_and_leaves_nothing(s3, batches):
    folder, gate = "s3://maps/all/", Gate(-1)
    assert Job("append", folder, batches[0]).wait()

    def stop_at_first_part(request):
        if request.method == "PUT" and "/part-" in request.path and not gate.reached.is_set():
            job.process.send_signal(signal.SIGSTOP)
            gate.reached.set()
        return 0

    s3.server.delay = stop_at_first_part
    job = Job("append", folder, batches[1])
    assert gate.reached.wait(60) and Job("append", folder, batches[2]).wait()
    job.process.send_signal(signal.SIGCONT)
    assert not job.wait() and b"took it for dead" in job.message
    assert_tidy(in_store(s3, "all/"), {0, 2})


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_jobs_that_run_freely_lose_nothing(s3, batches, tmp_path, place):
    folder = tmp_path / "all" if place == "disk" else "s3://maps/all/"
    assert Job("append", folder, batches[0]).wait()
    jobs = [("append", batch) for batch in range(1, 7)] + [("rewrite", 0), ("read", 0)] * 12
    random.Random(place).shuffle(jobs)
    done = {0}

    def run(kind, batch):
        before, job = set(done), Job(kind, folder, batches[batch])
        succeeded = job.wait()
        assert succeeded or kind != "append", job.message
        assert not (succeeded and kind == "read") or job.batches >= before
        done.add(batch)

    with ThreadPoolExecutor(4) as pool:
        [*pool.map(lambda job: run(*job), jobs)]
    spq("convert", batches[7], folder, "--append")
    assert_tidy(on_disk(folder) if place == "disk" else in_store(s3, "all/"), set(range(8)))
