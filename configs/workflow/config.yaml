# Paths are relative to the working directory. Override a setting with: snakemake --config shards=50
options: configs/example.toml  # cbmat's own options: genotypes, traits, genes, masks
out: out/workflow
threads: 2  # for each scan

shards: 3
# Or one scan a chromosome, in place of shards:
# chromosomes: [1, 2, 3]
# and, if each has a file of its own:
# genotypes: "data/chr{chrom}.vcf.gz"
genotype_format: vcf  # or pfile, bfile, bgen
