"""The ways to find word hits and extend them into ungapped HSPs."""
