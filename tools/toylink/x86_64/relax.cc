#include "tools/toylink/x86_64/relax.h"

#include <algorithm>
#include <string_view>

namespace coppice::toylink::x86_64 {
namespace {

using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)

constexpr std::string_view kLeaRdi = "\x48\x8d\x3d";  // lea x(%rip), %rdi
constexpr std::string_view kLoadThreadPointer =
    "\x64\x48\x8b\x04\x25\0\0\0\0"sv;                   // mov %fs:0, %rax
constexpr std::string_view kAddToRax = "\x48\x8d\x80";  // lea x(%rax), %rax

// `offset` may have wrapped below zero.
bool Matches(Bytes code, size_t offset, std::string_view expected) {
  return Fits(offset, expected.size(), code.size()) &&
         AsText(code.subspan(offset)).starts_with(expected);
}

bool IsRipRelative(uint8_t modrm) { return (modrm & 0xc7) == 0x05; }

size_t Put(MutableBytes code, size_t offset, std::string_view bytes) {
  std::ranges::copy(AsBytes(bytes), code.begin() + offset);
  return offset + bytes.size();
}

// Operand-size prefixes make one long no-op of a short one.
void PutNops(MutableBytes code, size_t begin, size_t end) {
  for (size_t i = begin; i < end; ++i) code[i] = (end - i) % 4 == 1 ? 0x90 : 0x66;
}

// Where the call to __tls_get_addr that follows a lea's operand ends, if it is one of the known
// forms.
std::optional<size_t> EndOfCall(Bytes code, size_t operand, size_t call_operand) {
  const size_t start = operand + 4;
  // The direct and the -fno-plt call, with and without the padding of general-dynamic code.
  for (const std::string_view opcode :
       {"\xe8"sv, "\xff\x15"sv, "\x66\x66\x48\xe8"sv, "\x66\x48\xff\x15"sv}) {
    if (call_operand == start + opcode.size() && Matches(code, start, opcode) &&
        Fits(call_operand, 4, code.size())) {
      return call_operand + 4;
    }
  }
  // The large model: movabs $offset, %rax; add %reg, %rax; call *%rax.
  if (call_operand == start + 2 && Matches(code, start, "\x48\xb8") &&
      Matches(code, start + 13, "\xff\xd0"))
    return start + 15;
  return std::nullopt;
}

}  // namespace

bool IsMove(Bytes code, size_t operand) {
  return Matches(code, operand - 2, "\x8b") && IsRipRelative(code[operand - 1]);
}

bool IsBranch(Bytes code, size_t operand) {
  return Matches(code, operand - 1, "\xe8") || Matches(code, operand - 1, "\xe9") ||
         (Matches(code, operand - 2, "\x0f") && (code[operand - 1] & 0xf0) == 0x80);
}

bool RelaxGotLoad(MutableBytes code, size_t operand) {
  if (IsMove(code, operand)) {
    code[operand - 2] = 0x8d;
  } else if (Matches(code, operand - 2, "\xff\x15")) {
    Put(code, operand - 2, "\x67\xe8");  // addr32 call
  } else if (Matches(code, operand - 2, "\xff\x25")) {
    Put(code, operand - 2, "\x90\xe9");  // nop; jmp
  } else {
    return false;
  }
  return true;
}

bool RelaxThreadOffsetLoad(MutableBytes code, size_t operand) {
  if (operand < 3) return false;
  uint8_t& rex = code[operand - 3];
  uint8_t& opcode = code[operand - 2];
  uint8_t& modrm = code[operand - 1];
  const bool known = opcode == 0x8b || opcode == 0x8d || opcode == 0x03;
  if (!known || (rex != 0x48 && rex != 0x4c) || !IsRipRelative(modrm)) return false;
  // The register moves from ModRM's reg field to its r/m field, and its high bit from REX.R to
  // REX.B.
  rex = rex == 0x4c ? 0x49 : 0x48;
  opcode = opcode == 0x03 ? 0x81 : 0xc7;
  modrm = 0xc0 | (modrm >> 3);
  return true;
}

bool RelaxDescriptorCall(MutableBytes code, size_t offset) {
  if (!Matches(code, offset, "\xff\x10")) return false;
  PutNops(code, offset, offset + 2);
  return true;
}

std::optional<size_t> RelaxGeneralDynamic(MutableBytes code, size_t operand, size_t call_operand) {
  const std::optional<size_t> end = EndOfCall(code, operand, call_operand);
  if (!end || !Matches(code, operand - 3, kLeaRdi)) return std::nullopt;
  const bool padded = *end == operand + 12;
  if (padded ? !Matches(code, operand - 4, "\x66") : *end < operand + 12) return std::nullopt;
  const size_t offset = Put(code, Put(code, operand - 3 - padded, kLoadThreadPointer), kAddToRax);
  PutNops(code, offset + 4, *end);
  return offset;
}

bool RelaxLocalDynamic(MutableBytes code, size_t operand, size_t call_operand) {
  const std::optional<size_t> end = EndOfCall(code, operand, call_operand);
  if (!end || !Matches(code, operand - 3, kLeaRdi)) return false;
  PutNops(code, Put(code, operand - 3, kLoadThreadPointer), *end);
  return true;
}

}  // namespace coppice::toylink::x86_64
