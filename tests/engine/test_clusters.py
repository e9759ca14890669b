"""The quick set of faults, with real processes. benchmarks/soak.py runs them all, at random."""

import socket
import sys
from pathlib import Path

import pytest
import s3fs
from distributed import Client, Security

import ensemble_inv
from ensemble_inv.store import RunFolder
from tests import faults
from tests.jobs import job_file, small_job
from tests.pools import fingerprints, run_here

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with faults.Cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def output_of(*arguments, **environment):
    driver = faults.start_driver(*arguments, **environment)
    try:
        return driver.communicate(timeout=200)[0], driver.returncode
    finally:
        faults.kill(driver)


@pytest.mark.skipif(sys.platform != "linux", reason="fills a disk by means that only Linux has")
@pytest.mark.parametrize(
    ("method", "sequence"),
    [
        ("prior", ["full disk", "driver in a write"]),
        ("bmw", ["driver", "worker"]),
        ("enpat", ["scheduler"]),
        ("hybrid", ["all workers"]),
    ],
)
def test_faults_leave_the_undisturbed_result(cluster, tmp_path, method, sequence):
    job = small_job(method, faults.LONGER[method])
    run_here(job, tmp_path / "undisturbed")
    path = job_file(job, tmp_path / "site")
    expected = {
        "full disk": (1, "No space is left"),
        "scheduler": (1, "was lost"),
        "driver": (-9, ""),
        "driver in a write": (-9, ""),
    }
    with faults.small_disk(tmp_path / "disk") as disk:
        for fault in sequence:
            code, output, hit = faults.suffer(fault, path, disk / "run", cluster, write=2)
            assert hit
            assert code == expected.get(fault, (0, ""))[0], output
            assert expected.get(fault, (0, ""))[1] in output
            assert "Traceback" not in output
        assert code == 0 or faults.suffer(None, path, disk / "run", cluster)[0] == 0
        assert fingerprints(disk / "run") == fingerprints(tmp_path / "undisturbed")


def test_a_worker_of_another_version_is_named_before_work_starts(cluster, tmp_path):
    def pretend(version):
        import ensemble_inv

        ensemble_inv.core.version.__version__ = version

    with Client(scheduler_file=cluster.file, set_as_default=False) as client:
        client.wait_for_workers(2)
        odd = min(client.nthreads())
        client.run(pretend, "0.0.1", workers=[odd])
        try:
            with pytest.raises(
                ensemble_inv.RunError, match=f"{odd} cannot take part: it has ensemble-inv 0.0.1"
            ):
                ensemble_inv.run(small_job("prior"), tmp_path / "run", client)
        finally:
            client.run(pretend, ensemble_inv.__version__)
        assert ensemble_inv.resume(tmp_path / "run", client).sizes["member"] == 12


def test_a_job_and_its_resume_on_s3(tmp_path, monkeypatch):
    port = faults.free_port()
    secrets = faults.use_s3_at(port, monkeypatch)
    server = faults.start([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port])
    try:
        faults.wait_for(lambda: not socket.socket().connect_ex(("127.0.0.1", port)))
        bucket, out, job = (
            s3fs.S3FileSystem(skip_instance_cache=True),
            "s3://runs/site",
            small_job("prior", {"method.members": 1500, "observations": []}),
        )
        bucket.mkdir("runs")
        command = ["run", job_file(job, tmp_path / "site"), "--out", out, "--resume", "--scheduler"]
        with faults.Cluster(tmp_path, workers=0) as cluster:
            driver = faults.start_driver(*command, cluster.file)
            assert any("Waiting for one to join" in line for line in driver.stdout)
            cluster.add_worker()
            faults.wait_for(lambda: RunFolder.open(out).tables())
            faults.kill(driver)
            output, code = output_of("resume", out, "--scheduler", cluster.file)
        assert code == 0, output
        run_here(job, tmp_path / "local")
        assert fingerprints(out) == fingerprints(tmp_path / "local")
        stored = b"".join(bucket.cat(bucket.find("runs")).values()) + output.encode()
        assert not any(secret.encode() in stored for secret in secrets)
    finally:
        faults.kill(server)


def test_tls_admits_the_driver_and_turns_away_a_client_with_no_certificate(tmp_path):
    security, prefix = Security.temporary(), "DASK_DISTRIBUTED__COMM__"
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    trust = {
        f"{prefix}TLS__CA_FILE": str(tmp_path / "cert.pem"),
        f"{prefix}TIMEOUTS__CONNECT": "20s",
    }
    identity = {
        f"{prefix}TLS__{role}__{part}": str(tmp_path / f"{part.lower()}.pem")
        for role in ("SCHEDULER", "WORKER", "CLIENT")
        for part in ("CERT", "KEY")
    }
    path = job_file(small_job("prior"), tmp_path / "site")
    with faults.Cluster(tmp_path, 1, trust | identity, "tls") as cluster:
        assert "tls://" in Path(cluster.file).read_text()
        hasty = trust | {f"{prefix}TIMEOUTS__CONNECT": "2s"}
        output, code = output_of(
            "run", path, "--out", tmp_path / "run", "--scheduler", cluster.file, **hasty
        )
        assert (code, "Could not connect" in output) == (1, True), output
        output, code = output_of(
            "resume", tmp_path / "run", "--scheduler", cluster.file, **trust, **identity
        )
        assert code == 0, output
