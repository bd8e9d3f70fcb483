"""Upper bounds on the score of DNA alignments, which cost far less than the alignments do."""
