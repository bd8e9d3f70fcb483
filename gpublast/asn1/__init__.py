"""NCBI's objects in ASN.1 text, binary ASN.1 and XML. All three notations share the values of `values.py`."""
