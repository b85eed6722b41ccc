"""SFTP that checks whom it is talking to. Importing this needs the `sftp` extra."""

from pathlib import Path

import paramiko
from fsspec.implementations.sftp import SFTPFileSystem

SYSTEM_KNOWN_HOSTS = Path("/etc/ssh/ssh_known_hosts")


class KnownHostSFTP(SFTPFileSystem):
    """fsspec's own accepts any server's key, and so would give the password to an impostor."""

    def _connect(self) -> None:
        arguments = dict(self.ssh_kwargs)
        self.client = paramiko.SSHClient()
        if known_hosts := arguments.pop("known_hosts", None):
            self.client.load_system_host_keys(known_hosts)
        else:
            self.client.load_system_host_keys()
            if SYSTEM_KNOWN_HOSTS.exists():
                self.client.load_system_host_keys(str(SYSTEM_KNOWN_HOSTS))
        self.client.connect(self.host, **arguments)
        self.ftp = self.client.open_sftp()

    def __del__(self) -> None:
        if client := vars(self).get("client"):
            client.close()
