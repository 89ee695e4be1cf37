#include "runtime/memory/internal/stacks/demangle.h"

#include <gtest/gtest.h>

#include <array>
#include <string>
#include <utility>

namespace coppice::internal {
namespace {

std::string Demangled(const std::string& symbol) {
  std::array<char, 100> name;
  Demangle(symbol, name);
  return name.data();
}

constexpr std::pair<const char*, const char*> kSymbols[] = {
    {"main", "main"},
    {"parse.part.0", "parse"},
    {"_ZL5Parsev.cold", "Parse()"},
    {"_Znam", "operator new[]()"},
    {"_ZNK2ns12_GLOBAL__N_14Node4NameB5cxx11Ev", "ns::(anonymous namespace)::Node::Name()"},
    {"_ZNSt6vectorIN2ns4NodeESaIS1_EED2Ev", "std::vector<>::~vector()"},
    {"_ZNSaIcEC1Ev", "std::allocator<>::allocator()"},
    {"_ZN3MapILN2ns4KindE12ELj4EA16_cPFvvEEixEi", "Map<>::operator[]()"},
    {"_ZZN4Pass3RunERKSsENKUliE0_clEi", "Pass::Run()::{lambda}::operator()()"},
    {"_ZZ4mainENKUlvE_clEv", "main::{lambda}::operator()()"},
    {"_ZSt6invokeIZ4mainEUlvE_JEEvOT_", "std::invoke<>()"},
    {"_ZThn16_N4Pass3RunEv", "Pass::Run()"},
    {"_ZNK4NodecvbEv", "Node::operator cast()"},
    {"_ZN4Node", "_ZN4Node"},
};

TEST(Demangle, GivesTheNameWithoutItsArguments) {
  for (const auto& [symbol, name] : kSymbols) EXPECT_EQ(Demangled(symbol), name);
}

TEST(Demangle, StaysWithinADamagedSymbolAndAShortBuffer) {
  for (const auto& [whole, name] : kSymbols) {
    for (std::string symbol = whole; !symbol.empty(); symbol.pop_back()) {
      EXPECT_NE(Demangled(symbol), "") << symbol;
    }
  }
  EXPECT_EQ(Demangled("_Z200" + std::string(200, 'x') + "v"), std::string(99, 'x'));
  for (const char opener : {'I', 'Z'}) {
    const std::string deep = "_ZZ1f" + std::string(1'000'000, opener);
    EXPECT_EQ(Demangled(deep), deep.substr(0, 99));
  }
}

}  // namespace
}  // namespace coppice::internal
