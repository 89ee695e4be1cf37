// The program and the shared libraries that call stacks have passed through. A record outlives its
// library, so that a stack can still be named after dlclose. Any thread may call.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_MODULE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_MODULE_H_

#include <linux/limits.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace coppice::internal {

struct SymbolTable;

// A function's place in the search table of .eh_frame_hdr. Both are offsets from the table's base.
struct FunctionEntry {
  int32_t code;
  int32_t description;
};

struct Module {
  bool Contains(uintptr_t address) const { return address - start < end - start; }
  std::string_view file_name() const;
  std::span<const uint8_t> build_id() const { return {build_id_bytes.data(), build_id_size}; }

  uint16_t id = 0;
  uintptr_t start = 0;
  uintptr_t end = 0;
  uintptr_t bias = 0;  // What the loader added to the addresses in the file.

  // The executable segments, and where they begin in the file.
  uintptr_t code_start = 0;
  uintptr_t code_end = 0;
  uint64_t code_offset = 0;

  uintptr_t functions_base = 0;
  std::span<const FunctionEntry> functions;  // Sorted. Valid only while the module is loaded.
  // The walker's cache, a power of two long. Empty if another library could be taken for this one.
  std::span<std::atomic<uint64_t>> rules;
  mutable std::atomic<const SymbolTable*> symbols{nullptr};  // Read when first needed.

  uint64_t build_id_offset = 0;  // In the file.
  size_t build_id_size = 0;
  std::array<uint8_t, 32> build_id_bytes{};
  uint64_t name_hash = 0;
  const Module* next_in_bucket = nullptr;
  bool is_program = false;
  std::array<char, PATH_MAX> path;  // Absolute, with a NUL after it.
};

// The module that has `address` now, which must stay loaded during the call. Null if there is none,
// or no room for its record. Leaves errno alone.
const Module* ModuleAt(uintptr_t address);

// A return address, and the module that it was in.
class Frame {
 public:
  Frame() = default;
  Frame(uintptr_t address, const Module* module)
      : bits_(address << kIdBits | (module != nullptr ? module->id : 0)) {}

  uintptr_t address() const { return bits_ >> kIdBits; }
  // Inside the call: the return address itself may be past the end of its function.
  uintptr_t call() const { return address() - 1; }
  // Null for code that was made at run time.
  const Module* module() const;
  uint64_t bits() const { return bits_; }
  bool operator==(const Frame&) const = default;

  static constexpr int kIdBits = 16;

 private:
  uint64_t bits_;
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_MODULE_H_
