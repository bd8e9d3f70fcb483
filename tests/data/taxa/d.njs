{
  "version": "1.2",
  "dbname": "d",
  "dbtype": "Nucleotide",
  "db-version": 5,
  "description": "dna.fa",
  "number-of-letters": 1495,
  "number-of-sequences": 11,
  "last-updated": "2026-12-31T09:34:00",
  "number-of-volumes": 1,
  "number-of-taxids": 9,
  "bytes-total": 51691,
  "bytes-to-cache": 596,
  "files": [
    "d.ndb",
    "d.nhr",
    "d.nin",
    "d.nnd",
    "d.nni",
    "d.nog",
    "d.nos",
    "d.not",
    "d.nsq",
    "d.ntf",
    "d.nto"
  ]
}
