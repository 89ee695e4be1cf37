#include "runtime/memory/internal/stacks/unwind_tables.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <string_view>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/stacks/elf_file.h"

namespace coppice::internal {
namespace {

// DWARF's numbers for rbp, rsp and rip.
constexpr uint64_t kFramePointer = 6;
constexpr uint64_t kStackPointer = 7;
constexpr uint64_t kReturnAddress = 16;

enum Encoding : uint8_t {
  kUnsigned2 = 0x02,
  kUnsigned4 = 0x03,
  kSigned2 = 0x0a,
  kSigned4 = 0x0b,
  kFormatMask = 0x0f,
  kFromItself = 0x10,
  kFromHeader = 0x30,
  kOriginMask = 0x70,
};

enum Opcode : uint8_t {
  kNop = 0x00,
  kAdvance1 = 0x02,
  kAdvance2 = 0x03,
  kAdvance4 = 0x04,
  kOffsetExtended = 0x05,
  kRestoreExtended = 0x06,
  kUndefined = 0x07,
  kSameValue = 0x08,
  kInRegister = 0x09,
  kRememberState = 0x0a,
  kRestoreState = 0x0b,
  kDefineCfa = 0x0c,
  kDefineCfaRegister = 0x0d,
  kDefineCfaOffset = 0x0e,
  kDefineCfaExpression = 0x0f,
  kExpression = 0x10,
  kOffsetExtendedSigned = 0x11,
  kDefineCfaSigned = 0x12,
  kDefineCfaOffsetSigned = 0x13,
  kArgumentsSize = 0x2e,
  // These three have an operand in their low six bits.
  kAdvance = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
};

constexpr uint8_t kDereference = 0x06;
constexpr uint8_t kFirstRegisterPlusOffset = 0x70;

struct Reader {
  template <typename T>
  T Fixed() {
    T value;
    std::memcpy(&value, reinterpret_cast<const void*>(at), sizeof value);
    at += sizeof value;
    return value;
  }
  uint8_t Byte() { return Fixed<uint8_t>(); }

  uint64_t Unsigned() {
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
      const uint8_t byte = Byte();
      value |= uint64_t{byte & 0x7fu} << shift % 64;
      if (byte < 0x80) return value;
    }
  }
  int64_t Signed() {
    const uintptr_t start = at;
    const uint64_t value = Unsigned();
    const size_t unused = 64 - std::min<size_t>(7 * (at - start), 64);
    return static_cast<int64_t>(value << unused) >> unused;
  }

  uintptr_t Pointer(uint8_t encoding) {
    const uintptr_t origin = (encoding & kOriginMask) == kFromItself ? at : 0;
    switch (encoding & kFormatMask) {
      case kUnsigned2:
        return origin + Fixed<uint16_t>();
      case kUnsigned4:
        return origin + Fixed<uint32_t>();
      case kSigned2:
        return origin + Fixed<int16_t>();
      case kSigned4:
        return origin + Fixed<int32_t>();
      default:
        return origin + Fixed<uint64_t>();
    }
  }

  // Passes over `bytes`, and returns a reader of them.
  Reader Take(size_t bytes) {
    at += bytes;
    return {at - bytes, at};
  }
  Reader Record() { return Take(Fixed<uint32_t>()); }

