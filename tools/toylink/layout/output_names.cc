#include "tools/toylink/layout/output_names.h"

#include <fnmatch.h>

#include <algorithm>

#include "tools/toylink/base/allocation.h"

namespace coppice::toylink {
namespace {

using Kind = InputSection::Kind;

constexpr uint64_t kFreeInflation = 256 << 20;
constexpr uint64_t kMaxInflationRatio = 32;

// A longer stem comes before a shorter one that it starts with.
constexpr std::string_view kStems[] = {".text",       ".rodata",     ".data.rel.ro",
                                       ".data",       ".bss",        ".gcc_except_table",
                                       ".init_array", ".fini_array", ".preinit_array"};

// For -z keep-text-section-prefix: code that the compiler has sorted by how often it runs.
constexpr std::string_view kTextStems[] = {".text.hot", ".text.unlikely", ".text.startup",
                                           ".text.exit", ".text.split"};

constexpr std::pair<std::string_view, std::string_view> kLinkOnceStems[] = {
    {".gnu.linkonce.d.rel.ro", ".data.rel.ro"},
    {".gnu.linkonce.t", ".text"},
    {".gnu.linkonce.r", ".rodata"},
    {".gnu.linkonce.d", ".data"},
    {".gnu.linkonce.b", ".bss"}};

bool IsDebug(std::string_view name) {
  return name.starts_with(".debug") || name.starts_with(".zdebug") || name == ".line";
}

// Notes to the linker, and tables that would be wrong if they were simply joined.
bool IsDropped(const Options& options, std::string_view name) {
  return name == ".note.GNU-stack" || name == ".note.GNU-split-stack" ||
         name == ".note.gnu.property" || name == ".gnu_debuglink" || name == ".sframe" ||
         name == ".eh_frame_hdr" || HasStem(name, ".stab") || name.starts_with(".gnu.warning") ||
         name.starts_with(".gnu.glibc-stub") || name.starts_with(".gnu.lto_") ||
         (name == ".note.gnu.build-id" && options.build_id.kind != BuildId::Kind::kNone);
}

// Old start-up files walk .ctors and .dtors themselves, between markers of their own.
bool IsStartFile(const ObjectFile& file) {
  const std::string_view base = file.name().substr(file.name().rfind('/') + 1);
  return base.starts_with("crtbegin") || base.starts_with("crtend");
}

// The gABI has a linker join sections of a type that it does not know, unless they are marked as
// needing more. Compact relocations are not marked, but without them the code would be wrong.
void CheckType(const ObjectFile& file, const SectionHeader& header, std::string_view name) {
  constexpr uint32_t kCompactRelocations = 0x40000014;  // SHT_CREL
  const uint32_t type = header.sh_type;
  if (type == elf::SHT_PROGBITS || type == elf::SHT_NOBITS || type == elf::SHT_NOTE ||
      (type >= elf::SHT_INIT_ARRAY && type <= elf::SHT_PREINIT_ARRAY)) {
    return;
  }
  if (type == kCompactRelocations)
    file.Corrupt("%s: compact relocations are not supported; assemble without --crel", name);
  if (type < elf::SHT_LOOS || (header.sh_flags & elf::SHF_OS_NONCONFORMING) ||
      (type >= elf::SHT_LOUSER && (header.sh_flags & elf::SHF_ALLOC))) {
    file.Corrupt("%s: unsupported section type: 0x%x", name, type);
  }
}

// `name` lies in a string table, so a NUL follows it.
bool IsUnique(const Options& options, std::string_view name) {
  return std::ranges::any_of(options.unique_sections, [name](std::string_view pattern) {
    return fnmatch(pattern.data(), name.data(), 0) == 0;
  });
}

std::string_view UnloadedOutputName(const Options& options, const SectionHeader& header,
                                    std::string_view name) {
  if (header.sh_flags & elf::SHF_EXCLUDE) return {};
  // These count symbols by their places in one object, or have a header that may come only once.
  if (header.sh_type == elf::SHT_LLVM_ADDRSIG ||
      header.sh_type == elf::SHT_LLVM_CALL_GRAPH_PROFILE ||
      header.sh_type == elf::SHT_GNU_ATTRIBUTES) {
    return {};
  }
  if (options.strip != Strip::kNothing && IsDebug(name)) return {};
  if (name.starts_with(".zdebug")) return CopyText("." + std::string(name.substr(2)));
  return name;
}

}  // namespace

std::string_view StandardOutputName(const Options& options, const ObjectFile& file,
                                    const SectionHeader& header, std::string_view name) {
  CheckType(file, header, name);
  if (!(header.sh_flags & elf::SHF_ALLOC))
    return IsDropped(options, name) ? "" : UnloadedOutputName(options, header, name);
  if (name.empty()) file.Corrupt("a loadable section has no name");
  if (IsUnique(options, name) && !IsDropped(options, name)) return name;
  if (options.keep_text_prefixes) {
    for (const std::string_view stem : kTextStems) {
      if (HasStem(name, stem)) return stem;
    }
  }
  if (header.sh_flags & elf::SHF_TLS) return header.sh_type == elf::SHT_NOBITS ? ".tbss" : ".tdata";
  for (const std::string_view stem : kStems) {
    if (HasStem(name, stem)) return stem;
  }
  for (const auto& [stem, output] : kLinkOnceStems) {
    if (HasStem(name, stem)) return output;
  }
  if (HasStem(name, ".ctors")) return IsStartFile(file) ? ".ctors" : ".init_array";
  if (HasStem(name, ".dtors")) return IsStartFile(file) ? ".dtors" : ".fini_array";
  return IsDropped(options, name) ? "" : name;
}

void ClassifySections(Link& link) {
  const OutputSection* frames = link.sections_by_name->Find({".eh_frame", elf::SHF_ALLOC});
  const OutputSection* constructors = link.sections_by_name->Find({".init_array", elf::SHF_ALLOC});
  const OutputSection* destructors = link.sections_by_name->Find({".fini_array", elf::SHF_ALLOC});
  const uint64_t limit = kFreeInflation + link.input_files.total_size() * kMaxInflationRatio;
  uint64_t total = 0;
  for (const ObjectFile* file : link.files) {
    for (InputSection& section : file->kept) {
      if (section.kind != Kind::kPlain) continue;
      if ((total += section.size) > limit)
        file->Corrupt("section %s is implausibly large", section.name());
      if (section.output == frames) {
        section.kind = Kind::kFrames;
        section.alignment_log2 = 0;  // Padding between two files' records would read as the end.
      } else if (section.output == constructors || section.output == destructors) {
        if (!section.renamed || section.name().starts_with(section.output->name)) continue;
        if (section.size % sizeof(uint64_t) != 0)
          file->Corrupt("section %s does not hold whole pointers", section.name());
        section.kind = Kind::kReversed;
      }
    }
  }
}

}  // namespace coppice::toylink
