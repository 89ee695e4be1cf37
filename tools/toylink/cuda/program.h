// What the CUDA target knows about a link, beyond the records that all targets share.

#ifndef COPPICE_TOOLS_TOYLINK_CUDA_PROGRAM_H_
#define COPPICE_TOOLS_TOYLINK_CUDA_PROGRAM_H_

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "tools/toylink/base/demangle.h"
#include "tools/toylink/cuda/architecture.h"
#include "tools/toylink/cuda/format.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink::cuda {

struct Cubin;
struct Function;
struct RelocationKind;

// What an input section is for. Up to kToolNotes, its bytes are copied to the output.
enum class Role : uint8_t {
  kParameters,
  kConstants,
  kCode,
  kData,
  kZeros,
  kFrames,
  kLines,  // Of the source, or of the PTX.
  kDebug,  // Any other debug information.
  kToolNotes,
  kToolkitNote,
  kCompat,
  kInfo,
  kFunctionInfo,
  kCallGraph,
  kPrototypes,
  kShared,
  kLiterals,
};

inline bool IsDebugInformation(Role role) { return role >= Role::kFrames && role <= Role::kDebug; }

// Where the thing that a symbol names lives.
enum class Space : uint8_t {
  kNone,
  kCode,
  kGlobal,
  kConstant,
  kShared,
  kLiteral,
  kDebug,      // The start of the file's part of a debug section.
  kLostLabel,  // A place in code that ptxas has removed, but debug information still names.
  kBankEnd,    // The end of the __constant__ data, by which code tells what a pointer points to.
};

// A function or variable, as one file defines or declares it.
struct Entity {
  bool local() const { return entry.getBinding() == elf::STB_LOCAL; }
  bool defined() const { return section != nullptr; }
  bool is_kernel() const { return entry.st_other & kKernelBit; }
  bool is_dynamic_shared() const {
    return space == Space::kShared && !defined() && entry.st_size == 0;
  }

  std::string_view name;
  ElfSymbol entry;
  const Cubin* cubin;
  InputSection* section;
  uint32_t index;  // In the file's symbol table.
  Space space;

  // The rest is set only in the entity that a name resolves to.
  bool live = false;    // It has a symbol in the output.
  bool placed = false;  // For a shared variable: debug information may give its `offset`.
  uint32_t number = 0;  // Of that symbol.
  uint32_t node = 0;    // A function's in the call graph; a variable's among the slots. 0: none.
  uint32_t offset = 0;  // In a kernel's shared memory or literal bank, or of kBankEnd.
  Function* function = nullptr;
  const OutputSection* room = nullptr;  // The section of a live shared variable's symbol.
};

// A checked relocation.
struct Fixup {
  const RelocationKind* kind;
  int64_t addend;
  uint32_t offset;
  uint32_t symbol : 31;
  uint32_t has_addend : 1;
};

// An input section that takes part.
struct Part {
  InputSection* section;
  Role role;
  Function* owner = nullptr;
  std::span<Fixup> fixups = {};
};

// The values of the attributes that a kernel inherits from what it reaches.
using Usage = std::array<std::optional<uint16_t>, 5>;

// One file's copy of a function.
struct Function {
  Entity* entity;
  Part* code;
  Part* info = nullptr;
  Part* parameters = nullptr;
  std::span<uint32_t> externs = {};  // Indices in the file's symbol table.
  std::span<Entity*> literals = {};
  uint32_t registers = 0;
  uint32_t frame_size = 0;
  uint16_t register_limit = UINT16_MAX;
  Usage usage = {};
  bool in_graph = true;  // Its calls count, though another copy may have displaced it.
  bool reached = false;  // From a root.
  uint32_t dynamic_shared_offset = 0;
};

struct Cubin {
  Part& PartOf(const InputSection& section) const { return parts[&section - file->kept.data()]; }

  // The function that symbol `index` names; fails if it names none.
  Entity& FunctionAt(uint32_t index) const {
    Entity* entity = index < entities.size() ? entities[index] : nullptr;
    if (entity == nullptr || entity->space != Space::kCode) {
      file->Corrupt("symbol %d is used as a function, but is none", index);
    }
    return *entity;
  }

  // The section with this role, of which a file has at most one; or null.
  const Part* Find(Role role) const { return singles[static_cast<size_t>(role)]; }

  ObjectFile* file = nullptr;
  std::span<Part> parts;  // Parallel to file->kept.
  std::array<const Part*, static_cast<size_t>(Role::kLiterals) + 1> singles = {};
  std::span<Function> functions;
  std::span<Entity> declared;
  Entity* bank_end = nullptr;
  std::span<Entity*> entities;  // By symbol index; once bound, what each resolves to. Or null.
};

struct Kernel {
  Function* function;

  // The functions that it reaches, itself included, and that need more than registers and stack.
  std::span<Function*> needy = {};
  uint32_t registers = 0;
  uint32_t stack_size = 0;  // kUnboundedStack with recursion.

  OutputSection* shared = nullptr;
  OutputSection* literal_bank = nullptr;
  std::span<Entity*> literals = {};
};

inline constexpr uint32_t kUnboundedStack = UINT32_MAX;

// For messages: "a.cubin: kernel sum(int*)".
inline std::string NameKernel(const Function& kernel) {
  return absl::StrFormat("%s: kernel %s", kernel.entity->cubin->file->name(),
                         Demangle(kernel.entity->name));
}

struct Program {
  Link& link;
  Architecture architecture = {};
  std::span<Cubin> cubins = {};  // Parallel to Link::files.

  // In the order of the files.
  ArenaVector<Function*> live_functions = {};
  ArenaVector<Kernel> kernels = {};
};

}  // namespace coppice::toylink::cuda

#endif  // COPPICE_TOOLS_TOYLINK_CUDA_PROGRAM_H_
