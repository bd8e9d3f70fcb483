"""Servers on 127.0.0.1 that serve a folder, and go wrong on demand."""

import contextlib
import gzip
import hashlib
import http.server
import io
import json
import ssl
import tarfile
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit

from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.filesystems import AbstractedFS
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer


class Site:
    """`faults` has, for a file's name, what to do to each next request for it. A number cuts the body there."""

    def __init__(self, root):
        self.root, self.url = root, None
        self.faults, self.requests, self.headers = {}, [], []
        self.resumes = self.has_versions = True
        self.is_chunked = self.keeps_alive = False
        self.part_size = None  # with one, it answers as S3 does for files that were uploaded in such parts
        self.over = threading.Event()
        root.mkdir(exist_ok=True)

    def fault(self, name, start):
        self.requests.append((name, start))
        fault = self.faults[name].pop(0) if self.faults.get(name) else None
        return fault() if callable(fault) else fault

    def archives_fetched(self):
        fetched, self.requests = [each for each in self.requests if each[0].endswith(".tar.gz")], []
        return fetched

    def publish(self, name, *volumes, **facts):
        """Lay a database out as NCBI does. A volume maps names, or tar headers, to bytes."""
        archives = (
            [f"{name}.{number:02}.tar.gz" for number in range(len(volumes))] if volumes[1:] else [f"{name}.tar.gz"]
        )
        for archive, files in zip(archives, volumes, strict=True):
            self.put(archive, packed(files))
        size = sum(len(data) for files in volumes for data in files.values())
        entry = described(name, [f"{self.url}/elsewhere/{archive}" for archive in archives], size)
        path = self.root / "blastdb-metadata-1-1.json"
        others = [each for each in json.loads(path.read_text()) if each["dbname"] != name] if path.exists() else []
        path.write_text(json.dumps([*others, entry | facts]))

    def snapshot(self, stamp, **databases):
        """Lay databases out as NCBI does on AWS, and make that the latest snapshot. A database maps names to bytes."""
        (self.root / stamp).mkdir()
        entries = []
        for name, files in databases.items():
            for file, data in files.items():
                (self.root / stamp / file).write_bytes(data)
            addresses = [f"s3://ncbi-blast-databases/{stamp}/{file}" for file in files]
            entries.append(described(name, addresses, sum(map(len, files.values()))))
        (self.root / stamp / "blastdb-metadata-1-1.json").write_text(json.dumps(entries))
        (self.root / "latest-dir").write_text(f"{stamp}\n")

    def put(self, archive, data):
        (self.root / archive).write_bytes(data)
        (self.root / f"{archive}.md5").write_text(f"{hashlib.md5(data).hexdigest()}  {archive}\n")


def described(name, addresses, size):
    return {
        "version": "1.1",
        "dbname": name,
        "dbtype": "Protein",
        "description": f"All of {name}",
        "last-updated": "2026-01-02T00:00:00",
        "bytes-total": size,
        "files": addresses,
    }


def shown(folder="."):
    """What a reader finds in the folder."""
    paths = (path for path in Path(folder).iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in paths if not path.name.endswith((".md5", ".json"))}


def packed(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name) if isinstance(name, str) else name
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return gzip.compress(buffer.getvalue(), 1, mtime=0)


class _Web(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        site, place = self.server.site, unquote(urlsplit(self.path).path)
        name, path = place.rpartition("/")[2], site.root / place.lstrip("/")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        site.headers.append({"target": self.path, **{key.title(): value for key, value in self.headers.items()}})
        fault = site.fault(name, start) if self.command == "GET" else None
        if isinstance(fault, tuple):
            return self.answer(*fault)
        if not path.exists():
            return self.answer(404, {})
        data = path.read_bytes() if name else "".join(f'<a href="{p.name}">x</a>' for p in path.iterdir()).encode()
        headers = {"ETag": f'"{hashlib.md5(data).hexdigest()}"'} if site.has_versions else {}
        if size := site.part_size:
            headers["x-amz-request-id"] = "1"
            if len(data) > size:
                parts = [hashlib.md5(data[at : at + size]).digest() for at in range(0, len(data), size)]
                headers["ETag"] = f'"{hashlib.md5(b"".join(parts)).hexdigest()}-{len(parts)}"'
                if self.path.endswith("?partNumber=1"):
                    headers |= {"Content-Range": f"bytes 0-{size - 1}/{len(data)}", "Content-Length": size}
                    return self.answer(206, headers)
        if is_part := start and site.resumes:
            if start >= len(data):
                return self.answer(416, {})
            headers["Content-Range"], data = f"bytes {start}-{len(data) - 1}/{len(data)}", data[start:]
        headers |= {"Transfer-Encoding": "chunked"} if site.is_chunked else {"Content-Length": len(data)}
        sent = data[: len(data) // 2] if fault == "stall" else data[::-1] if fault == "garble" else data[:fault]
        if site.is_chunked:
            sent = b"%x\r\n%b\r\n" % (len(sent), sent) + b"0\r\n\r\n" * (fault is None)
        self.answer(206 if is_part else 200, headers, sent)
        return fault == "stall" and site.over.wait(60)

    do_HEAD = do_GET

    def answer(self, status, headers, body=b""):
        self.send_response(status)
        self.close_connection = headers.get("Content-Length") != len(body) or not self.server.site.keeps_alive
        for header in (headers | ({"Connection": "close"} if self.close_connection else {})).items():
            self.send_header(*header)
        with contextlib.suppress(OSError):
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")


@contextlib.contextmanager
def web_site(root, certificate=None):
    site = Site(root)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Web) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.site, site.url = site, f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.002,), daemon=True).start()
        try:
            yield site
        finally:
            site.over.set()
            server.shutdown()


class _Failing(io.FileIO):
    """A file that fails after so many bytes, which makes the server abort the transfer."""

    left = None

    def read(self, size):
        if self.left == 0:
            raise OSError(5, "failed")
        data = super().read(size if self.left is None else min(size, self.left))
        self.left = None if self.left is None else self.left - len(data)
        return data


@contextlib.contextmanager
def ftp_site(root):
    site = Site(root)

    class Files(AbstractedFS):
        def open(self, filename, mode):
            file = _Failing(filename)
            file.left = self.cmd_channel.cut
            return file

        def chdir(self, path):  # the usual one moves the whole process for a moment
            self.cwd = self.fs2ftp(path)

    class Handler(FTPHandler):
        authorizer, abstracted_fs, use_sendfile, auth_failed_timeout = DummyAuthorizer(), Files, False, 0.001

        def ftp_RETR(self, file):
            self.cut = site.fault(file.rpartition("/")[2], self._restart_position)
            return super().ftp_RETR(file)

        def ftp_REST(self, line):
            return super().ftp_REST(line) if site.resumes else self.respond("502 No.")

        def ftp_MDTM(self, path):
            return super().ftp_MDTM(path) if site.has_versions else self.respond("502 No.")

        def ftp_SIZE(self, path):
            return super().ftp_SIZE(path) if site.has_versions else self.respond("502 No.")

    Handler.authorizer.add_anonymous(str(root))
    Handler.authorizer.add_user("ann", "s3cret/@", str(root))
    server = FTPServer(("127.0.0.1", 0), Handler, ioloop=IOLoop())
    site.url = f"ftp://127.0.0.1:{server.address[1]}"

    def serve():
        while not site.over.is_set():
            server.ioloop.loop(0.002, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield site
    finally:
        site.over.set()
        thread.join()
