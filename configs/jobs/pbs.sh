#!/bin/bash
# Runs a config under PBS, over as many time slots as it takes:  qsub -v CONFIG=config.json pbs.sh
# This script has not been tested on a real PBS.
#
# Set the size and the time below, and load the modules that mahdg-mpi was built with.
# Options given to qsub on the command line do not reach the later slots.
#PBS -N mahdg-mpi
#PBS -l select=2:ncpus=32:mpiprocs=32
#PBS -l walltime=01:00:00
#PBS -j oe

# The walltime, less enough for one step and a checkpoint.
stop_after=55m

cd "$PBS_O_WORKDIR" || exit

# mpiexec passes the signal on to the ranks. If yours does not, set time_limit_seconds in the config.
timeout --foreground --preserve-status --signal=USR1 "$stop_after" \
    mpiexec mahdg-mpi --resume "${CONFIG:?usage: qsub -v CONFIG=config.json pbs.sh}"
code=$?

if ((code == 75)); then
    qsub -v CONFIG "$0"
fi
exit "$code"
