"""The ways to extend ungapped HSPs with gaps, first for the score and then with a traceback."""
