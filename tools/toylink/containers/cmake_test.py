"""Builds testdata/cuda/project with CMake twice: with nvlink, and with toylink in its place."""

import shutil
import subprocess
import unittest

from tools.toylink.cuda.testing import containers, toolkit
from tools.toylink.cuda.testing.case import DATA, MIRROR, CubinTest
from tools.toylink.cuda.testing.compare import differences
from tools.toylink.cuda.testing.cubin import Cubin
from tools.toylink.testing.harness import TOYLINK


def tool_notes(path):
    cubin = Cubin(path)
    return cubin.contents(cubin.section_named[".note.nv.tkinfo"])


@unittest.skipUnless(toolkit.is_installed(), toolkit.ABSENT)
class CmakeTest(CubinTest):
    def run_command(self, *command):
        result = subprocess.run(command, cwd=self.folder, text=True, stdout=subprocess.PIPE,
                                stderr=subprocess.STDOUT)
        self.assertEqual(result.returncode, 0, result.stdout)
        return result.stdout

    def build(self, name, nvcc):
        self.run_command("cmake", "-S", "project", "-B", name, f"-DCMAKE_CUDA_COMPILER={nvcc}",
                         "-DCMAKE_CUDA_FLAGS=--keep")
        self.run_command("cmake", "--build", name)
        return self.folder / name

    def test_a_project_builds_the_same_both_ways(self):
        shutil.copytree(DATA / "project", self.folder / "project")
        shutil.copy(MIRROR, self.folder)
        (self.folder / "toylink").symlink_to(TOYLINK)
        wrapper = self.folder / "wrapper"
        wrapper.write_text(f'#!/bin/sh\nexec {toolkit.NVCC} "$@"\n')
        wrapper.chmod(0o755)
        self.run_command("./" + MIRROR.name, "mirror", wrapper)
        theirs = self.build("theirs", toolkit.NVCC)
        ours = self.build("ours", self.folder / "mirror/bin/nvcc")

        self.assertEqual(self.run_command(ours / "launches"), "started\n")
        expected, actual = (each / "cmake_device_link.reg.c" for each in (theirs, ours))
        self.assertIn("NUM_PRELINKED_OBJECTS 3", actual.read_text())
        self.assertEqual(actual.read_bytes(), expected.read_bytes())
        objects = [*ours.glob("CMakeFiles/*.dir/*.cu.o"), toolkit.device_runtime()]
        for number in 80, 90:
            expected, actual = (next(each.glob(f"cmake_device_link.*sm_{number}.cubin"))
                                for each in (theirs, ours))
            inputs = containers.extract(objects, number, self.folder)
            self.assertEqual(differences(expected, actual, inputs), [])
            self.assertIn("__cuda_syscall_cnpv2LaunchDeviceV2", Cubin(actual).symbol_named)
            # nvlink adds its name to the notes.
            self.assertIn(b"nvlink", tool_notes(expected))
            self.assertNotIn(b"nvlink", tool_notes(actual))
