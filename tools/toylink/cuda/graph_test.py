"""What follows from the call graph, on made-up programs."""

import random
import struct

from tools.toylink.cuda.testing import cubin as elf
from tools.toylink.cuda.testing.case import CubinTest
from tools.toylink.cuda.testing.synthetic import Function

UNBOUNDED = 0xffffffff


def kernel(name, *calls, **more):
    return Function(name, calls, kernel=True, **more)


def barriers(count):
    return struct.pack("<BBH", 2, elf.BARRIERS, count)


def shared_offsets(out, function):
    code = out.bytes_of(out.symbol_named[function.name])
    return [struct.unpack_from("<I", code, 16 * i + 4)[0] for i in range(len(function.shared))]


class GraphTest(CubinTest):
    def link_functions(self, *functions, per_file=10000):
        return self.link(*(self.cubin(f"{start}.cubin", *functions[start:start + per_file])
                           for start in range(0, len(functions), per_file)))

    def test_a_chain_and_a_cycle_100000_deep(self):
        depth = 100000
        chain = [Function(f"f{i}", [f"f{i + 1}"], frame=8) for i in range(depth)]
        last = Function(f"f{depth}", registers=99, attributes=barriers(5))
        out = self.link_functions(*chain, kernel("k", "f0"), kernel("other"), last)
        self.assertEqual(out.by_function(elf.STACK), {"k": 8 * depth, "other": 0})
        self.assertEqual(out.by_function(elf.REGISTERS)["k"], 99)
        self.assertEqual(out.attributes_of("k")[elf.BARRIERS], (5,))
        self.assertEqual(out.symbol_named[last.name].section.name, ".text." + last.name)

        last.calls = ["f0"]
        self.cubin(f"{depth}.cubin", kernel("k", "f0"), last)
        inputs = [self.folder / f"{start}.cubin" for start in range(0, depth + 1, 10000)]
        self.assertEqual(self.attempt(*inputs), 0, self.messages)
        self.assertIn("kernel k may recurse", self.messages)

    def test_an_indirect_call_reaches_the_functions_of_its_prototype(self):
        out = self.link_functions(kernel("k", calls_through="#ii"),
                                  Function("same", taken_as="#ii", frame=16, registers=40),
                                  Function("other", taken_as="#il", frame=64, registers=80),
                                  Function("never_taken", frame=128))
        self.assertEqual(out.by_function(elf.STACK), {"k": 16})
        self.assertEqual(out.by_function(elf.REGISTERS), {"k": 40, "same": 40, "other": 80})

    def test_a_function_kept_only_for_its_address_loses_its_callees(self):
        taken = Function("taken", ["callee", "free"], taken_as="#ii")
        out = self.link_functions(kernel("k", calls_through="#il"), taken, Function("callee"))
        self.assertNotIn("callee", out.symbol_named)
        self.assertEqual([each.symbol.name
                          for each in out.relocations_in(out.symbol_named["taken"])], ["free"])
        out = self.link_functions(kernel("k", calls_through="#ii"), taken, Function("callee"))
        self.assertIn("callee", out.symbol_named)
        self.assert_refused("undefined symbol: callee", self.cubin("alone.cubin", taken))

    def test_a_count_of_zero_is_inherited_too(self):
        out = self.link_functions(kernel("k", "f"), kernel("other", attributes=barriers(1)),
                                  Function("f", attributes=b"\3\x38\0\0"))
        self.assertEqual(out.attributes_of("k"), {0x38: (0,)})
        self.assertNotIn(0x38, out.attributes_of("other"))

    def test_the_weak_copy_with_fewest_registers_wins_unless_one_is_strong(self):
        copies = [self.cubin(f"{count}.cubin", Function("f", binding=elf.WEAK, registers=count))
                  for count in (50, 30, 40)]
        caller = self.cubin("k.cubin", kernel("k", "f"))
        self.assertEqual(self.link(caller, *copies).by_function(elf.REGISTERS)["k"], 30)
        strong = self.cubin("strong.cubin", Function("f", registers=60))
        self.assertEqual(self.link(caller, *copies, strong).by_function(elf.REGISTERS)["k"], 60)

    def test_kernels_agree_on_where_a_functions_dynamic_memory_starts(self):
        user = Function("user", shared=[("rest", 0, 16)])
        out = self.link_functions(kernel("small", "user", shared=[("a", 4, 4)]),
                                  kernel("large", "user", shared=[("b", 100, 4)]),
                                  kernel("apart", shared=[("c", 20, 4), ("rest", 0, 16)]), user)
        self.assertEqual(shared_offsets(out, user), [112])
        self.assertEqual([out.section_named[".nv.shared." + name].size
                          for name in ("small", "large", "apart")], [112, 112, 32])

    def test_random_programs_against_a_model(self):
        for seed in range(40):
            with self.subTest(seed=seed):
                self.check_against_model(self.random_program(random.Random(seed)))

    @staticmethod
    def random_program(rng):
        variables = [(f"v{i}", rng.randrange(1, 200), 1 << rng.randrange(6)) for i in range(12)]
        functions = {}
        for i in range(30):
            # The first six are kernels. Most calls go forward.
            first = 6 if rng.random() < 0.05 else max(i + 1, 6)
            calls = [f"f{rng.randrange(first, 30)}" for _ in range(rng.randrange(3)) if first < 30]
            functions[f"f{i}"] = Function(
                f"f{i}", calls, kernel=i < 6, frame=8 * rng.randrange(9),
                registers=rng.randrange(16, 200), attributes=barriers(rng.randrange(1, 17)),
                shared=rng.sample(variables, rng.randrange(3)))
        return functions

    def check_against_model(self, functions):
        def walk(path, reached):
            reached.add(path[-1])
            depths = [UNBOUNDED if callee in path else walk(path + [callee], reached)
                      for callee in functions[path[-1]].calls]
            return min(UNBOUNDED, functions[path[-1]].frame + max(depths, default=0))

        out = self.link_functions(*functions.values(), per_file=11)
        live = set()
        for name in (name for name in functions if functions[name].kernel):
            names = set()
            self.assertEqual(out.by_function(elf.STACK)[name], walk([name], names))
            live |= names
            reached = [functions[each] for each in names]
            self.assertEqual(out.by_function(elf.REGISTERS)[name],
                             max(each.registers for each in reached))
            self.assertEqual(out.attributes_of(name)[elf.BARRIERS],
                             (max(each.attributes[2] for each in reached),))
            places = {place for each in reached
                      for place in zip(shared_offsets(out, each), each.shared)}
            self.assertEqual(len(places), len({variable for _, variable in places}))
            end = 0
            for offset, (_, size, alignment) in sorted(places):
                self.assertGreaterEqual(offset, end)
                self.assertEqual(offset % alignment, 0)
                end = offset + size
            section = out.section_named.get(".nv.shared." + name)
            self.assertEqual(section.size if section else 0, end)
        self.assertEqual({each.name for each in out.symbols if each.type == elf.FUNCTION}, live)
