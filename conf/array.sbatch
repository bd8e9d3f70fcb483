#!/bin/bash
# A job array of 64 shards, and then their merge:
#
#   job=$(sbatch --parsable array.sbatch)
#   sbatch --dependency="afterok:$job" --wrap 'gpublast merge parts/*.tsv --out hits.tsv'
#
#SBATCH --job-name=gpublast
#SBATCH --array=1-64
#SBATCH --cpus-per-task=32
#SBATCH --mem=32G
#SBATCH --time=12:00:00
#SBATCH --requeue

# The count is written out, so that one failed shard can be submitted again with --array=17.
shards=64

mkdir -p parts
exec gpublast search --db nr --query queries.fa --evalue 1e-5 --threads "$SLURM_CPUS_PER_TASK" \
    --shard "$SLURM_ARRAY_TASK_ID/$shards" --out "parts/$SLURM_ARRAY_TASK_ID.tsv" --resume --verbose
