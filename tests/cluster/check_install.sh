#!/bin/bash
# Builds the sdist and the wheel, installs the wheel in an empty environment, and runs the example there.
# With --git, installs the committed checkout through git+file:// instead.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

if [[ ${1:-} == --git ]]; then
    package="git+file://$root"
else
    "$root/.venv/bin/python" -m build --outdir "$scratch/dist" "$root" > /dev/null  # the wheel is built from the sdist
    package=$(echo "$scratch"/dist/*.whl)
fi
cd "$scratch"
"$root/.venv/bin/python" -m venv environment
environment/bin/pip install -q --no-compile "$package"
export PATH="$scratch/environment/bin:$PATH"
cbmat example demo 2> /dev/null
cd demo
cbmat scan --quiet --config configs/example.toml --out results.tsv
cbmat report --quiet results.tsv --out report.html
diff <(awk 'NR > 1 && $11 + 0 < 2.5e-6 { print $1 }' results.tsv) <(tail -n +2 example_data/truth.tsv | cut -f 1 | uniq)
test -s configs/workflow/Snakefile
echo "ok: $(cbmat --version), installed from ${package##*/}, finds the planted genes"
