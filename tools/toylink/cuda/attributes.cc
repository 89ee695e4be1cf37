#include "tools/toylink/cuda/attributes.h"

#include <algorithm>
#include <initializer_list>
#include <span>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/cuda/records.h"

namespace coppice::toylink::cuda {
namespace {

// In .nv.info; the payloads are a symbol and a number.
constexpr uint8_t kFrameSize = 0x11;
constexpr uint8_t kStackSize = 0x12;
constexpr uint8_t kUnlinkedStackSize = 0x23;
constexpr uint8_t kRegisters = 0x2f;

// In .nv.info, once for each function that was compiled with -G.
constexpr uint8_t kIsDebugBuild = 0x53;

// In a function's section.
constexpr uint8_t kParameterPlace = 0x0a;
constexpr uint8_t kExterns = 0x0f;
constexpr uint8_t kRegisterLimit = 0x1b;
constexpr uint8_t kReturnStackSize = 0x1e;

// In either.
constexpr uint8_t kIsaVersion = 0x5f;

// These describe one function's parameters, launch limits and instructions, and name no symbol.
constexpr uint8_t kCopied[] = {0x05,       0x10, 0x17, 0x19, 0x1c, 0x28, 0x29, 0x2b,
                               0x2e,       0x31, 0x34, 0x35, 0x36, 0x37, 0x39, 0x3d,
                               0x3e,       0x3f, 0x40, 0x44, 0x45, 0x55, 0x5b, kReturnStackSize,
                               kIsaVersion};

// Kinds of sparse matrix instruction. For sm_90 every function has it, mostly as 0.
constexpr uint8_t kSparseKinds = 0x50;

constexpr uint8_t kBarriers = 0x4c;

struct Inherited {
  uint8_t attribute;
  Format format;
  uint16_t (*combine)(uint16_t, uint16_t);
};

uint16_t Union(uint16_t a, uint16_t b) { return a | b; }
uint16_t Maximum(uint16_t a, uint16_t b) { return std::max(a, b); }
uint16_t Sum(uint16_t a, uint16_t b) { return std::min(a + b, UINT16_MAX); }

// Parallel to Usage.
constexpr std::array<Inherited, std::tuple_size_v<Usage>> kInherited = {{
    {0x04, Format::kFlag, Union},  // Reads blockIdx.z.
    {0x38, Format::kHalf, Sum},    // Asynchronous barriers.
    {0x41, Format::kFlag, Union},  // Uses the shared memory that the driver reserves.
    {kBarriers, Format::kByte, Maximum},
    {kSparseKinds, Format::kHalf, Union},
}};

// An index in Usage, or its size.
size_t InheritedIndex(uint8_t attribute) {
  return std::ranges::find(kInherited, attribute, &Inherited::attribute) - kInherited.begin();
}

[[noreturn]] void Refuse(const InputSection& section, const Record& record) {
  section.file->Corrupt("%s: attribute 0x%02x (format %d, value %d) is not supported; %s",
                        section.name(), record.attribute, static_cast<int>(record.format),
                        record.value, kUseNvlink);
}

// Whether a record of .nv.info names no symbol, and is copied.
bool DescribesFile(const Record& record) {
  return (record.attribute == kIsaVersion && record.format == Format::kHalf) ||
         (record.attribute == kIsDebugBuild && record.format == Format::kFlag);
}

void ReadProgramRecord(const Cubin& cubin, const InputSection& section, const Record& record) {
  if (DescribesFile(record)) return;
  if (record.words().size() != 2 ||
      (record.attribute != kFrameSize && record.attribute != kRegisters &&
       record.attribute != kUnlinkedStackSize)) {
    Refuse(section, record);
  }
  Function* function = cubin.FunctionAt(record.words()[0]).function;
  if (function == nullptr) cubin.file->Corrupt(".nv.info describes a function that is elsewhere");
  if (record.attribute == kFrameSize) function->frame_size = record.words()[1];
  if (record.attribute == kRegisters) function->registers = record.words()[1];
}

void ReadFunctionRecord(const Cubin& cubin, Function& function, const Record& record) {
  const size_t inherited = InheritedIndex(record.attribute);
  if (inherited < kInherited.size() && record.format == kInherited[inherited].format) {
    if (record.attribute != kSparseKinds || record.value != 0)
      function.usage[inherited] = record.value;
  } else if (record.attribute == kRegisterLimit && record.format == Format::kHalf) {
    function.register_limit = record.value;
  } else if (record.attribute == kExterns && record.format == Format::kPayload &&
             function.externs.empty()) {
    function.externs = NewSpan<uint32_t>(record.words().size());
    for (size_t i = 0; i < function.externs.size(); ++i) {
      function.externs[i] = cubin.FunctionAt(record.words()[i]).index;
    }
  } else if (record.attribute == kParameterPlace
                 ? record.words().size() != 2 || function.parameters == nullptr
                 : std::ranges::count(kCopied, record.attribute) == 0 ||
                       record.format < Format::kFlag || record.format > Format::kPayload) {
    Refuse(*function.info->section, record);
  }
}

// Visits those that the driver has to supply: its own functions, and the addresses of kernels.
template <class Visit>
void ForEachExtern(const Function& function, Visit visit) {
  for (const uint32_t index : function.externs) {
    const Entity& entity = *function.entity->cubin->entities[index];
    if (entity.live && (!entity.defined() || entity.is_kernel())) visit(entity);
  }
}

void AppendWords(ByteBuffer& out, uint8_t attribute, std::span<const uint32_t> words) {
  const Bytes payload = BytesOf(words.data(), words.size());
  AppendRecord(out,
               {{Format::kPayload, attribute, static_cast<uint16_t>(payload.size())}, payload});
}

void AppendPair(ByteBuffer& out, uint8_t attribute, uint32_t first, uint32_t second) {
  AppendWords(out, attribute, std::array{first, second});
}

void AppendExterns(const Function& function, std::span<Function* const> sources, ByteBuffer& out) {
  ArenaVector<uint32_t> numbers;
  const auto add = [&numbers](const Entity& entity) { numbers.push_back(entity.number); };
  ForEachExtern(function, add);
  for (const Function* source : sources) ForEachExtern(*source, add);
  std::ranges::sort(numbers);
  numbers.erase(std::unique(numbers.begin(), numbers.end()), numbers.end());
  if (numbers.size() * sizeof(uint32_t) > UINT16_MAX) {
    function.entity->cubin->file->Corrupt("%s needs too many symbols from the driver",
                                          Demangle(function.entity->name));
  }
  if (!numbers.empty()) AppendWords(out, kExterns, numbers);
}

Usage CombinedUsage(std::span<Function* const> sources) {
  Usage usage = {};
  for (const Function* source : sources) {
    for (size_t i = 0; i < usage.size(); ++i) {
      if (const auto value = source->usage[i])
        usage[i] = kInherited[i].combine(usage[i].value_or(0), *value);
    }
  }
  return usage;
}

// As with nvlink, a program's only kernel inherits from all live code, reached or not.
std::span<Function* const> SourcesOf(const Program& program, const Kernel* kernel) {
  if (kernel == nullptr) return {};
  if (program.kernels.size() == 1) return program.live_functions;
  return kernel->needy;
}

}  // namespace

void ReadAttributes(Cubin& cubin) {
  if (const Part* info = cubin.Find(Role::kInfo)) {
    ForEachRecord(*info->section,
                  [&](const Record& record) { ReadProgramRecord(cubin, *info->section, record); });
  }
  for (Function& function : cubin.functions) {
    if (function.info == nullptr || function.registers == 0) {
      cubin.file->Corrupt("function %s lacks its attributes", Demangle(function.entity->name));
    }
    ForEachRecord(*function.info->section,
                  [&](const Record& record) { ReadFunctionRecord(cubin, function, record); });
  }
}

bool BequeathsAttributes(const Function& function) {
  bool has_externs = false;
  ForEachExtern(function, [&has_externs](const Entity& /*entity*/) { has_externs = true; });
  return has_externs || function.usage != Usage{};
}

uint32_t BarriersOf(const Program& program, const Kernel& kernel) {
  return CombinedUsage(SourcesOf(program, &kernel))[InheritedIndex(kBarriers)].value_or(0);
}

void AppendProgramInfo(const Program& program, ByteBuffer& out) {
  for (const Cubin& cubin : program.cubins) {
    const Part* info = cubin.Find(Role::kInfo);
    if (info == nullptr) continue;
    ForEachRecord(*info->section, [&out](const Record& record) {
      if (DescribesFile(record)) AppendRecord(out, record);
    });
  }
  for (const Function* function : program.live_functions) {
    const Entity& entity = *function->entity;
    AppendPair(out, kFrameSize, entity.number, function->frame_size);
    if (!entity.is_kernel()) AppendPair(out, kRegisters, entity.number, function->registers);
  }
  for (const Kernel& kernel : program.kernels) {
    AppendPair(out, kRegisters, kernel.function->entity->number, kernel.registers);
    AppendPair(out, kStackSize, kernel.function->entity->number, kernel.stack_size);
  }
}

void AppendFunctionInfo(const Program& program, const Function& function, const Kernel* kernel,
                        uint32_t bank_symbol, ByteBuffer& out) {
  const std::span<Function* const> sources = SourcesOf(program, kernel);
  const Usage usage = CombinedUsage(sources);
  const bool unbounded = kernel != nullptr && kernel->stack_size == kUnboundedStack;
  ForEachRecord(*function.info->section, [&](const Record& record) {
    const size_t inherited = InheritedIndex(record.attribute);
    const bool replaced = record.attribute == kExterns ||
                          (record.attribute == kReturnStackSize && unbounded) ||
                          (inherited < usage.size() && usage[inherited].has_value());
    if (record.attribute == kParameterPlace && record.words().size() == 2) {
      AppendPair(out, kParameterPlace, bank_symbol, record.words()[1]);
    } else if (!replaced) {
      AppendRecord(out, record);
    }
  });
  for (size_t i = 0; i < usage.size(); ++i) {
    if (const auto value = usage[i]) {
      out.AppendValue(RecordHeader{kInherited[i].format, kInherited[i].attribute, *value});
    }
  }
  if (unbounded) AppendWords(out, kReturnStackSize, std::array{kUnboundedStack});
  AppendExterns(function, sources, out);
}

}  // namespace coppice::toylink::cuda
