"""The sets of settings that a program can take. A program refuses every setting that it has not asked for."""

from gpublast.options.settings import DATABASE_MASKS, SUBJECT_FILTERS

_QUERY = {"lcase_masking", "soft_masking"}
PROTEIN_GROUPS = {"ipglist", "negative_ipglist"}
_FILTERS = set(SUBJECT_FILTERS) - PROTEIN_GROUPS
_SUBJECTS = {"subject", "subject_loc", *_FILTERS, "no_taxid_expansion", "taxonomy", "dbsize", "searchsp"}
_WORD_HITS = {"word_size", "window_size", "xdrop_ungap", "gap_trigger"}
_HIT_LIMITS = {"evalue", "max_targets", "max_hsps", "qcov_hsp_perc"}
_HSP_FILTERS = {"culling_limit", "best_hit_overhang", "best_hit_score_edge", "subject_besthit"}
CONSENSUS = {"min_consensus", "consensus_top"}
_LAYOUT = {"num_descriptions", "num_alignments", "line_length", "show_gis", "sorthits", "sorthsps"}
REPORT = {"parse_deflines", *_LAYOUT, *CONSENSUS}
_RUNTIME = {"threads", "max_memory", "backend", "devices", "scheduler", "shard", "use_index"}

COMMON = {"program"} | _QUERY | _SUBJECTS | _WORD_HITS | _HIT_LIMITS | _HSP_FILTERS | REPORT | _RUNTIME
DOMAIN_SEARCH = {
    *("program", "dbsize", "searchsp", "seg", "comp_based_stats", "use_sw_tback", "sum_stats"),
    *("window_size", "xdrop_ungap", "gap_trigger", "xdrop_gap", "xdrop_gap_final"),
    *("query_loc", "top", "perc_identity", "scov_hsp_perc"),
    *(_QUERY | _HIT_LIMITS | REPORT | _RUNTIME),
}
ONE_PASS = {
    "query_loc",
    "top",
    "perc_identity",
    "scov_hsp_perc",
    *DATABASE_MASKS,
}  # a search that iterates does not take these
GAPS = {"gap_open", "gap_extend", "xdrop_gap", "xdrop_gap_final"}
PROTEIN_ALIGNMENT = {"matrix", "threshold", "seg"}
DNA_ALIGNMENT = {"reward", "penalty", "dust", "filtering_db", "strand", "no_greedy", "min_raw_gapped_score"}
DISCONTIGUOUS_WORDS = {"template_type", "template_length"}
TRANSLATED_QUERIES = {"query_gencode", "strand"}
TRANSLATED_SUBJECTS = {"db_gencode"}
EXON_LINKING = {"sum_stats", "max_intron_length"}
ITERATIONS = {"num_iterations", "inclusion_ethresh", "pseudocount"}
PSSM_INPUT = {"in_msa", "msa_master_idx", "ignore_msa_master", "in_pssm"}
PSSM_OUTPUT = {"out_pssm", "out_ascii_pssm", "save_pssm_after_last_round", "save_each_pssm"}
