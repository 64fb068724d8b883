"""make paper: rebuilds the paper's tables, and writes them into docs/paper.md."""

from pathlib import Path

from tests.paper import experiments
from tests.validation.jobs import common_arguments, run_jobs
from tests.validation.scenarios import PAPER_PAIRS


def main():
    parser = common_arguments(__doc__, "out/paper")
    parser.add_argument("--replicates", type=int, default=1000, help="of each power cell; the paper has 5000")
    parser.add_argument("--vcf", type=Path, help="take regions from this file's first 503 samples; leaves docs/ alone")
    arguments = parser.parse_args()
    if arguments.vcf:
        arguments.work /= arguments.vcf.name
    error_jobs, power_jobs = (1, 1) if arguments.quick else (50, arguments.replicates // 10)
    groups = {}
    for key, margins in PAPER_PAIRS.items():
        groups[f"error-{key}"] = experiments.type_one_error, (margins, arguments.vcf, 4), error_jobs
        groups[f"power-{key}"] = experiments.power, (margins, arguments.vcf, 10), power_jobs
    groups["appendix-d"] = experiments.appendix_d, (("probit", "student"), arguments.vcf, 10), power_jobs
    results = run_jobs(groups, arguments)
    if not arguments.only:
        from tests.paper.tables import write_page

        write_page(results, arguments.work if arguments.quick or arguments.vcf else None)


if __name__ == "__main__":
    main()
