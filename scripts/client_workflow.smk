# The Snakemake workflow of clients.py. It finds the reciprocal best hits of some proteomes, and then looks in each
# genome for the proteins that have none there. Each genome is NAME.fna, with its proteins in NAME.faa.

import itertools

PAIRS = list(itertools.permutations(glob_wildcards("{name,[^/]+}.faa").name, 2))


wildcard_constraints:
    a=r"\w+",
    b=r"\w+",


rule all:
    input:
        [f"out/{a}-{b}.unannotated.tsv" for a, b in PAIRS],


rule protein_database:
    input:
        "{a}.faa",
    output:
        multiext("db/{a}", ".phr", ".pin", ".psq", ".pdb", ".pog", ".pos", ".pot", ".ptf", ".pto"),
    shell:
        "makeblastdb -in {input} -dbtype prot -parse_seqids -out db/{wildcards.a}"


rule genome_database:
    input:
        "{a}.fna",
    output:
        multiext("db/{a}", ".nhr", ".nin", ".nsq", ".ndb", ".not", ".ntf", ".nto"),
    shell:
        "makeblastdb -in {input} -dbtype nucl -out db/{wildcards.a}"


rule search:
    input:
        query="{a}.faa",
        db="db/{b}.pin",
    output:
        "out/{a}-{b}.hits.tsv",
    shell:
        "blastp -query {input.query} -db db/{wildcards.b} -evalue 1e-6 -outfmt '6 std qcovs' "
        "-num_threads {threads} -out {output}"


rule reciprocal_best_hits:
    input:
        "out/{a}-{b}.hits.tsv",
        "out/{b}-{a}.hits.tsv",
    output:
        "out/{a}-{b}.orthologues.tsv",
    shell:
        "awk '!seen[$1]++ {{ if (NR == FNR) best[$1] = $2; else if (best[$2] == $1) print $2, $1 }}' {input} > {output}"


rule unmatched_proteins:
    input:
        pairs="out/{a}-{b}.orthologues.tsv",
        db="db/{a}.pin",
    output:
        "out/{a}-{b}.unmatched.faa",
    shell:
        "blastdbcmd -db db/{wildcards.a} -entry all -outfmt %a | grep -vxFf <(cut -d' ' -f1 {input.pairs}) | "
        "blastdbcmd -db db/{wildcards.a} -entry_batch - > {output}"


rule unannotated_genes:
    input:
        query="out/{a}-{b}.unmatched.faa",
        db="db/{b}.nin",
    output:
        "out/{a}-{b}.unannotated.tsv",
    shell:
        "tblastn -query {input.query} -db db/{wildcards.b} -db_gencode 11 -evalue 1e-6 -outfmt 6 > {output}"
