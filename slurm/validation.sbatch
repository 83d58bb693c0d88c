#!/bin/bash
# The reference runs with 10^7 samples:  sbatch validation.sbatch PATH/TO/jobs [SAMPLES]
# Each job file gives its independent values in its first lines. Submit this again to go on after a stop.
#SBATCH --job-name=hpcrel-validation
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120

set -e
for name in duffing linear_oscillator sliding_pendulum ten_storey corroded_beam vector_normal square_waves; do
    srun --mpi=pmi2 hpcrel run "$1/$name.toml" --only reference --set "analyses.reference.samples=${2:-1e7}" --resume
done
