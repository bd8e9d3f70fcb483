"""The papers that BLAST+'s reports cite. Parsers expect them."""

GAPPED = (
    "Stephen F. Altschul, Thomas L. Madden, Alejandro A. Schaffer, Jinghui Zhang, Zheng Zhang, "
    'Webb Miller, and David J. Lipman (1997), "Gapped BLAST and PSI-BLAST: a new generation of protein database '
    'search programs", Nucleic Acids Res. 25:3389-3402.'
)
COMPOSITION = (
    "Alejandro A. Schaffer, L. Aravind, Thomas L. Madden, "
    "Sergei Shavirin, John L. Spouge, Yuri I. Wolf, Eugene V. Koonin, and Stephen F. Altschul (2001), "
    '"Improving the accuracy of PSI-BLAST protein database searches with composition-based statistics and other '
    'refinements", Nucleic Acids Res. 29:2994-3005.'
)
ADJUSTMENT = (
    "Stephen F. Altschul, John C. Wootton, E. Michael Gertz, "
    'Richa Agarwala, Aleksandr Morgulis, Alejandro A. Schaffer, and Yi-Kuo Yu (2005) "Protein database searches using '
    'compositionally adjusted substitution matrices", FEBS J. 272:5101-5109.'
)
GREEDY = (
    'Zheng Zhang, Scott Schwartz, Lukas Wagner, and Webb Miller (2000), "A greedy algorithm for aligning '
    'DNA sequences", J Comput Biol 2000; 7(1-2):203-14.'
)