  uintptr_t at;
  uintptr_t end = 0;
};

// A function's description (FDE), with the part that it shares with others (CIE).
struct Description {
  uintptr_t start = 0;
  size_t size = 0;
  uint64_t code_unit = 0;
  int64_t data_unit = 0;
  bool is_signal_frame = false;
  Reader shared_program{};
  Reader program{};
};

// Its size is 0 if the record is no FDE.
Description Describe(uintptr_t record) {
  Description description;
  Reader own = Reader{record}.Record();
  const uintptr_t link = own.at;
  const auto distance = own.Fixed<uint32_t>();
  if (distance == 0) return description;
  Reader shared = Reader{link - distance}.Record();
  shared.Take(sizeof(uint32_t) + 1);  // Its id and version.
  const std::string_view extras = reinterpret_cast<const char*>(shared.at);
  shared.Take(extras.size() + 1);
  description.code_unit = shared.Unsigned();
  description.data_unit = shared.Signed();
  shared.Byte();  // The return address's column.
  uint8_t encoding = 0;
  if (extras.starts_with('z')) {
    Reader data = shared.Take(shared.Unsigned());
    for (const char extra : extras) {
      if (extra == 'R') encoding = data.Byte();
      if (extra == 'P') data.Pointer(data.Byte());
      if (extra == 'L') data.Byte();
      if (extra == 'S') description.is_signal_frame = true;
    }
  }
  description.start = own.Pointer(encoding);
  description.size = own.Pointer(encoding & kFormatMask);
  if (extras.starts_with('z')) own.Take(own.Unsigned());
  description.shared_program = shared;
  description.program = own;
  return description;
}

Place::Base BaseOf(uint64_t column) {
  if (column == kStackPointer) return Place::kStackPointer;
  return column == kFramePointer ? Place::kFramePointer : Place::kUnknown;
}

// Runs a function's programs as far as one instruction.
class Interpreter {
 public:
  Interpreter(const Description& function, uintptr_t instruction)
      : function_(function), distance_(instruction - function.start) {}

  UnwindRule Run() {
    rule_.is_signal_frame = function_.is_signal_frame;
    for (Reader code : {function_.shared_program, function_.program}) {
      initial_ = rule_;
      while (code.at < code.end && advanced_ * function_.code_unit <= distance_) {
        if (!Step(code)) return {};
      }
    }
    return rule_;
  }

 private:
  Place& Column(UnwindRule& rule, uint64_t column) {
    if (column == kReturnAddress) return rule.return_address;
    return column == kFramePointer ? rule.frame_pointer : ignored_;
  }
  void SaveAt(uint64_t column, int64_t units) {
    Column(rule_, column) = {Place::kCfa, units * function_.data_unit};
  }
  void Restore(uint64_t column) { Column(rule_, column) = Column(initial_, column); }
  void SetCfaRegister(uint64_t column) {
    rule_.cfa.base = BaseOf(column);
    rule_.cfa_is_stored = false;
  }

  // Signal frames and realigned stacks need just a register plus an offset, and perhaps a load.
  static Place Evaluate(Reader& code, bool with_load) {
    Reader expression = code.Take(code.Unsigned());
    const Place::Base base = BaseOf(expression.Byte() - kFirstRegisterPlusOffset);
    if (base == Place::kUnknown) return {};
    const Place place{base, expression.Signed()};
    if (with_load && expression.Byte() != kDereference) return {};
    return expression.at == expression.end ? place : Place{};
  }

  // False at an instruction that it does not know.
  bool Step(Reader& code) {
    const uint8_t byte = code.Byte();
    const uint8_t operand = byte % kAdvance;
    switch (byte < kAdvance ? byte : byte - operand) {
      case kNop:
        return true;
      case kAdvance:
        advanced_ += operand;
        return true;
      case kAdvance1:
        advanced_ += code.Byte();
        return true;
      case kAdvance2:
        advanced_ += code.Fixed<uint16_t>();
        return true;
      case kAdvance4:
        advanced_ += code.Fixed<uint32_t>();
        return true;
      case kOffset:
        SaveAt(operand, static_cast<int64_t>(code.Unsigned()));
        return true;
      case kRestore:
        Restore(operand);
        return true;
      case kRememberState:
        if (depth_ == remembered_.size()) return false;
        remembered_[depth_++] = rule_;
        return true;
      case kRestoreState:
        if (depth_ == 0) return false;
        rule_ = remembered_[--depth_];
        return true;
      case kDefineCfaOffset:
        rule_.cfa.offset = static_cast<int64_t>(code.Unsigned());
        return true;
      case kDefineCfaOffsetSigned:
        rule_.cfa.offset = code.Signed() * function_.data_unit;
        return true;
      case kDefineCfaExpression:
        rule_.cfa = Evaluate(code, /*with_load=*/true);
        rule_.cfa_is_stored = true;
        return true;
      case kArgumentsSize:
        code.Unsigned();
        return true;
      default:
        return StepWithColumn(byte, code.Unsigned(), code);
    }
  }

