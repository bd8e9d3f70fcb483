{
  "version": "1.2",
  "dbname": "d4",
  "dbtype": "Nucleotide",
  "db-version": 4,
  "description": "unparsed",
  "number-of-letters": 7334,
  "number-of-sequences": 24,
  "last-updated": "2026-12-31T09:34:00",
  "number-of-volumes": 1,
  "bytes-total": 4561,
  "bytes-to-cache": 2489,
  "files": [
    "d4.nhr",
    "d4.nin",
    "d4.nsq"
  ]
}
