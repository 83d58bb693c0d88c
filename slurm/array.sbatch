#!/bin/bash
# The points of a [sweep], shared among the tasks of an array:  sbatch array.sbatch JOB.toml
# Task K writes JOB.K.h5. Afterwards:  hpcrel merge JOB.*.h5 -o JOB.h5
#SBATCH --job-name=hpcrel-sweep
#SBATCH --array=0-2
#SBATCH --ntasks=16
#SBATCH --time=01:00:00

srun --mpi=pmi2 hpcrel run "$@" --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --resume
