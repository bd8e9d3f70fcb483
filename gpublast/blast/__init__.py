"""The BLAST search. `engine.py` has its loop, which calls the stages in order."""
