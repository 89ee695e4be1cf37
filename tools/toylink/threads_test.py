"""Links that keep every thread busy in every phase. CI runs this under ThreadSanitizer too."""

from tools.toylink.testing.driver import static_arguments
from tools.toylink.testing.harness import SAMPLES, TOYLINK, LinkTest


class ThreadsTest(LinkTest):
    def test_threads_never_change_the_output(self):
        arguments = static_arguments("g++", str(SAMPLES / "threads.o"))
        pie = static_arguments("g++", str(SAMPLES / "threads.o"), mode="-static-pie")
        for words in ([*arguments, "--compress-debug-sections=zlib"],
                      [*pie, "--gc-sections", "-q", "-zpack-relative-relocs"]):
            outputs = set()
            for threads in (1, 2, 3, 8, 32):
                self.run_tool(TOYLINK, *words, f"--threads={threads}")
                outputs.add(self.read("a.out"))
            self.assertEqual(len(outputs), 1)
            self.assertIn("caught in worker", self.run_tool("./a.out"))

    def test_threads_never_change_the_errors(self):
        damaged = [self.write(f"cut{n}.o", self.read("start.o")[:99]) for n in range(30)]
        self.assertEqual(len({self.refusal(*damaged, f"--threads={n}") for n in (1, 2, 8)}), 1)
