# Sourced by the checks: writes the example under $scratch, enters it, and scans it in one run.
cbmat example "$scratch/a study" 2> /dev/null
cd "$scratch/a study"
printf 'precision = 0.3\n' >> configs/example.toml  # quicker, and as reproducible
cp -r example_data "my data"
sed 's,example_data,my data,' configs/example.toml > "my options.toml"
cbmat scan --quiet --config configs/example.toml --out single.tsv

same_as_single() {
    cmp single.tsv "$1/results.tsv"
    test -s "$1/report.html"
    echo "ok: $1 has the single run's bytes, and a report"
}
