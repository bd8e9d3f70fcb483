"""Domain search, in which the subjects are profiles.

The kernels score a profile against letters. So here the database takes the place of their contexts, and the queries
that of their subjects. HSPs are *transposed* on their way to a kernel and back, and the stages see the usual ones.
"""
