#include "runtime/memory/internal/stacks/module.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstring>
#include <new>

#include "runtime/internal/fnv.h"
#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/stacks/elf_file.h"
#include "runtime/memory/internal/stacks/unwind_tables.h"

namespace coppice::internal {
namespace {

// The start of a library's file that is sure to be mapped and readable.
constexpr size_t kHeaderBytes = 4 * kKiB;

// Release and acquire: a record is complete before it is seen. Id 0 stands for no module.
constinit std::array<std::atomic<const Module*>, size_t{1} << Frame::kIdBits> by_id{};
constinit std::array<std::atomic<const Module*>, 251> by_start{};
constinit std::atomic<const Module*> program{nullptr};
constinit std::atomic<size_t> next_id{1};

// What the loader says of a module.
struct Loaded {
  uintptr_t start;
  uintptr_t bias;
  const char* name;  // Empty for the program.
};

#ifdef DLFO_STRUCT_HAS_EH_DBASE
bool FindLoaded(uintptr_t address, Loaded& loaded) {
  dl_find_object found;
  if (_dl_find_object(reinterpret_cast<void*>(address), &found) != 0) return false;
  loaded = {Address(found.dlfo_map_start), found.dlfo_link_map->l_addr,
            found.dlfo_link_map->l_name};
  return true;
}
#else
// Before glibc 2.35, the only way takes the loader's lock.
bool FindLoaded(uintptr_t address, Loaded& loaded) {
  loaded.start = address;
  const auto visit = [](dl_phdr_info* info, size_t, void* argument) {
    Loaded& result = *static_cast<Loaded*>(argument);
    uintptr_t start = UINTPTR_MAX;
    for (const Elf64_Phdr& segment : std::span(info->dlpi_phdr, info->dlpi_phnum)) {
      if (segment.p_type != PT_LOAD) continue;
      start = std::min(start, info->dlpi_addr + segment.p_vaddr);
      if (result.start - info->dlpi_addr - segment.p_vaddr >= segment.p_memsz) continue;
      result = {start, info->dlpi_addr, info->dlpi_name};
      return 1;
    }
    return 0;
  };
  return dl_iterate_phdr(visit, &loaded) != 0;
}
#endif

std::span<const Elf64_Phdr> SegmentsOf(const Loaded& loaded) {
  if (loaded.name[0] == '\0') {
    return {reinterpret_cast<const Elf64_Phdr*>(getauxval(AT_PHDR)), getauxval(AT_PHNUM)};
  }
  const auto& header = *reinterpret_cast<const Elf64_Ehdr*>(loaded.start);
  if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
      header.e_phoff + header.e_phnum * sizeof(Elf64_Phdr) > kHeaderBytes) {
    return {};
  }
  return {reinterpret_cast<const Elf64_Phdr*>(loaded.start + header.e_phoff), header.e_phnum};
}

void ReadBuildId(const Elf64_Phdr& notes, Module& module) {
  const size_t step = std::max<size_t>(notes.p_align, 4);
  const auto* base = reinterpret_cast<const char*>(module.bias + notes.p_vaddr);
  for (size_t at = 0; at + sizeof(Elf64_Nhdr) <= notes.p_filesz;) {
    const auto& note = *reinterpret_cast<const Elf64_Nhdr*>(base + at);
    const size_t value = RoundUp(at + sizeof note + note.n_namesz, step);
    if (note.n_type == NT_GNU_BUILD_ID && note.n_namesz == 4 &&
        std::memcmp(&note + 1, "GNU", 4) == 0 && note.n_descsz <= module.build_id_bytes.size()) {
      module.build_id_offset = notes.p_offset + value;
      module.build_id_size = note.n_descsz;
      std::memcpy(module.build_id_bytes.data(), base + value, note.n_descsz);
    }
    at = RoundUp(value + note.n_descsz, step);
  }
}

void ReadSegments(std::span<const Elf64_Phdr> segments, Module& module) {
  for (const Elf64_Phdr& segment : segments) {
    const uintptr_t start = module.bias + segment.p_vaddr;
    if (segment.p_type == PT_NOTE) ReadBuildId(segment, module);
    if (segment.p_type == PT_GNU_EH_FRAME) UseFunctionTable(start, module);
    if (segment.p_type != PT_LOAD) continue;
    if (module.end == 0 && module.is_program) module.start = start;
    module.end = start + segment.p_memsz;
    if ((segment.p_flags & PF_X) == 0) continue;
    if (module.code_start == 0) {
      module.code_start = RoundDown(start, os::PageSize());
      module.code_offset = RoundDown(segment.p_offset, os::PageSize());
    }
    module.code_end = RoundUp(module.end, os::PageSize());
  }
}

// `module.path` starts as zeros.
void FindPath(const char* name, Module& module) {
  char* path = module.path.data();
  const size_t longest = module.path.size() - 1;
  if (module.is_program) {
    if (readlink(kProgramFile, path, longest) > 0) return;
    name = reinterpret_cast<const char*>(getauxval(AT_EXECFN));
    if (name == nullptr) return;
  }
  // The program may change its folder before the file is read. Libc's getcwd can call malloc.
  if (name[0] != '/' && syscall(SYS_getcwd, path, longest - 1) > 0) path[strlen(path)] = '/';
  const size_t used = strlen(path);
  std::string_view(name).copy(path + used, longest - used);
}

// Whether the record tells its library from another one that is later loaded at the same address.
bool HasCheckableId(const Module& module) {
  return module.build_id_size != 0 && module.build_id_offset + module.build_id_size <= kHeaderBytes;
}

bool IsRecordOf(const Module& module, const Loaded& loaded) {
  if (module.start != loaded.start) return false;
  if (!HasCheckableId(module)) return module.name_hash == Fnv1a(loaded.name);
  return std::memcmp(reinterpret_cast<const void*>(loaded.start + module.build_id_offset),
                     module.build_id_bytes.data(), module.build_id_size) == 0;
}

void MakeRuleCache(Module& module) {
  const size_t count = std::bit_ceil(std::clamp<size_t>(module.functions.size(), 2048, 32768));
  if (char* memory = os::Map(RoundUp(count * sizeof(uint64_t), os::PageSize()))) {
    module.rules = {reinterpret_cast<std::atomic<uint64_t>*>(memory), count};
  }
}

// Two threads may each make a record of one module, which costs only the memory.
Module* MakeRecord(const Loaded& loaded) {
  const std::span<const Elf64_Phdr> segments = SegmentsOf(loaded);
  if (segments.empty()) return nullptr;
  const size_t id = next_id.fetch_add(1, std::memory_order_relaxed);
  char* memory = id < by_id.size() ? os::Map(RoundUp(sizeof(Module), os::PageSize())) : nullptr;
  if (memory == nullptr) return nullptr;
  Module& module = *new (memory) Module;
  module.id = static_cast<uint16_t>(id);
  module.start = loaded.start;
  module.bias = loaded.bias;
  module.is_program = loaded.name[0] == '\0';
  module.name_hash = Fnv1a(loaded.name);
  ReadSegments(segments, module);
  const int saved = errno;
  FindPath(loaded.name, module);
  if (module.is_program && module.functions.empty()) BuildFunctionTable(module);
  errno = saved;
  if (module.is_program || HasCheckableId(module)) MakeRuleCache(module);
  by_id[id].store(&module, std::memory_order_release);
  return &module;
}

// Without a build ID, a record may be that of an earlier file of the same name.
bool HasSameLayout(const Module& module, const Loaded& loaded) {
  Module now;
  now.bias = loaded.bias;
  ReadSegments(SegmentsOf(loaded), now);
  return now.end == module.end && now.functions_base == module.functions_base &&
         now.functions.size() == module.functions.size();
}

}  // namespace

std::string_view Module::file_name() const {
  const std::string_view whole = path.data();
  return whole.substr(whole.rfind('/') + 1);
}

const Module* ModuleAt(uintptr_t address) {
  const Module* known = program.load(std::memory_order_acquire);
  if (known != nullptr && known->Contains(address)) return known;
  Loaded loaded;
  if (!FindLoaded(address, loaded)) return nullptr;
  std::atomic<const Module*>& bucket = by_start[loaded.start % by_start.size()];
  const Module* first = bucket.load(std::memory_order_acquire);
  for (known = first; known != nullptr; known = known->next_in_bucket) {
    if (IsRecordOf(*known, loaded) && (HasCheckableId(*known) || HasSameLayout(*known, loaded))) {
      return known;
    }
  }
  Module* module = MakeRecord(loaded);
  if (module == nullptr) return nullptr;
  if (module->is_program) {
    program.store(module, std::memory_order_release);
    return module;
  }
  do {
    module->next_in_bucket = first;
  } while (!bucket.compare_exchange_weak(first, module, std::memory_order_acq_rel));
  return module;
}

const Module* Frame::module() const {
  return by_id[bits_ % by_id.size()].load(std::memory_order_acquire);
}

}  // namespace coppice::internal
