"""Gapped extension by X-drop or greedily, for the score alone and with a traceback."""
