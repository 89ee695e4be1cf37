#include "runtime/memory/internal/stacks/symbols.h"

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <new>
#include <utility>

#include "runtime/memory/internal/base/os.h"
#include "runtime/memory/internal/base/units.h"
#include "runtime/memory/internal/stacks/demangle.h"
#include "runtime/memory/internal/stacks/elf_file.h"

namespace coppice::internal {

// A copy, at the start of a mapping of its own: the file may be overwritten once it is closed.
struct SymbolTable {
  size_t mapped = 0;
  std::span<const Elf64_Sym> functions;  // By address.
  const char* names = nullptr;
};

namespace {

constexpr SymbolTable kNoSymbols;
constexpr size_t kLargestSection = 4096 * kMiB;

SymbolTable* ReadTable(const ElfFile& file, std::string_view section) {
  const std::optional<Elf64_Shdr> symbols = file.Section(section);
  const std::optional<Elf64_Shdr> names = symbols ? file.Section(symbols->sh_link) : std::nullopt;
  if (!symbols || !names || std::max(symbols->sh_size, names->sh_size) > kLargestSection) {
    return nullptr;
  }
  const size_t bytes =
      RoundUp(sizeof(SymbolTable) + symbols->sh_size + names->sh_size + 1, os::PageSize());
  char* memory = os::Map(bytes);
  if (memory == nullptr) return nullptr;
  auto* first = reinterpret_cast<Elf64_Sym*>(memory + sizeof(SymbolTable));
  char* text = memory + sizeof(SymbolTable) + symbols->sh_size;
  if (!file.Read(symbols->sh_offset, first, symbols->sh_size) ||
      !file.Read(names->sh_offset, text, names->sh_size)) {
    os::Unmap(memory, bytes);
    return nullptr;
  }
  Elf64_Sym* last =
      std::remove_if(first, first + symbols->sh_size / sizeof *first, [&](const Elf64_Sym& symbol) {
        return ELF64_ST_TYPE(symbol.st_info) != STT_FUNC || symbol.st_size == 0 ||
               symbol.st_shndx == SHN_UNDEF || symbol.st_name >= names->sh_size;
      });
  // A search finds the last of several names for one address, so the public name goes last.
  const auto rank = [&](const Elf64_Sym& symbol) {
    return std::pair(ELF64_ST_BIND(symbol.st_info) != STB_LOCAL, text[symbol.st_name] != '_');
  };
  std::sort(first, last, [&](const Elf64_Sym& a, const Elf64_Sym& b) {
    return a.st_value != b.st_value ? a.st_value < b.st_value : rank(a) < rank(b);
  });
  return new (memory) SymbolTable{bytes, {first, last}, text};
}

// Where distributions install the symbols that they strip.
SymbolTable* ReadDebugFile(const Module& module) {
  if (module.build_id().empty()) return nullptr;
  std::array<char, 128> path;
  int length = snprintf(path.data(), path.size(), "/usr/lib/debug/.build-id/%02x/",
                        module.build_id().front());
  for (const uint8_t byte : module.build_id().subspan(1)) {
    length += snprintf(&path[length], path.size() - length, "%02x", byte);
  }
  snprintf(&path[length], path.size() - length, ".debug");
  return ReadTable(ElfFile(path.data()), ".symtab");
}

SymbolTable* ReadSymbols(const Module& module) {
  if (SymbolTable* table = ReadDebugFile(module)) return table;
  for (const char* path : {module.is_program ? kProgramFile : "", module.path.data()}) {
    const ElfFile file(path);
    decltype(module.build_id_bytes) id{};
    if (!file.Read(module.build_id_offset, id.data(), module.build_id_size) ||
        id != module.build_id_bytes) {
      continue;
    }
    for (const char* section : {".symtab", ".dynsym"}) {
      if (SymbolTable* table = ReadTable(file, section)) return table;
    }
  }
  return nullptr;
}

// Release and acquire: a table is sorted before it is seen.
const SymbolTable& SymbolsOf(const Module& module) {
  const SymbolTable* known = module.symbols.load(std::memory_order_acquire);
  if (known != nullptr) return *known;
  SymbolTable* read = ReadSymbols(module);
  const SymbolTable* table = read != nullptr ? read : &kNoSymbols;
  if (module.symbols.compare_exchange_strong(known, table, std::memory_order_acq_rel))
    return *table;
  if (read != nullptr) os::Unmap(read, read->mapped);
  return *known;
}

bool IsOurs(Frame frame) {
  // Users' code may be in `coppice` too, as toylink's is, so the namespace alone does not decide.
  static constexpr std::string_view kPrefixes[] = {"coppice::internal::",
                                                   "coppice::Arena::",
                                                   "coppice::MemSpace::",
                                                   "coppice::Reallocate(",
                                                   "coppice::TryReallocate(",
                                                   "coppice::Free(",
                                                   "coppice::LlvmArenaAllocator::",
                                                   "coppice::ByteBuffer::",
                                                   "coppice::MakeArenaPtr<>(",
                                                   "coppice_",
                                                   "operator new",
                                                   "operator delete"};
  static constexpr std::string_view kNames[] = {"malloc",
                                                "calloc",
                                                "realloc",
                                                "reallocarray",
                                                "aligned_alloc",
                                                "memalign",
                                                "valloc",
                                                "posix_memalign",
                                                "pvalloc",
                                                "free",
                                                "free_sized",
                                                "free_aligned_sized",
                                                "(anonymous namespace)::NewSlow()"};
  const Module* module = frame.module();
  if (module != nullptr && module->file_name().starts_with("libcoppice_malloc.so")) return true;
  const FrameName text = NameOf(frame);
  const std::string_view name = text.data();
  return std::ranges::any_of(kPrefixes, [&](auto prefix) { return name.starts_with(prefix); }) ||
         std::ranges::count(kNames, name) != 0;
}

}  // namespace

std::string_view SymbolOf(Frame frame) {
  const Module* module = frame.module();
  if (module == nullptr) return {};
  const SymbolTable& table = SymbolsOf(*module);
  const uintptr_t address = frame.call() - module->bias;
  const auto after = std::ranges::upper_bound(table.functions, address, {}, &Elf64_Sym::st_value);
  if (after == table.functions.begin() || address - after[-1].st_value >= after[-1].st_size) {
    return {};
  }
  return table.names + after[-1].st_name;
}

FrameName NameOf(Frame frame) {
  FrameName name{"?"};
  if (const std::string_view symbol = SymbolOf(frame); !symbol.empty()) {
    Demangle(symbol, name);
  } else if (const Module* module = frame.module()) {
    // The address of the call in the file, as addr2line takes it.
    snprintf(name.data(), name.size(), "%.200s+0x%" PRIxPTR, module->file_name().data(),
             frame.call() - module->bias);
  }
  return name;
}

std::span<const Frame> OutsideTheRuntime(std::span<const Frame> frames) {
  return {std::ranges::find_if_not(frames, IsOurs), frames.end()};
}

}  // namespace coppice::internal
