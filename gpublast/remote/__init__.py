"""Private. Reading from http, https and ftp servers, and fetching NCBI's databases from one."""
