"""Whole programs, linked as their builds would link them."""

import json
import os
import re
import unittest
from pathlib import Path

from tools.toylink.testing.driver import static_arguments
from tools.toylink.testing.harness import SAMPLES, TOYLINK, LinkTest
from tools.toylink.testing.heap_share import heap_bytes

FREESTANDING = [str(SAMPLES / name) for name in ("start.o", "main.o", "name.o")]
THREADS_OBJECT = str(SAMPLES / "threads.o")
HELLO = "hello 42 0.25\ngoodbye\n"
THREADS = "caught in worker\nworker ends\ncaught in main\n2.71828\nmain ends\n"
OWN_INPUTS = Path("tools/toylink/own_inputs.txt").read_text().split()
SANITIZED = any("-fsanitize" in argument for argument in OWN_INPUTS)
PHASES = ["init", "read", "merge", "layout", "relocate", "finalize", "write"]


class ProgramsTest(LinkTest):
    def test_freestanding(self):
        self.run_tool(TOYLINK, *FREESTANDING)
        self.assertEqual(self.run_tool("./a.out"), "Hello from a program that toylink linked!\n")

    def test_c_with_musl(self):
        self.assertEqual(self.output(str(SAMPLES / "hello.c"), driver="musl-gcc"), HELLO)

    def test_c_with_glibc(self):
        for driver in ("gcc", "clang"):
            self.assertEqual(self.output(str(SAMPLES / "hello.o"), driver=driver), HELLO)
            self.run_tool("strip", "out")
            self.assertEqual(self.run_tool("./out"), HELLO)

    def test_cxx_with_exceptions_and_threads(self):
        for driver in ("g++", "clang++"):
            for flag in ("-Wl,--gc-sections", "-Wl,--no-gc-sections"):
                self.assertEqual(self.output(THREADS_OBJECT, flag, driver=driver), THREADS)

    def test_cxx_as_a_static_pie(self):
        for driver, flag in (("g++", "-Wl,-z,pack-relative-relocs"),
                             ("clang++", "-Wl,--gc-sections")):
            self.assertEqual(self.output(THREADS_OBJECT, flag, driver=driver, mode="-static-pie"),
                             THREADS)

    def test_a_driver_that_wants_dynamic_linking_is_told(self):
        for flags in ([], ["-no-pie"]):
            result = self.attempt("gcc", "-B", "bin", *flags, str(SAMPLES / "hello.o"))
            self.assertRegex(result.stderr, "dynamic linking.* not supported; link with -static")

    def test_checked_arenas_find_no_mistake_and_change_nothing(self):
        outputs = set()
        for checks in ("hardened", "debug"):
            self.run_tool("g++", "-static", "-B", "bin", THREADS_OBJECT, "-gz", "-o", "out",
                          "-Wl,--gc-sections,--threads=3,-Map=map,--memory-report=m.json",
                          env={**os.environ, "COPPICE_CHECKS": checks})
            arenas = json.loads(self.read("m.json"))["arenas"]
            self.assertEqual({arena["checks"] for arena in arenas}, {checks})
            outputs.add(self.read())
        self.assertEqual(self.output(THREADS_OBJECT, "-gz", "-Wl,--gc-sections", driver="g++"),
                         THREADS)
        self.assertEqual(outputs, {self.read()})

    @unittest.skipIf(SANITIZED, "a sanitizer has its own malloc")
    def test_the_heap_is_in_the_arenas(self):
        inputs = static_arguments("g++", THREADS_OBJECT)
        heap = heap_bytes([TOYLINK + "_dynamic", *inputs, "-o", str(self.folder / "out")])
        self.assertGreater(heap.arena_total, 19 * heap.malloc_total)
        self.assertGreater(heap.arena_peak, 19 * heap.malloc_peak)

    @unittest.skipIf(SANITIZED, "a sanitizer's runtime cannot be linked statically")
    def test_toylink_links_itself_to_the_same_bytes(self):
        arguments = [each if each.startswith("-") else os.path.abspath(each) for each in OWN_INPUTS]
        for generation in ("first", "second"):
            self.run_tool("g++", "-static", "-B", "bin", "-o", generation, *arguments)
            (self.folder / "bin/ld").unlink()
            (self.folder / "bin/ld").symlink_to(self.folder / generation)
        self.assertEqual(self.read("first"), self.read("second"))
        self.assertNotIn(".got.plt", self.sections("second"), "another linker made this")

    def report(self, *flags):
        result = self.attempt(TOYLINK, *FREESTANDING, *flags)
        self.assertEqual((result.returncode, result.stdout), (0, ""), result.stderr)
        return result.stderr

    def test_memory_stats(self):
        text = self.report("--memory-stats")
        for name in ("option parser", "memory space", "elfw memory space", "OCG mem space"):
            self.assertIn(f"Memory space statistics for '{name}'", text)
        self.assertNotIn("scratch", text)
        self.assertNotIn("@@", text)
        self.assertIn("@@", self.report("--memory-stats=2"))
        self.assertIn("available= 0x", self.report("--memory-stats=0"))

    def test_phase_wise_report(self):
        text = self.report("--stat=phase-wise")
        self.assertEqual(re.findall(r"^(\w+) +:: +\[Total", text, re.M), PHASES)
        self.assertEqual(re.findall(r"^(\w+) +[\d.]+ ms$", text, re.M), PHASES)
        self.assertIn("[Pool Consumption = ", text)

    def test_report_files(self):
        self.report("--memory-report=m.json", "--memory-report=m.html", "--time-trace=t.json")
        self.assertIn("elfw memory space", json.dumps(json.loads(self.read("m.json"))))
        self.assertIn(b"elfw memory space", self.read("m.html"))
        names = {event["name"] for event in json.loads(self.read("t.json"))["traceEvents"]}
        self.assertLessEqual(set(PHASES), names)
