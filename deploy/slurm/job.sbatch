#!/bin/bash
#SBATCH --job-name=ensemble-inv
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
#
# From the folder that holds driver.py, with the Python environment active:
#   sbatch job.sbatch JOB DIR [--jobs 8 --cores 16 --memory 32GB --queue NAME ...]
# Two minutes before the wall time, the run is saved and this script is submitted again.

python driver.py "$@" &
driver=$!
trap 'out_of_time=yes; kill -TERM "$driver"' USR1
wait "$driver"
status=$?
if [ -n "${out_of_time:-}" ]; then
    # First, in case saving takes the rest of our time. A finished run is left as it is.
    sbatch --dependency="afterany:$SLURM_JOB_ID" "$0" "$@"
    status=$?
    wait "$driver"
fi
exit "$status"
