#include "runtime/memory/internal/stacks/elf_file.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>

namespace coppice::internal {

ElfFile::ElfFile(const char* path)
    : descriptor_(syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK)) {
  if (!Read(0, &header_, sizeof header_) || std::memcmp(header_.e_ident, ELFMAG, SELFMAG) != 0) {
    header_ = {};
  }
}

ElfFile::~ElfFile() {
  if (descriptor_ >= 0) syscall(SYS_close, descriptor_);
}

bool ElfFile::Read(uint64_t offset, void* bytes, size_t count) const {
  for (size_t done = 0; done < count;) {
    const long got = syscall(SYS_pread64, descriptor_, static_cast<char*>(bytes) + done,
                             count - done, offset + done);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) return false;
    done += static_cast<size_t>(got);
  }
  return true;
}

std::optional<Elf64_Shdr> ElfFile::Section(size_t index) const {
  Elf64_Shdr section{};
  if (index >= header_.e_shnum ||
      !Read(header_.e_shoff + index * sizeof section, &section, sizeof section)) {
    return std::nullopt;
  }
  return section;
}

std::optional<Elf64_Shdr> ElfFile::Section(std::string_view name) const {
  const std::optional<Elf64_Shdr> names = Section(header_.e_shstrndx);
  for (size_t index = 0; names && index < header_.e_shnum; ++index) {
    const std::optional<Elf64_Shdr> section = Section(index);
    std::array<char, 17> found{};
    if (section && section->sh_type != SHT_NOBITS &&
        Read(names->sh_offset + section->sh_name, found.data(), name.size() + 1) &&
        name == found.data()) {
      return section;
    }
  }
  return std::nullopt;
}

}  // namespace coppice::internal
