#!/bin/bash
# Runs a config under Slurm, over as many time slots as it takes:  sbatch slurm.sh config.json
#
# Set the size and the time below, and load the modules that mahdg-mpi was built with.
# The signal comes 300 seconds before the limit. That must cover one step and a checkpoint.
#SBATCH --job-name=mahdg-mpi
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Add --mpi=pmix or --mpi=pmi2 if your site's default does not suit your MPI.
# Killing the other ranks as soon as the first exits would hide the exit code.
srun --kill-on-bad-exit=0 --wait=60 mahdg-mpi --resume "${1:?usage: sbatch slurm.sh config.json}"
code=$?

if ((code == 75)); then
    # In a job array, the plain id can stand for every task.
    task=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
    scontrol requeue "${task:-$SLURM_JOB_ID}"
fi
exit "$code"
