"""What a small call may not import, since imports are most of its time."""

import platform
import subprocess
import sys

import pytest

NEVER = """
    numba h5py typer rich bs4 xopen urllib3 numpy.ma numpy.random html
    gpublast.api gpublast.db.index.stamps gpublast.execution.dask gpublast.execution.gpu
    gpublast.kernels.cuda gpublast.remote.transfer gpublast.seqio.untidy.layouts gpublast.seqio.untidy.prose
"""
if (sys.platform, platform.machine()) == ("linux", "x86_64"):
    NEVER += "llvmlite.binding"
NOT_IN_A_SEARCH = """
    csv lmdb gpublast.tools gpublast.blast.pssm gpublast.blast.stages.link_hsps gpublast.db.hdf5.chunker
    gpublast.db.masks gpublast.db.ncbi.writing gpublast.db.outlines gpublast.db.taxonomy.taxdump gpublast.formats.text
    gpublast.db.profiles
    gpublast.kernels.cpu.fm gpublast.kernels.cpu.qgram gpublast.kernels.cpu.smith_waterman gpublast.kernels.cpu.spaced
"""
NO_KERNELS = "llvmlite gpublast.kernels.jit gpublast.blast.engine gpublast.options.groups"
CALLS = {
    "makeblastdb": ("-in prot.fa -dbtype prot -out other", NO_KERNELS),
    "blastdbcmd": ("-db prot.fa -entry s1", f"{NO_KERNELS} lmdb"),
    "blastp": ("-db prot.fa -query prot.fa -outfmt 6", f"{NOT_IN_A_SEARCH} gpublast.kernels.cpu.seed_dna"),
    "blastn": ("-db nucl.fa -query nucl.fa -outfmt 6", f"{NOT_IN_A_SEARCH} gpublast.execution.host_protein_seeder"),
}
LETTERS = {
    "prot": "MVKKSEFERGDIVLVGFDPASGHEQQGAGRPALVLSVQAFNQLGMTLVAPITQGGNFARYAGFSVPLHCEEGDVHGVVLV",
    "nucl": "ATGAGTATTCAACATTTCCGTGTCGCCCTTATTCCCTTTTTTGCGGCATTTTGCCTTCCTGTTTTTGCTCACCCAGAAACG",
}
SCRIPT = "import sys, gpublast.cli as c; code = c.run(sys.argv[1:]); print(*sys.modules); sys.exit(code)"


@pytest.mark.parametrize("command", CALLS)
def test_a_small_call_imports_only_what_it_needs(cli, tmp_path, command):
    for kind, letters in LETTERS.items():
        (tmp_path / f"{kind}.fa").write_text(f">s1\n{letters}\n")
        assert cli("makeblastdb", "-in", f"{kind}.fa", "-dbtype", kind, "-parse_seqids").code == 0
    flags, unwanted = CALLS[command]
    assert cli(command, *flags.split()).code == 0  # which compiles any kernel that is not in the cache
    done = subprocess.run([sys.executable, "-c", SCRIPT, command, *flags.split()], capture_output=True, text=True)
    assert done.returncode == 0
    assert sorted(set(done.stdout.split()) & {*NEVER.split(), *unwanted.split()}) == []
