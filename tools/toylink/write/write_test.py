import os
import resource
import signal
import stat
import subprocess

from tools.toylink.testing.harness import TOYLINK, LinkTest, function, jump


class WriteTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("main.o", function("main", 3))

    def test_no_room_for_the_output(self):
        def limit_file_size():
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        self.assertIn("cannot write out: File too large",
                      self.refusal("main.o", preexec_fn=limit_file_size))

    def test_standard_output_that_cannot_be_written(self):
        with open(os.devnull) as read_only:
            result = subprocess.run([TOYLINK, "--help"], stdout=read_only, stderr=subprocess.PIPE)
        self.assertEqual(result.returncode, 1)
        self.assertIn(b"cannot write to standard output", result.stderr)

    def test_a_listing_or_report_that_cannot_be_written_spares_the_output(self):
        def fill_standard_output():
            os.dup2(os.open("/dev/full", os.O_WRONLY), 1)
        for flag in ("-M", "-t"):
            self.assertIn("cannot write to standard output: No space left",
                          self.refusal("main.o", flag, preexec_fn=fill_standard_output))
        for flag in ("-Map", "--time-trace"):
            self.assertIn("No space left", self.refusal("main.o", f"{flag}=/dev/full"))

    def test_memory_limit(self):
        self.assertIn("--memory-limit of 65536", self.refusal("main.o", "--memory-limit=64K"))
        self.assertEqual(self.status("main.o", "--memory-limit=1G"), 3)

    def test_paths_that_cannot_be_written(self):
        self.assertIn("cannot create no/out", self.refusal("main.o", "-o", "no/out"))
        self.assertIn("bin: it is a directory", self.refusal("main.o", "-o", "bin"))
        for flag in ("-Map", "--time-trace", "--memory-report"):
            self.assertIn("no/file.json", self.refusal("main.o", f"{flag}=no/file.json"))

    def test_an_interrupt_leaves_nothing(self):
        def heed_interrupts():
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        # The map is written just before the output is replaced, and a full pipe holds it there.
        self.assemble("big.o", "".join(f".globl s{n}; s{n}:\n" for n in range(20000)))
        self.write("out", "earlier")
        before = sorted(self.folder.iterdir())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
            with subprocess.Popen([TOYLINK, "-o", "out", "start.o", "main.o", "big.o", "-M"],
                                  cwd=self.folder, stdout=subprocess.PIPE,
                                  preexec_fn=heed_interrupts) as linker:
                linker.stdout.read(1)
                linker.send_signal(number)
                self.assertEqual(linker.wait(), -number)
            self.assertEqual((self.read(), sorted(self.folder.iterdir())), (b"earlier", before))

    def test_a_device_stays_a_device(self):
        device = self.folder / "null"
        try:
            os.mknod(device, stat.S_IFCHR | 0o666, os.makedev(1, 3))
            device.write_bytes(b"")
        except PermissionError:
            self.skipTest("cannot make a device here")
        self.link("main.o", "-o", "null")
        self.assertTrue(device.is_char_device())

    def test_a_pipe_gets_the_same_bytes(self):
        self.link("main.o", "--build-id")
        os.mkfifo(self.folder / "pipe")
        with subprocess.Popen(["cat", "pipe"], cwd=self.folder, stdout=subprocess.PIPE) as reader:
            self.link("main.o", "--build-id", "-o", "pipe")
            self.assertEqual(reader.stdout.read(), self.read())
        self.assertTrue((self.folder / "pipe").is_fifo())

    def test_relinking_a_running_program(self):
        self.link(self.assemble("wait.o", ".globl main; main: xor %eax, %eax; xor %edi, %edi\n"
                                "lea -8(%rsp), %rsi; mov $1, %edx; syscall; mov $9, %eax; ret"))
        with subprocess.Popen([self.folder / "out"], stdin=subprocess.PIPE) as running:
            self.assertEqual(self.status("main.o"), 3)
        self.assertEqual(running.returncode, 9)

    def test_map(self):
        library = self.archive("lib.a", self.assemble("f.o", function("_Z1fv", 0)))
        self.link(self.assemble("use.o", jump("main", "_Z1fv")), library, "-Map=map")
        text = self.read("map").decode()
        self.assertIn("lib.a(f.o)  f()", text)
        self.assertEqual(self.link("use.o", library, "-t").stdout, "start.o\nuse.o\nlib.a(f.o)\n")
        self.assertRegex(text, rf"lib.a\(f.o\):\(.text\)\n{self.symbols()['_Z1fv']:016x} .* f\(\)")

    def test_dependency_file(self):
        self.archive("libt.a", self.assemble("f.o", function("f", 0)), mode="rcsT")
        self.write("my $dir/#1.o", self.read("main.o"))
        self.link(self.write("s", 'INPUT("my $dir/#1.o")'), "-L.", "-lt", "-lt", "-uf",
                  "--dependency-file=d")
        paths = ["start.o", "s", r"my\ $$dir/\#1.o", "./libt.a", "./f.o"]
        self.assertEqual(self.read("d").decode(), " \\\n  ".join(["out:", *paths]) + "\n"
                         + "".join(f"\n{path}:\n" for path in paths))

    def test_closed_standard_streams_reach_neither_output_nor_inputs(self):
        def close_streams():
            os.closerange(0, 3)
        # Large enough to stay open, so that each gets the number of a stream.
        inputs = [self.assemble(f"{n}.o", ".data; .skip 9999") for n in range(3)]
        before = [self.read(name) for name in inputs]
        self.link("main.o")
        command = [TOYLINK, "--threads=1", "start.o", "main.o"]
        self.run_tool(*command, "--stat=phase-wise", "-o", "again", preexec_fn=close_streams)
        self.assertEqual(self.read("again"), self.read())
        for flag in ("-M", "-Map=/dev/fd/1"):
            for more in ([], inputs):
                result = self.attempt(*command, *more, flag, preexec_fn=close_streams)
                self.assertEqual(result.returncode, 1)
        self.assertEqual([self.read(name) for name in inputs], before)
