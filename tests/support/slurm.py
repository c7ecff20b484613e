"""A real SLURM of one node, which only the test that starts it can reach.

The daemons run in namespaces of their own. The network there has only the loopback device, and
ending the first process ends every daemon and job.
"""

import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

PATIENCE = 300  # seconds after which a test counts as hung
_PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "unshare", "nsenter", "ip")
_WAITING = ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING")

_CONFIGURATION = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
MpiDefault=pmi2
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1
MinJobAge=3600
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=batch Nodes=localhost Default=YES MaxTime=24:00:00
"""
# SLURM resolves no name, not even localhost, while 127.0.0.1 is the only address.
_START = """\
set -e
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
munged --foreground --socket="$0/munge.socket" --key-file="$0/munge.key" \\
    --pid-file="$0/munge.pid" --seed-file="$0/munge.seed" &
until [ -S "$0/munge.socket" ]; do sleep 0.1; done
slurmctld -D &
slurmd -D -N localhost &
wait
"""


def obstacle():
    """Why SLURM cannot be started here, or None."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name)]:
        return f"needs {', '.join(missing)}: apt-get install slurm-wlm iproute2"
    trial = subprocess.run(["unshare", "--net", "--pid", "--fork", "true"], capture_output=True)
    return f"needs root, for namespaces: {trial.stderr.decode()}" if trial.returncode else None


class Slurm:
    def __init__(self, process, home, environment):
        self._process, self._home, self._environment = process, home, environment

    def call(self, *command, folder=None):
        inside = ["nsenter", f"--target={self._process.pid}", "--net", "--uts", *map(str, command)]
        done = subprocess.run(
            inside, cwd=folder, env=self._environment, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0, done.stderr + self._log()
        return done.stdout.strip()

    def jobs(self, form="%T"):
        """One field of every job so far, by the job's number."""
        lines = self.call(
            "squeue", "--noheader", "--states=all", f"--format=%i {form}"
        ).splitlines()
        return {int(line.partition(" ")[0]): line.partition(" ")[2] for line in lines}

    def has_ended(self, job):
        return self.jobs()[job] not in _WAITING

    def kill_task(self, job, task):
        """Of the job's first step. The daemons' own /proc lists their processes and no others."""
        inside = ["nsenter", f"--pid=/proc/{self._process.pid}/ns/pid_for_children"]
        inside.append(f"--mount=/proc/{self._process.pid}/ns/mnt")
        rows = map(str.split, self.call(*inside, "scontrol", "listpids", f"{job}.0").splitlines())
        (pid,) = (row[0] for row in rows if row[-1] == str(task))
        self.call(*inside, "sh", "-c", f"kill -KILL {pid}")

    def wait_until(self, condition):
        limit = time.monotonic() + PATIENCE
        while not condition():
            assert self._process.poll() is None, self._log()
            assert time.monotonic() < limit, self._log()
            time.sleep(0.5)

    def _log(self):
        return (self._home / "log").read_text()[-4000:]


@contextmanager
def running_slurm(environment):
    """Jobs are submitted with this environment."""
    # Not under pytest's private folder, since munged wants a socket that all users can reach.
    with tempfile.TemporaryDirectory(prefix="ilmc-slurm-") as name:
        home = Path(name)
        home.chmod(0o755)
        (home / "slurm.conf").write_text(_CONFIGURATION.format(home=home))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        environment = environment | {"SLURM_CONF": str(home / "slurm.conf")}
        isolated = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
        with (home / "log").open("w") as log:
            process = subprocess.Popen(
                [*isolated, "sh", "-c", _START, name],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            slurm = Slurm(process, home, environment)
            slurm.wait_until((home / "slurmd.pid").exists)  # no client runs outside the namespace
            slurm.wait_until(lambda: slurm.call("sinfo", "--noheader", "--format=%T") == "idle")
            yield slurm
        finally:
            process.kill()
            process.wait()
