"""Measure the reading of NCBI's volumes: searches against the same in HDF5, look-ups in many volumes, and long lists.

The many volumes are hard links to one. Either each has look-up files of its own, or all share one set, as nr's do.
"""

import argparse
import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lmdb
import numpy as np

from benchmark_databases import GPUBLAST

PROTEIN = "ACDEFGHIKLMNPQRSTVWY"
TAXA = 5_000
TABLE = "-outfmt 6 -num_threads 1"


def measure(label: str, line: str, runs: int = 3) -> float:
    """Print the least time of some runs, each with at most 1,024 descriptors, and return the least CPU time."""
    results = []
    for _ in range(runs):
        started = time.perf_counter()
        process = subprocess.Popen([*GPUBLAST, *shlex.split(line)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: gpublast {line}\n{process.communicate()[1].decode()}")
        results.append((time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024))
    seconds, cpu, memory = map(min, zip(*results, strict=True))
    print(f"{label:58}{seconds:7.2f} s{cpu:7.2f} s of CPU{memory:6} MB", flush=True)
    return float(cpu)


def accession(number: int) -> str:
    return f"WP_{number:09}"


def write_sequences(path: str, count: int, length: int, alphabet: str) -> None:
    """Write random sequences. They are the same whatever their count, so the first few can be queries."""
    letters = np.frombuffer(alphabet.encode(), np.uint8)
    pick = np.random.default_rng(length)
    with open(path, "w") as file:
        for number in range(count):
            sequence = letters[pick.integers(len(letters), size=pick.integers(length // 2, 3 * length // 2))]
            file.write(f">{accession(number)}.1 made-up sequence\n{sequence.tobytes().decode()}\n")


def make(maker: list[str], name: str, count: int, length: int, kind: str) -> None:
    """Make a database in both formats, and queries from it."""
    alphabet = PROTEIN if kind == "prot" else "ACGT"
    for path, sequences in ((f"{name}.fa", count), (f"{name}-1.fa", 1), (f"{name}-10.fa", 10)):
        write_sequences(path, sequences, length, alphabet)
    with open("map", "w") as file:
        file.writelines(f"{accession(number)}.1 {2 + number % TAXA}\n" for number in range(count))
    flags = f"-in {name}.fa -dbtype {kind} -parse_seqids -taxid_map map -out {name}"
    subprocess.run([*maker, *flags.split()], check=True, stdout=subprocess.DEVNULL)
    subprocess.run([*GPUBLAST, "formatdb", name, "--out", f"{name}-own"], check=True, capture_output=True)


def link_copies(name: str, copies: int) -> None:
    """Each copy of the database `base` is whole, in a folder of its own."""
    for number in range(copies):
        os.makedirs(f"{name}/{number}")
        for path in Path().glob("base.p??"):
            os.link(path, f"{name}/{number}/{path}")
    Path(f"{name}.pal").write_text("DBLIST " + " ".join(f"{name}/{number}/base" for number in range(copies)) + "\n")


def link_volumes(name: str, copies: int, count: int) -> None:
    """Make one database of copies of the volume `base`. Its look-up files give every sequence an id of its own."""
    os.mkdir(name)
    volumes = [f"base.{number:03}" for number in range(copies)]
    for volume in volumes:
        for ending in ("pin", "phr", "psq"):
            os.link(f"base.{ending}", f"{name}/{volume}.{ending}")
    Path(f"{name}.pal").write_text("DBLIST " + " ".join(f"{name}/{volume}" for volume in volumes) + "\n")
    total = copies * count
    size = len(accession(0)) + 3
    taxids = (2 + np.arange(count) % TAXA).astype("<i4")
    with open(f"{name}/base.pos", "wb") as ids, open(f"{name}/base.pot", "wb") as taxa:
        for file, step in ((ids, size), (taxa, 1)):
            file.write(total.to_bytes(8, "little"))
            file.writelines((np.arange(first + 1, first + count + 1) * step).data for first in range(0, total, count))
        with lmdb.open(f"{name}/base.pdb", 1 << 36, subdir=False, max_dbs=3, lock=False, sync=False) as store:
            for first in range(0, total, count):
                keys = [b"WP_%09d.1" % number for number in range(first, first + count)]
                ids.write(b"".join(bytes([size - 1]) + key for key in keys))
                taxa.write(taxids.data)
                put(store, b"acc2oid", keys, np.arange(first, first + count, dtype="<i4").view("V4").tolist())
            numbers = [number.to_bytes(4, "little") for number in range(copies)]
            put(store, b"volname", numbers, [volume.encode() for volume in volumes])
            put(store, b"volinfo", numbers, [count.to_bytes(4, "little")] * copies)
    offsets = {}
    with open(f"{name}/base.pto", "wb") as file:
        for taxid in np.unique(taxids).tolist():
            offsets[taxid.to_bytes(4, "little")] = file.tell().to_bytes(8, "little")
            oids = (np.arange(0, total, count)[:, None] + np.flatnonzero(taxids == taxid)).ravel()
            file.write(np.append(len(oids), oids).astype("<u4").data)
    with lmdb.open(f"{name}/base.ptf", 1 << 30, subdir=False, max_dbs=1, lock=False, sync=False) as store:
        put(store, b"taxid2offset", list(offsets), list(offsets.values()))


def put(store: lmdb.Environment, table: bytes, keys: list[bytes], values: list[bytes]) -> None:
    repeats = not table.startswith(b"vol")
    handle = store.open_db(table, dupsort=repeats, dupfixed=repeats, integerkey=not repeats)
    with store.begin(handle, write=True) as change:
        change.cursor().putmulti(zip(keys, values, strict=True))


def compare_formats() -> None:
    for program, name in (("blastp", "small"), ("blastp", "proteins"), ("blastn", "small-dna"), ("blastn", "genes")):
        for queries in (1, 10):
            line = f"{program} -query {name}-{queries}.fa {TABLE} -db {name}"
            ours = measure(f"{program}, {queries} against {name}: HDF5", f"{line}-own")
            theirs = measure(f"{program}, {queries} against {name}: NCBI's volumes", line)
            print(f"{'':58}{theirs / ours:7.2f} times the CPU time")


def look_up(name: str) -> None:
    """A search with no queries stops once it is ready to start."""
    search = f"blastp {TABLE} -no_taxid_expansion -db {name} -query"
    measure(f"{name}: one entry", f"blastdbcmd -db {name} -entry {accession(1234)}.1")
    measure(f"{name}: one taxid, before the search", f"{search} {os.devnull} -taxids 562")
    measure(f"{name}: one taxid, with the search", f"{search} base-1.fa -taxids 562")
    measure(f"{name}: all but one taxid, before the search", f"{search} {os.devnull} -negative_taxids 562", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["formats", "list", "volumes"], help="formats, list or volumes")
    parser.add_argument("--folder", type=Path, help="keep the databases here, and use those that it has: 4 GB")
    parser.add_argument("--volumes", type=int, default=176)
    parser.add_argument("--sequences", type=int, default=50_000_000, help="in all the volumes")
    parser.add_argument("--makeblastdb", default=shlex.join([*GPUBLAST, "makeblastdb"]), help="the command")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    count = -(-options.sequences // options.volumes)
    databases = {
        "small": (1000, 300, "prot"),
        "small-dna": (1000, 1000, "nucl"),
        "proteins": (570_000, 300, "prot"),
        "genes": (250_000, 1400, "nucl"),
        "base": (count, 60, "prot"),
    }
    with tempfile.TemporaryDirectory() as scratch:
        os.makedirs(folder := options.folder or scratch, exist_ok=True)
        os.chdir(folder)
        layouts = {
            f"{kind}-{size}": size for kind in ("copies", "shared") for size in (options.volumes // 10, options.volumes)
        }
        if not os.fork():  # a child inherits its parent's peak of memory, so the parent stays small
            for name in (name for name in databases if not any(Path().glob(f"{name}-own.*"))):
                make(shlex.split(options.makeblastdb), name, *databases[name])
            for name in (name for name in layouts if "volumes" in options.parts and not os.path.exists(name)):
                link_copies(name, layouts[name]) if "copies" in name else link_volumes(name, layouts[name], count)
            chosen = np.random.default_rng(0).permutation(databases["proteins"][0])[:500_000]
            Path("ids").write_text("".join(f"{accession(number)}.1\n" for number in chosen.tolist()))
            os._exit(0)
        if os.wait()[1]:
            sys.exit("the databases could not be made")
        if "formats" in options.parts:
            compare_formats()
        for name in ("proteins", "proteins-own") if "list" in options.parts else ():
            for flag in ("", "-seqidlist ids", "-negative_seqidlist ids"):
                measure(f"{name}: {flag or 'no list'}", f"blastp -query proteins-1.fa {TABLE} -db {name} {flag}")
        for name in layouts if "volumes" in options.parts else ():
            look_up(name)


if __name__ == "__main__":
    main()
