"""Compiles programs with nvcc, and compares toylink's output with nvlink's."""

import subprocess
import unittest

from tools.toylink.cuda.testing import generator, toolkit
from tools.toylink.cuda.testing.case import DATA, CubinTest
from tools.toylink.cuda.testing.compare import differences


@unittest.skipUnless(toolkit.is_installed(), toolkit.ABSENT)
class NvlinkTest(CubinTest):
    """nvcc is slow, so each program takes only some of the architectures."""

    def compare(self, arch, inputs):
        expected = self.folder / "expected.cubin"
        subprocess.run([toolkit.NVLINK, "-arch=" + arch, *inputs, "-o", expected], check=True)
        self.link("-arch=" + arch, *inputs)
        self.assertEqual(differences(expected, self.output, inputs), [], inputs)

    def check(self, program, *architectures):
        sources = sorted((DATA / program).glob("*.cu"))
        for arch in architectures:
            inputs = toolkit.compile_all(sources, arch, self.folder)
            self.compare(arch, inputs)
            self.compare(arch, inputs[::-1])

    def test_sample(self):
        self.check("sample", "sm_86", "sm_89")

    def test_templates(self):
        self.check("programs/templates", "sm_75", "sm_90")

    def test_virtual_calls(self):
        self.check("programs/virtual_calls", "sm_80", "sm_90")

    def test_data(self):
        self.check("programs/data", "sm_86", "sm_90")

    def test_math(self):
        self.check("programs/math", "sm_75", "sm_89")

    def test_cooperative_groups(self):
        self.check("programs/cooperative_groups", "sm_80", "sm_90")

    def test_cub(self):
        self.check("programs/cub", "sm_89")

    def test_the_benchmarks_program(self):
        sources = [self.write(f"{file}.cu", generator.source(file, 2).encode()) for file in (0, 1)]
        cubins = toolkit.compile_all(sources, "sm_80", self.folder)
        self.compare("sm_80", [
            self.write(f"{file}{copy}.cubin", generator.renamed(cubin.read_bytes(), file, copy, 3))
            for file, cubin in enumerate(cubins) for copy in range(3)])
