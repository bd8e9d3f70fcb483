"""Reading a file from an http, https or ftp server."""
