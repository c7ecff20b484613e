"""Several hosts on one machine: network namespaces with their own names, joined by a bridge.

The bridge lies in a namespace of its own, which has no link to the machine's network. Ranks talk
over TCP, since each host has its own shared memory. They all see the machine's file system.
"""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

_PROGRAMS = ("ip", "unshare", "nsenter", "vde_switch", "wirefilter")
_ISOLATED = ["unshare", "--net", "--mount"]
_NETWORK = "10.77.0"  # host n has the address 10.77.0.n

# Not every kernel has netem, so wirefilter delays what a host sends, between two tap devices.
_START = f"""\
set -e
folder=$0 count=$1 milliseconds=$2
mount -t tmpfs tmpfs /run
mount --bind "$folder/hosts" /etc/hosts
mount --bind "$folder/nsswitch.conf" /etc/nsswitch.conf
ip link add switch up type bridge
for n in $(seq "$count"); do
    ip netns add host$n
    ip link add link$n up type veth peer name eth0 netns host$n
    ip -n host$n address add {_NETWORK}.$n/24 dev eth0
    ip -n host$n link set eth0 up
    ip -n host$n link set lo up
    if [ "$milliseconds" = 0 ]; then
        ip link set link$n master switch
        continue
    fi
    ip link add inner$n up type bridge
    ip tuntap add near$n mode tap
    ip tuntap add far$n mode tap
    ip link set link$n master inner$n
    ip link set near$n up master inner$n
    ip link set far$n up master switch
    vde_switch --daemon --hub --tap near$n --sock /run/wire$n >&2
    sleep infinity | wirefilter -v /run/wire$n:tap://far$n -d "LR$milliseconds" >&2 &
    until ip link show far$n | grep -q LOWER_UP; do kill -0 $!; sleep 0.05; done
done
echo ready
read -r until_the_caller_has_ended
"""
# The network's daemons end with their process namespace. Then whatever is left on a host is ended.
_START_AND_END = """\
unshare --pid --fork sh -c "$@"
for n in $(seq "$3"); do ip netns pids "host$n"; done | xargs --no-run-if-empty kill -KILL
"""
# Runs a command on the host that the first argument names.
_ON_HOST = """\
#!/bin/sh
exec ip netns exec "$1" unshare --uts --ipc sh -c \\
    'hostname "$0" && mount -t tmpfs tmpfs /dev/shm && exec "$@"' "$@"
"""
# What mpirun calls in place of ssh.
_REMOTE_SHELL = """\
#!/bin/sh
host=$1
shift
exec "$(dirname "$0")/on-host" "$host" sh -c "$*"
"""


def obstacle():
    """Why no hosts can be made here, or None."""
    if missing := [name for name in _PROGRAMS if not shutil.which(name)]:
        return f"needs {', '.join(missing)}: apt-get install iproute2 vde-switch vde-wirefilter"
    trial = subprocess.run([*_ISOLATED, "ip", "tuntap", "add", "mode", "tap"], capture_output=True)
    return f"needs root, for namespaces: {trial.stderr.decode()}" if trial.returncode else None


def traffic(process="self"):
    """The bytes and the packets that the host of a process has sent."""
    lines = Path(f"/proc/{process}/net/dev").read_text().splitlines()
    (counts,) = (line.partition(":")[2].split() for line in lines if "eth0:" in line)
    return int(counts[8]), int(counts[9])


def _launcher_settings(folder):
    """For MPICH and Open MPI: ranks go to the hosts in turn, use TCP, and yield when idle."""
    return {
        "HYDRA_HOST_FILE": folder / "names",
        "HYDRA_LAUNCHER": "rsh",
        "HYDRA_LAUNCHER_EXEC": folder / "remote-shell",
        "MPIR_CVAR_NOLOCAL": 1,
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": 1,
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": 16,
        "UCX_TLS": "tcp,self",
        "FI_PROVIDER": "tcp",
        "OMPI_MCA_orte_default_hostfile": folder / "names",
        "OMPI_MCA_plm_rsh_agent": folder / "remote-shell",
        "OMPI_MCA_rmaps_base_mapping_policy": "node",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "tcp,self",
        "OMPI_MCA_mpi_yield_when_idle": 1,
        "OMPI_ALLOW_RUN_AS_ROOT": 1,
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1,
    }


@contextmanager
def running_hosts(count, delay_milliseconds=0):
    """Gives the words that start a command on the first host, whose mpirun then uses all hosts.

    Each packet from one host to another is delayed by a whole number of milliseconds.
    """
    with tempfile.TemporaryDirectory(prefix="ilmc-hosts-") as name:
        folder, numbers = Path(name), range(1, count + 1)
        files = {
            "names": "".join(f"host{n}\n" for n in numbers),
            "hosts": "127.0.0.1 localhost\n"
            + "".join(f"{_NETWORK}.{n} host{n}\n" for n in numbers),
            "nsswitch.conf": "hosts: files\n",  # so that no name server is asked
            "on-host": _ON_HOST,
            "remote-shell": _REMOTE_SHELL,
        }
        for file, text in files.items():
            (folder / file).write_text(text)
            (folder / file).chmod(0o755)
        script = ["sh", "-c", _START_AND_END, "sh", _START, name, count, delay_milliseconds]
        with subprocess.Popen(
            [*_ISOLATED, *map(str, script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that it outlasts a signal to the caller, and clears up
        ) as network:
            if network.stdout.readline() != b"ready\n":
                raise RuntimeError("The hosts could not be made; standard error says why.")
            settings = (f"{key}={value}" for key, value in _launcher_settings(folder).items())
            inside = ["nsenter", f"--target={network.pid}", "--net", "--mount", "--wd=."]
            yield [*inside, "env", *settings, str(folder / "on-host"), "host1"]
