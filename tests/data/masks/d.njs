{
  "version": "1.2",
  "dbname": "d",
  "dbtype": "Nucleotide",
  "db-version": 4,
  "description": "dna.fa",
  "number-of-letters": 1594,
  "number-of-sequences": 7,
  "last-updated": "2026-12-31T10:00:00",
  "number-of-volumes": 1,
  "bytes-total": 2499,
  "bytes-to-cache": 608,
  "files": [
    "d.naa",
    "d.nab",
    "d.nac",
    "d.nhr",
    "d.nin",
    "d.nnd",
    "d.nni",
    "d.nog",
    "d.nsd",
    "d.nsi",
    "d.nsq"
  ]
}
