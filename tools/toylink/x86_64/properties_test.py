import re

from tools.toylink.testing.harness import START, TOYLINK, LinkTest, function

FEATURES, ISA_NEEDED = 0xc0000002, 0xc0008002
IBT, SHSTK = 1, 2


def note(kind: int, bits: int) -> str:
    return (f'\n.section .note.gnu.property,"a",@note; .balign 8; .long 4, 16, 5; .asciz "GNU"\n'
            f".long {kind}, 4, {bits}, 0\n")


class PropertiesTest(LinkTest):
    def setUp(self):
        super().setUp()
        self.assemble("start.o", START + note(FEATURES, IBT | SHSTK))
        self.assemble("both.o", function("main", 0) + note(FEATURES, IBT | SHSTK))
        self.assemble("ibt.o", note(FEATURES, IBT) + note(ISA_NEEDED, 2))
        self.assemble("plain.o", "")

    def properties(self, *arguments, linker=TOYLINK):
        self.run_tool(linker, "-o", "out", "start.o", "both.o", *arguments)
        return re.findall(r"x86 (?:feature|ISA needed): .*", self.run_tool("readelf", "-n", "out"))

    def test_properties_combine_as_in_gnu_ld(self):
        self.assertEqual(self.properties(), ["x86 feature: IBT, SHSTK"])
        self.assertIn(("GNU_PROPERTY", "R"), self.segments())
        for words in ("ibt.o", "plain.o", "ibt.o plain.o", "plain.o -z ibt", "ibt.o -z shstk",
                      "ibt.o -z x86-64-v3"):
            self.assertEqual(self.properties(*words.split()),
                             self.properties(*words.split(), linker="ld.bfd"), words)

    def test_raw_data_has_no_code_and_takes_no_feature_away(self):
        self.assertEqual(self.properties("-b", "binary", "plain.o"), ["x86 feature: IBT, SHSTK"])

    def test_cet_report(self):
        self.assertEqual(self.link("both.o", "-z", "cet-report=error").stderr, "")
        self.assertRegex(self.link("both.o", "ibt.o", "-z", "cet-report=warning").stderr,
                         r"^toylink: warning: ibt.o: missing SHSTK.*\n$")
        self.assertIn("plain.o: missing IBT",
                      self.refusal("both.o", "plain.o", "-zcet-report=error"))

    def test_a_damaged_note(self):
        size = self.sections("ibt.o")[".note.gnu.property"].offset + 4
        self.assertIn("cut short", self.refusal("both.o", self.patch("ibt.o", size, "I", 999)))
