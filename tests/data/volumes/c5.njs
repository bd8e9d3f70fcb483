{
  "version": "1.2",
  "dbname": "c5",
  "dbtype": "Nucleotide",
  "db-version": 5,
  "description": "dna-query.fa",
  "number-of-letters": 200,
  "number-of-sequences": 1,
  "last-updated": "2026-12-31T09:34:00",
  "number-of-volumes": 1,
  "bytes-total": 49438,
  "bytes-to-cache": 156,
  "files": [
    "c5.ndb",
    "c5.nhr",
    "c5.nin",
    "c5.nog",
    "c5.nos",
    "c5.not",
    "c5.nsq",
    "c5.ntf",
    "c5.nto"
  ]
}
