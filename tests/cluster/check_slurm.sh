#!/bin/bash
# Starts a private single-node Slurm on loopback, and runs the array script and the workflow on it.
# Needs root, and Debian's slurm-wlm and munge. It leaves the machine's own Slurm settings alone.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
chmod 755 "$scratch"
daemons=()
finish() {
    [[ $? == 0 ]] || tail -n 20 "$scratch"/*.log "$scratch"/*/.snakemake/slurm_logs/*/*.log >&2 || true
    kill "${daemons[@]}" 2> /dev/null || true
    wait
    rm -rf "$scratch"
}
trap finish EXIT

mkdir "$scratch"/{state,spool}
export SLURM_CONF="$scratch/slurm.conf"
cat > "$SLURM_CONF" << CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$scratch/munge.socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MinJobAge=43200
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

mungekey --create --keyfile "$scratch/munge.key"
munged --foreground --force --key-file "$scratch/munge.key" --socket "$scratch/munge.socket" \
    --pid-file "$scratch/munge.pid" --seed-file "$scratch/munge.seed" > "$scratch/munge.log" 2>&1 &
daemons+=($!)
sleep 1
slurmctld -D > "$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost > "$scratch/slurmd.log" 2>&1 &
daemons+=($!)
for _ in {1..30}; do
    [[ $(sinfo --noheader --format %t 2> /dev/null) == idle ]] && break
    sleep 1
done
[[ $(sinfo --noheader --format %t) == idle ]]

source "$here/spaced_example.sh"
sbatch configs/scan_array.sbatch
sbatch configs/scan_array.sbatch "my options.toml" "my array" 2
for _ in {1..600}; do
    [[ -z $(squeue --noheader) ]] && break
    sleep 1
done
same_as_single out/array
same_as_single "my array"

# Snakemake clears SLURM_CONF before it calls srun, which must still find this Slurm.
mkdir "$scratch/bin"
printf '#!/bin/sh\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$scratch/bin/srun"
chmod +x "$scratch/bin/srun"
export PATH="$scratch/bin:$PATH"

# This Slurm keeps no accounts, so job states come from squeue.
snakemake -s configs/workflow/Snakefile --profile configs/workflow/profiles/slurm --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 5 --config options="my options.toml" out="my workflow" \
    > "$scratch/snakemake.log" 2>&1
same_as_single "my workflow"