  bool StepWithColumn(uint8_t opcode, uint64_t column, Reader& code) {
    switch (opcode) {
      case kOffsetExtended:
        SaveAt(column, static_cast<int64_t>(code.Unsigned()));
        return true;
      case kOffsetExtendedSigned:
        SaveAt(column, code.Signed());
        return true;
      case kRestoreExtended:
        Restore(column);
        return true;
      case kInRegister:
        code.Unsigned();
        [[fallthrough]];
      case kUndefined:
        Column(rule_, column) = {};
        return true;
      case kSameValue:
        Column(rule_, column) = {Place::kUnchanged};
        return true;
      case kExpression:
        Column(rule_, column) = Evaluate(code, /*with_load=*/false);
        return true;
      case kDefineCfa:
        SetCfaRegister(column);
        rule_.cfa.offset = static_cast<int64_t>(code.Unsigned());
        return true;
      case kDefineCfaSigned:
        SetCfaRegister(column);
        rule_.cfa.offset = code.Signed() * function_.data_unit;
        return true;
      case kDefineCfaRegister:
        SetCfaRegister(column);
        return true;
      default:
        return false;
    }
  }

  const Description& function_;
  const size_t distance_;
  size_t advanced_ = 0;
  UnwindRule rule_;
  UnwindRule initial_;
  std::array<UnwindRule, 4> remembered_;
  size_t depth_ = 0;
  Place ignored_;
};

}  // namespace

UnwindRule FindUnwindRule(const Module& module, uintptr_t instruction) {
  const auto after = std::ranges::upper_bound(
      module.functions, static_cast<int64_t>(instruction - module.functions_base), {},
      [](const FunctionEntry& entry) { return int64_t{entry.code}; });
  if (after == module.functions.begin()) return {};
  const Description function = Describe(module.functions_base + after[-1].description);
  if (instruction - function.start >= function.size) return {};
  return Interpreter(function, instruction).Run();
}

void UseFunctionTable(uintptr_t header, Module& module) {
  Reader reader{header};
  const auto [version, section_encoding, count_encoding, table_encoding] =
      reader.Fixed<std::array<uint8_t, 4>>();
  if (version != 1 || table_encoding != (kFromHeader | kSigned4)) return;
  reader.Pointer(section_encoding);
  const size_t count = reader.Pointer(count_encoding);
  module.functions_base = header;
  module.functions = {reinterpret_cast<const FunctionEntry*>(reader.at), count};
}

void BuildFunctionTable(Module& program) {
  const std::optional<Elf64_Shdr> section = ElfFile(kProgramFile).Section(".eh_frame");
  if (!section || !program.Contains(program.bias + section->sh_addr)) return;
  // A record is longer than its entry, and what is not written of the mapping costs nothing.
  auto* table =
      reinterpret_cast<FunctionEntry*>(os::Map(RoundUp(section->sh_size, os::PageSize())));
  if (table == nullptr) return;
  const uintptr_t base = program.bias + section->sh_addr;
  size_t count = 0;
  for (Reader records{base, base + section->sh_size}; records.at < records.end;) {
    const uintptr_t record = records.at;
    if (const Reader body = records.Record(); body.at == body.end) continue;  // Padding.
    if (const Description function = Describe(record); function.size != 0) {
      table[count++] = {static_cast<int32_t>(function.start - base),
                        static_cast<int32_t>(record - base)};
    }
  }
  std::ranges::sort(table, table + count, {}, &FunctionEntry::code);
  program.functions_base = base;
  program.functions = {table, count};
}

}  // namespace coppice::internal
