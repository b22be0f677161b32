#!/bin/bash
# Runs a command beside a SLURM of one node. Start it as root with `unshare --net`, so that only loopback exists.
set -eu
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # SLURM looks names up only if there is an address besides 127.0.0.1

home=$(mktemp -d)
chmod 755 "$home"
node=$(hostname -s)
export SLURM_CONF=$home/slurm.conf
echo CgroupPlugin=cgroup/v1 >"$home/cgroup.conf"  # version 2 needs dbus
cat >"$SLURM_CONF" <<END
ClusterName=relstudy
SlurmctldHost=$node(127.0.0.1)
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=64000
PartitionName=main Nodes=ALL Default=YES
SlurmUser=root
AuthInfo=socket=$home/munge
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation=$home
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/controller.pid
SlurmdPidFile=$home/node.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=2
END

within_30_s() {
    for _ in $(seq 300); do
        "$@" && return
        sleep 0.1
    done
    return 1
}
node_is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader)" ]; }
daemons=()
finish() {
    set +e
    scancel --partition=main
    within_30_s queue_is_empty
    kill "${daemons[@]}"
    wait
    rm -rf "$home"
}
trap finish EXIT

mungekey --create --keyfile "$home/key"
munged --foreground --force --socket "$home/munge" --key-file "$home/key" --pid-file "$home/munge.pid" \
    --seed-file "$home/seed" >>"$home/log" 2>&1 &
daemons+=($!)
within_30_s test -S "$home/munge"
for daemon in slurmctld slurmd; do
    $daemon -D >>"$home/log" 2>&1 &
    daemons+=($!)
done
within_30_s node_is_idle || { cat "$home/log"; exit 1; }
"$@"
