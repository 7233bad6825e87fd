"""A real one-node Slurm that shares no network, process, memory or state with anything else."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

PROGRAMS = ["munged", "slurmctld", "slurmd", "sbatch"]

# A requeued job waits for cred_expire, which is 120 seconds by default.
CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
TmpFS={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmdLogFile={folder}/slurmd.log
SlurmdDebug=debug
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
MailProg=/bin/true
KillOnBadExit=1
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=localhost CPUs=2
PartitionName=test Nodes=localhost Default=YES
"""

# Process 1 of the namespaces. It ends with its input, and the kernel then kills all the others.
# Slurm resolves no names unless there is an address besides 127.0.0.1.
# Open MPI names its shared memory after the host and the job, which are alike in all such clusters.
BOOT = """
set -e
mount -t tmpfs none /dev/shm
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mungekey --create --keyfile munge.key
munged --force --key-file "$PWD/munge.key" --socket "$PWD/munge.socket" \
    --pid-file "$PWD/munge.pid" --seed-file "$PWD/munge.seed" --log-file "$PWD/munge.log"
slurmctld -D &
slurmd
read -r
"""


@dataclass
class Cluster:
    folder: Path
    host: subprocess.Popen[bytes]
    environment: dict[str, str]

    def run(self, *command: str) -> str:
        """The output of one of Slurm's commands."""
        inside = self.enter(*command)
        return subprocess.check_output(inside, env=self.environment, text=True, timeout=60).strip()

    def enter(self, *command: str) -> list[str]:
        return ["nsenter", f"--target={self.host.pid}", "--net", "--uts", *command]

    def run_on_terminal(self, *command: str) -> None:
        """`srun --pty` needs one."""
        keyboard, terminal = os.openpty()
        streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
        try:
            subprocess.run(self.enter(*command), env=self.environment, timeout=60, **streams)
        finally:
            os.close(keyboard)
            os.close(terminal)

    def job(self, number: str) -> dict[str, str]:
        return dict(re.findall(r"(\w+)=(\S*)", self.run("scontrol", "show", "job", number)))

    def log(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 180
        while not condition():
            alive = self.host.poll() is None and time.monotonic() < deadline
            assert alive, f"gave up waiting on the Slurm in {self.folder}:\n{self.log('boot')}"
            time.sleep(0.2)

    def outcome(self, number: str) -> dict[str, str]:
        """The job's record, once it has left the queue."""
        self.wait_until(lambda: not self.run("squeue", "--noheader", f"--jobs={number}"))
        return self.job(number)


@contextmanager
def private_cluster(folder: Path) -> Iterator[Cluster]:
    (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
    for name in ["state", "spool"]:
        (folder / name).mkdir()
    foreign = ("SLURM", "SBATCH", "SRUN", "SQUEUE", "SINFO", "SCANCEL")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(foreign)}
    environment["SLURM_CONF"] = str(folder / "slurm.conf")
    environment["TMPDIR"] = str(folder)
    isolated = ["unshare", "--net", "--uts", "--ipc", "--pid", "--mount-proc", "--kill-child"]
    with (
        (folder / "boot.log").open("w") as log,
        subprocess.Popen(
            [*isolated, "bash", "-c", BOOT],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
        ) as host,
    ):
        cluster = Cluster(folder, host, environment)
        cluster.wait_until(lambda: (folder / "slurmctld.pid").exists())
        cluster.wait_until(lambda: cluster.run("sinfo", "--noheader", "--format=%T") == "idle")
        yield cluster
