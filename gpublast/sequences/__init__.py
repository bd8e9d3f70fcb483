"""Private. Alphabets, and reading sequences from files and from memory."""
