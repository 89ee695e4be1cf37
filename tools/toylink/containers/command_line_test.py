"""nvlink's command line, and the command that puts toylink where nvcc looks for nvlink."""

import shutil
import subprocess

from tools.toylink.cuda.testing.case import MIRROR, USE_NVLINK, StandInTest, sample
from tools.toylink.cuda.testing.synthetic import Function
from tools.toylink.testing.harness import TOYLINK


class CommandLineTest(StandInTest):
    def setUp(self):
        super().setUp()
        self.object = self.module("a", Function("k", ["f"], kernel=True))
        self.archive("libf.a", self.module("f", Function("f")))

    def run_linker(self, *arguments):
        return subprocess.run([self.linker, *arguments], cwd=self.folder, capture_output=True,
                              text=True)

    def test_every_spelling_gives_the_same_cubin(self):
        expected = self.link("-arch=sm_80", "a.o", "libf.a").image
        self.write("my options", b'\xef\xbb\xbf--arch sm_80\r\n"a.o" -optf more\r\n')
        self.write("more", b"libf.a")
        for line in ("-m64 --arch=sm_80 --register-link-binaries=r.c -L. -cpu-arch=X86_64 a.o "
                     "--shared -lf -lcudadevrt -lrt --host-ccbin gcc -report-arch",
                     "-arch sm_80 --machine 64 a.o --library-path=none,. --library m,f",
                     "--threads=3 -arch=sm_80 a.o -L . -l f"):
            self.assertEqual(self.link(*line.split()).image, expected, line)
        for words in ["-optf", "my options"], ["--options-file=my options"]:
            self.assertEqual(self.link(*words).image, expected)

    def test_mistakes(self):
        self.write("loop", b"-optf loop")
        for line, cause in (("a.o", "no GPU is named"), ("-arch=sm_80 --what", "unknown option"),
                            ("-arch=sm_80 -m32", "64 bits"), ("-g=1", "-g takes no value"),
                            ("-optf loop", "loop: options files nest"),
                            ("-optf missing", "cannot open missing")):
            self.assert_refused(cause, *line.split())
        self.assertIn("no output is named", self.run_linker("-arch=sm_80", "a.o").stderr)
        self.assertIn("-L needs a value", self.run_linker("-L").stderr)

    def test_links_that_only_nvidias_nvlink_can_do(self):
        for flags in ["-arch=sm_100"], ["-arch=sm_120a"], ["-dlto", "-nvvmpath=x"], ["-r"]:
            self.assert_refused(USE_NVLINK, "-arch=sm_80", "--register-link-binaries=r.c", *flags,
                                "a.o", "libf.a")

    def test_a_virtual_architecture_gives_only_the_register_file(self):
        before = set(self.folder.iterdir())
        result = self.run_linker("--arch=compute_80", "--register-link-binaries=modules.c", "a.o")
        self.assertEqual((result.returncode, self.registered()), (0, ["_a"]))
        self.assertEqual(set(self.folder.iterdir()) - before, {self.folder / "modules.c"})

    def test_warnings(self):
        self.link("-arch=sm_90", "a.o", "-report-arch")
        self.assertRegex(self.messages, r"warning: a.o: .* \(target: sm_90\)\n")
        for flags in ["-w"], ["-suppress-arch-warning", "-Werror"]:
            self.link("-arch=sm_90", "a.o", *flags)
            self.assertEqual(self.messages, "")
        self.assert_refused("error: a.o: has no device code", "-arch=sm_90", "a.o",
                            "--warning-as-error")

    def test_resource_usage(self):
        self.link("-arch=sm_80", "-v", *sample())
        self.assertRegex(self.messages, r"staged: used \d+ registers, used 4 barriers, \d+ stack, "
                         r"41 bytes smem")

    def test_help_and_version_say_what_this_is(self):
        for flag in "--help", "--version":
            result = self.run_linker(flag)
            self.assertEqual(result.returncode, 0)
            self.assertIn("toylink", result.stdout)


class MirrorTest(StandInTest):
    """The toolkit is made up: only the names of its files matter."""

    def setUp(self):
        super().setUp()
        self.toolkit, self.prefix = self.folder / "my cuda", self.folder / "my prefix"
        for folder in self.toolkit / "bin", self.toolkit / "include", self.prefix:
            folder.mkdir(parents=True)
        for name in "nvcc", "nvcc.profile", "nvlink":
            (self.toolkit / "bin" / name).touch(0o755)
        shutil.copy(MIRROR, self.prefix)
        (self.prefix / "toylink").symlink_to(TOYLINK)

    def mirror(self, folder, nvcc="my cuda/bin/nvcc", status=0):
        before = sorted(self.toolkit.rglob("*"))
        result = subprocess.run([self.prefix / MIRROR.name, folder, nvcc], cwd=self.folder,
                                capture_output=True, text=True)
        self.assertEqual(result.returncode, status, result.stderr)
        self.assertEqual(sorted(self.toolkit.rglob("*")), before)
        self.assertFalse(any(path.is_symlink() for path in before))
        return result.stderr

    def test_only_nvlink_is_replaced_and_a_mirror_can_be_made_again(self):
        mirror = self.folder / "new/my mirror"
        for nvcc in "my cuda/bin/nvcc", "new/my mirror/bin/nvcc":
            self.mirror("new/my mirror", nvcc)
            for name in "include", "bin/nvcc", "bin/nvcc.profile":
                self.assertTrue((mirror / name).samefile(self.toolkit / name), name)
            self.assertTrue((mirror / "bin/nvlink").samefile(TOYLINK))

    def test_nothing_of_the_users_is_replaced(self):
        for folder in "my cuda", "my cuda/bin/inner":
            self.assertIn("inside the toolkit", self.mirror(folder, status=1))
        self.assertIn("is not a folder", self.mirror("nvlink", status=1))
        self.mirror("mirror")
        self.write("mirror/bin/mine", b"mine")
        self.assertIn("is not a mirror", self.mirror("mirror", status=1))
        self.assertEqual((self.folder / "mirror/bin/mine").read_bytes(), b"mine")
        self.assertTrue((self.folder / "mirror/bin/nvcc").exists())

    def test_nvcc_must_be_in_a_toolkit(self):
        self.assertIn("cannot find missing", self.mirror("mirror", "missing", status=1))
        self.assertIn("nvcc.profile", self.mirror("mirror", "./nvlink", status=1))
        self.assertFalse((self.folder / "mirror").exists())
