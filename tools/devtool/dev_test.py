"""Runs a copy of tools/dev with stand-ins for apt and sudo, which only say how they were called."""

import os
import shutil
import subprocess
import tarfile
import tempfile
import unittest
from pathlib import Path

UTILITIES = ("awk bash dirname echo env find grep gzip mkdir mktemp mv readlink realpath rm sed "
             "sha256sum sort tar xargs").split()
NOBODY = 65534


class DevTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")))
        self.folder.chmod(0o755)
        self.checkout = self.folder / "my checkout"
        shutil.copytree("tools/devtool", self.checkout / "tools/devtool")
        shutil.copy("tools/dev", self.checkout / "tools")
        (self.checkout / "tools/devtool/packages.txt").write_text("build: oak ash\nbuild: elm\n")
        (self.folder / "bin").mkdir()
        for name in UTILITIES:
            (self.folder / "bin" / name).symlink_to(shutil.which(name))

    def stand_in(self, name, script):
        (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.folder / "bin" / name).chmod(0o755)

    def debian_with(self, *installed):
        self.stand_in("dpkg-query", "\n".join(f"echo {name} installed" for name in installed))
        self.stand_in("apt-get", 'echo apt-get "$@" >&2')

    def dev(self, *arguments, status=0, **options):
        result = subprocess.run([self.checkout / "tools/dev", *arguments], cwd=self.folder,
                                env={"PATH": str(self.folder / "bin")}, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
        self.assertEqual(result.returncode, status, result.stdout)
        return result.stdout

    def test_says_what_is_missing_and_then_installs_only_that_with_sudo(self):
        self.debian_with("ash")
        self.stand_in("sudo", 'printf "sudo " >&2; exec "$@"')
        lines = self.dev("setup", "build", user=NOBODY if os.geteuid() == 0 else None).splitlines()
        self.assertRegex(lines[0], "installing .*: elm oak$")
        self.assertRegex(lines[-1], "^sudo apt-get install .* elm oak$")

    def test_leaves_apt_alone_when_nothing_is_missing(self):
        self.debian_with("ash", "elm", "oak")
        self.assertEqual(self.dev("setup", "build"), "")

    def test_stops_when_apt_fails(self):
        self.debian_with("ash", "elm")
        self.stand_in("apt-get", "exit 100")
        self.stand_in("sudo", 'exec "$@"')
        self.assertIn("could not install: oak", self.dev("demo", status=1))

    def test_lists_the_packages_where_there_is_no_apt(self):
        self.assertIn("Debian packages: ash elm oak", self.dev("setup", "build"))

    def test_wrong_use_gets_help(self):
        self.assertIn("tools/dev demo", self.dev("nonsense", status=2))
        self.assertIn("install PREFIX", self.dev("install", status=2))
        self.assertIn("package FILE.tar.gz", self.dev("package", "coppice.zip", status=2))

    def test_the_same_sources_give_the_same_archive_where_the_caller_stands(self):
        self.dev("package", "first one.tar.gz")
        os.utime(self.checkout / "tools/dev", (0, 0))
        self.dev("package", "new/second.tar.gz")
        first = self.folder / "first one.tar.gz"
        self.assertEqual(first.read_bytes(), (self.folder / "new/second.tar.gz").read_bytes())
        with tarfile.open(first) as archive:
            self.assertEqual(archive.getmember("coppice/tools/dev").mode, 0o755)
