"""A small SFTP server on loopback, built on paramiko. It serves the folder that holds its `known_hosts` file."""

import os
import socketserver
import threading
from contextlib import contextmanager
from pathlib import Path

import paramiko
from paramiko import SFTP_OK, SFTPAttributes, SFTPServer

from power_pipeline_tests.databases import PASSWORD


class Login(paramiko.ServerInterface):
    def check_auth_password(self, username, password):
        return paramiko.AUTH_SUCCESSFUL if (username, password) == ("meters", PASSWORD) else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


def with_sftp_errors(method):
    def call(self, path, *arguments):
        path = Path(path).resolve()
        if not (path.is_relative_to(self.root) or self.root.is_relative_to(path)):
            return paramiko.SFTP_PERMISSION_DENIED
        try:
            result = method(self, path, *arguments)
        except OSError as error:
            return SFTPServer.convert_errno(error.errno)
        return SFTP_OK if result is None else result

    return call


class Files(paramiko.SFTPServerInterface):
    def __init__(self, server, root):
        self.root = root

    @with_sftp_errors
    def list_folder(self, path):
        return [SFTPAttributes.from_stat(each.stat(), each.name) for each in path.iterdir()]

    @with_sftp_errors
    def stat(self, path):
        return SFTPAttributes.from_stat(path.stat())

    @with_sftp_errors
    def open(self, path, flags, attributes):
        handle = paramiko.SFTPHandle(flags)
        handle.readfile = handle.writefile = path.open("wb" if flags & os.O_WRONLY else "rb")
        return handle

    @with_sftp_errors
    def mkdir(self, path, attributes):
        path.mkdir()

    @with_sftp_errors
    def remove(self, path):
        path.unlink()

    @with_sftp_errors
    def posix_rename(self, path, new):
        path.replace(new)


@contextmanager
def sftp_server(known_hosts):
    """Gives its port, and writes its key to `known_hosts`."""
    key, transports = paramiko.ECDSAKey.generate(), []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            transports.append(transport := paramiko.Transport(self.request))
            transport.add_server_key(key)
            transport.set_subsystem_handler("sftp", SFTPServer, Files, known_hosts.parent.resolve())
            transport.start_server(threading.Event(), Login())
            transport.join()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        port = server.server_address[1]
        known_hosts.write_text(f"[127.0.0.1]:{port} {key.get_name()} {key.get_base64()}\n")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield port
        finally:
            server.shutdown()
            for transport in transports:
                transport.close()
