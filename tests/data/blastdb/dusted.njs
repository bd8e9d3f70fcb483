{
  "version": "1.2",
  "dbname": "dusted",
  "dbtype": "Nucleotide",
  "db-version": 4,
  "description": "repeats.fa",
  "number-of-letters": 419,
  "number-of-sequences": 3,
  "last-updated": "2026-12-31T10:00:00",
  "number-of-volumes": 1,
  "bytes-total": 773,
  "bytes-to-cache": 236,
  "files": [
    "dusted.naa",
    "dusted.nab",
    "dusted.nac",
    "dusted.nhr",
    "dusted.nin",
    "dusted.nog",
    "dusted.nsd",
    "dusted.nsi",
    "dusted.nsq"
  ]
}
