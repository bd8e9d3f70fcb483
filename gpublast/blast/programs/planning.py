"""Choose the program for a search, and turn the user's settings into its plan."""

from gpublast.blast.plan import Plan
from gpublast.blast.programs.blastp import BLASTP
from gpublast.blast.programs.program import Program
from gpublast.blast.programs.psiblast import PSIBLAST
from gpublast.blast.programs.registry import checked_task, usual_program
from gpublast.db.store import Store
from gpublast.errors import InputError
from gpublast.options.groups import make_options
from gpublast.options.settings import Settings
from gpublast.seqio.alphabets import DNA, PROTEIN, Sample
from gpublast.stats.statistics import DatabaseSize


def choose_program(named: Program | None, queries: Sample, source: str, store: Store, has_pssm: bool) -> Program:
    """Return the named program, or else the usual one for these queries and this database.

    `has_pssm` says that the search starts from a checkpoint or an alignment, in place of queries.
    """
    database = store.alphabet
    seen = queries.alphabet_beside(database) if queries.letters else PROTEIN if has_pssm else database
    usual = usual_program(seen.name, database.name, named.searches_profiles if named else _has_profiles(store))
    program = named or (PSIBLAST if has_pssm and usual is BLASTP else usual)
    if not queries.fits(program.query_alphabet):
        raise InputError(f"{source}: this looks like {seen}, which {program.name} cannot search: use {usual.name}")
    return program


def _has_profiles(store: Store) -> bool:
    from gpublast.db.profiles.volume import has_profiles

    return has_profiles(store)


def make_plan(program: Program, settings: Settings, database: DatabaseSize, store: Store | None = None) -> Plan:
    """Only the planner that is needed is imported, because declaring its kernels takes time.

    A search in profiles needs the store, which has their scoring.
    """
    if program.with_pssm and settings.in_pssm is not None:
        program = program.with_pssm
    task = checked_task(program, settings)
    options = make_options(settings, task.defaults)
    if program.aligned_alphabet is DNA:
        from gpublast.blast.programs.dna_plan import plan_dna

        return plan_dna(program, task, options, database)
    if program.searches_profiles:
        from gpublast.blast.programs.domain_plan import plan_domains

        assert store is not None
        return plan_domains(program, task, options, database, store)
    if program.iterates or settings.in_pssm is not None:
        from gpublast.blast.programs.psi_plan import plan_iterated, plan_single

        return (plan_iterated if program.iterates else plan_single)(program, task, options, database)
    from gpublast.blast.programs.protein_plan import plan_protein

    return plan_protein(program, task, options, database)
