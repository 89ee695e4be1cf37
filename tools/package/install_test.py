"""Uses the installed package as a user would, from a folder far from the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

APP_OUTPUT = "3 words, 2 oaks\nMemory space statistics for 'program'"
SMALL_PROGRAM = """
#include "runtime/memory/arena.h"
extern "C" int Use(int offset) {
  coppice::UniqueArena arena = coppice::MakeArena("user");
  static_cast<volatile char*>(arena->Allocate(32))[offset] = 1;
  return arena->Stats().in_use == 32 ? 0 : 3;
}
"""


class InstallTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.prefix = cls.folder / "my prefix"
        shutil.copytree("tools/package/tree", cls.prefix)
        shutil.copytree("docs/consumer", cls.folder / "consumer")
        cls.env = {**os.environ, "PKG_CONFIG_PATH": str(cls.prefix / "lib/pkgconfig")}

    def run_command(self, *command, status=0):
        result = subprocess.run(command, cwd=self.folder, env=self.env, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.assertEqual(result.returncode, status, f"{command}\n{result.stdout}")
        return result.stdout

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return name

    def build(self, command, package="coppice"):
        flags = self.run_command("pkg-config", "--static", "--cflags", "--libs", package)
        self.run_command(*command.split(), "-Wall", "-Wextra", "-Werror", *shlex.split(flags))

    def build_with_cmake(self, source, build):
        self.run_command("cmake", "-S", source, "-B", build, f"-DCMAKE_PREFIX_PATH={self.prefix}")
        self.run_command("cmake", "--build", build)

    def test_gcc_with_pkg_config(self):
        self.build("g++ -std=c++20 consumer/app.cc -o app")
        self.assertIn(APP_OUTPUT, self.run_command("./app"))

    def test_cmake(self):
        self.build_with_cmake("consumer", "cmake")
        self.assertIn(APP_OUTPUT, self.run_command("cmake/app"))

    def build_with_every_header_in(self, folder, compiler):
        include = self.prefix / "include"
        headers = [path.relative_to(include) for path in (include / folder).rglob("*.h")]
        public = [path for path in headers if "internal" not in path.parts]
        self.assertIn(Path("runtime/memory/adapters/llvm_allocator.h"), public)
        self.write("all.h", "".join(f'#include "{path}"\n' for path in public))
        llvm = self.run_command("llvm-config", "--includedir").strip()
        self.build(f"{compiler} -fno-exceptions -fno-rtti -include all.h consumer/app.cc "
                   f"-isystem {llvm} -DLLVM_DISABLE_ABI_BREAKING_CHECKS_ENFORCING -o whole_app")
        self.assertIn(APP_OUTPUT, self.run_command("./whole_app"))

    def test_clang_takes_every_public_header_without_exceptions_or_rtti(self):
        self.build_with_every_header_in("runtime", "clang++ -std=c++20")

    def test_the_arenas_and_adapters_are_cxx17(self):
        for compiler in ("g++", "clang++"):
            self.build_with_every_header_in("runtime/memory", compiler + " -std=c++17 -pedantic")

    def test_an_arena_ptr_may_point_to_an_incomplete_type(self):
        self.write("facade.cc", """
            #include "runtime/memory/adapters/arena_ptr.h"
            struct Facade { Facade(); ~Facade(); coppice::ArenaPtr<struct Hidden> hidden; };
            int main() {}""")
        for compiler in ("g++", "clang++"):
            self.build(compiler + " -std=c++17 facade.cc -o facade")

    def test_c(self):
        shutil.copy("runtime/memory/adapters/c_api_test.c", self.folder)
        self.build("gcc c_api_test.c -o c_app")
        self.run_command("./c_app")
        self.assertNotIn("absl", self.run_command("ldd", "c_app"))

    def test_a_static_program_with_all_of_glibcs_malloc_interface(self):
        self.write("static.c", """
            #include <malloc.h>
            int main(void) {
              void* volatile block = malloc(1 << 20);
              malloc_stats();
              malloc_info(0, stdout);
              return !block || !mallopt(M_ARENA_MAX, 1) || mallinfo2().uordblks < 1 << 20;
            }""")
        self.build("gcc -static static.c -o static_app", "coppice-malloc")
        self.assertIn("<malloc version", self.run_command("./static_app"))

    def test_in_a_shared_library_that_is_loaded_late(self):
        self.write("plugin.cc", SMALL_PROGRAM)
        self.build("g++ -std=c++20 -fPIC -shared -Wl,-z,defs plugin.cc -o plugin.so")
        self.run_command("python3", "-c", "import ctypes; exit(ctypes.CDLL('./plugin.so').Use(0))")

    def test_a_plugin_shares_the_heap_of_a_program_that_exports_it(self):
        self.write("guest.cc", """
            #include "runtime/memory/context.h"
            extern "C" void* Swap(void* old) {
              coppice::Free(old);
              return coppice::Allocate(24);
            }""")
        self.write("host.cc", """
            #include <dlfcn.h>
            #include "runtime/memory/context.h"
            int main() {
              coppice::UniqueArena arena = coppice::MakeArena("host");
              coppice::ArenaScope scope(arena.get());
              auto swap = (void* (*)(void*))dlsym(dlopen("./guest.so", RTLD_NOW), "Swap");
              swap(arena->Allocate(100));
              return arena->Stats().in_use != 24;
            }""")
        self.build("g++ -std=c++20 -fPIC -shared guest.cc -o guest.so")
        self.build("g++ -std=c++20 -rdynamic host.cc -o host")
        self.run_command("./host")

    def test_address_sanitizer_sees_inside_the_optimized_library(self):
        self.write("asan.cc", SMALL_PROGRAM + "int main(int n, char**) { return Use(30 + n); }")
        self.build("g++ -std=c++20 -fsanitize=address asan.cc -o asan_app")
        self.run_command("./asan_app")
        self.assertIn("AddressSanitizer", self.run_command("./asan_app", "overflow", status=1))

    def test_thread_sanitizer_reports_only_the_programs_own_races(self):
        shutil.copy("tools/package/threads_app.cc", self.folder)
        self.build("g++ -std=c++20 -fsanitize=thread threads_app.cc -o tsan_app")
        self.run_command("./tsan_app")
        self.assertIn("data race", self.run_command("./tsan_app", "race", status=66))

    def test_the_offset_arena_and_the_reports(self):
        self.write("report.cc", """
            #include <cstdio>
            #include "runtime/memory/report/json_report.h"
            #include "runtime/offset/offset_arena.h"
            int main() {
              std::puts(coppice::JsonReport(coppice::TakeSnapshot()).c_str());
              return coppice::OffsetArena::OpenFile("no such file").ok();
            }""")
        self.build("g++ -std=c++20 report.cc -o report_app", "coppice-report")
        self.assertIn('"format":"coppice-memory-report"', self.run_command("./report_app"))

    def test_toylink_links_as_a_compilers_ld(self):
        shutil.copy("testdata/toylink/hello.c", self.folder)
        (self.folder / "linker").mkdir()
        (self.folder / "linker/ld").symlink_to(self.prefix / "bin/toylink")
        report = self.run_command("musl-gcc", "-static", "-B", "linker", "hello.c", "-o", "hello",
                                  "-Wl,--memory-stats")
        self.assertIn("Memory space statistics for 'memory space'", report)
        self.assertIn("hello 42", self.run_command("./hello"))

    def test_malloc_linked_through_pkg_config_and_cmake(self):
        self.write("owned.cc", """
            #include "runtime/memory/arena.h"
            int main() { return coppice::OwnerOf(new int) == nullptr; }""")
        self.build("g++ -std=c++20 owned.cc -o owned", "coppice-malloc")
        self.run_command("./owned")
        self.write("CMakeLists.txt", """
            cmake_minimum_required(VERSION 3.16)
            project(owned CXX)
            find_package(coppice REQUIRED)
            add_executable(owned owned.cc)
            target_link_libraries(owned coppice::malloc coppice::report)""")
        self.build_with_cmake(".", "cmake_owned")
        self.run_command("cmake_owned/owned")

    def test_malloc_preloaded(self):
        (self.folder / "lib").symlink_to(self.prefix / "lib")  # LD_PRELOAD cannot take a space.
        output = self.run_command("env", "LD_PRELOAD=lib/libcoppice_malloc.so", "COPPICE_STATS=1",
                                  "python3", "-c", "pass")
        self.assertIn("Memory space statistics", output)

    def test_nothing_brings_an_llvm_that_could_clash_with_the_programs(self):
        self.assertNotIn("LLVM", self.run_command("pkg-config", "--static", "--libs",
                                                  "coppice-report", "coppice-malloc"))
        self.assertNotIn("llvm::", self.run_command("nm", "-C", *self.prefix.glob("lib/*.a")))

    def test_the_command_that_mirrors_a_cuda_toolkit_is_installed(self):
        self.assertIn("Usage", self.run_command(self.prefix / "bin/toylink-cuda-mirror", "--help"))

    def test_there_is_one_version(self):
        version = self.run_command("pkg-config", "--modversion", "coppice").strip()
        header = (self.prefix / "include/runtime/version.h").read_text()
        self.assertEqual(".".join(re.findall(r"VERSION_\w+ (\d+)", header)), version)
        self.assertIn(f'name = "coppice",\n    version = "{version}"',
                      Path("MODULE.bazel").read_text())
