#!/bin/bash
# Runs the workflow with the local profile, in a folder whose paths have spaces, against a single scan.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
source "$(dirname "$0")/spaced_example.sh"

workflow() {
    snakemake --quiet all -s configs/workflow/Snakefile --profile configs/workflow/profiles/local "$@"
}
workflow
same_as_single out/workflow
workflow --config options="my options.toml" out="my results" chromosomes="[1, 2, 3]"
same_as_single "my results"
