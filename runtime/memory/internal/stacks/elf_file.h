// Reads the parts of an ELF file that the loader does not map. It is no cancellation point.

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_ELF_FILE_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_ELF_FILE_H_

#include <elf.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

namespace coppice::internal {

// The running program, even if its file has been replaced or removed.
inline constexpr char kProgramFile[] = "/proc/self/exe";

// A file that is missing or damaged has no sections.
class ElfFile {
 public:
  explicit ElfFile(const char* path);
  ElfFile(const ElfFile&) = delete;
  ElfFile& operator=(const ElfFile&) = delete;
  ~ElfFile();

  // All of the bytes, or false.
  bool Read(uint64_t offset, void* bytes, size_t count) const;
  std::optional<Elf64_Shdr> Section(size_t index) const;
  // `name` is shorter than 16 bytes.
  std::optional<Elf64_Shdr> Section(std::string_view name) const;

 private:
  long descriptor_;
  Elf64_Ehdr header_{};
};

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_ELF_FILE_H_
