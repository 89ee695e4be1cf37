#include "tools/toylink/layout/image.h"

#include <algorithm>

#include "tools/toylink/layout/order.h"

namespace coppice::toylink {
namespace {

// A few bytes of input can ask for any amount of alignment or zeros in the middle of the file.
constexpr uint64_t kMaxPadding = 256 << 20;
constexpr size_t kMaxSegments = 1024;

// Sets the type and entry size that the section's name and members call for.
void SettleHeader(OutputSection& section, const Options& options) {
  SectionHeader& header = section.header;
  if (section.members.empty()) return;
  // Only writable data can be left to the kernel to fill with zeros.
  const bool plain_data =
      (header.sh_flags & (elf::SHF_WRITE | elf::SHF_EXECINSTR)) == elf::SHF_WRITE;
  const bool keeps_type = header.sh_type == elf::SHT_NOBITS
                              ? plain_data || (header.sh_flags & elf::SHF_TLS)
                              : header.sh_type == elf::SHT_NOTE;
  if (section.loaded() && !keeps_type) header.sh_type = elf::SHT_PROGBITS;
  constexpr std::pair<std::string_view, uint32_t> kArrays[] = {
      {".preinit_array", elf::SHT_PREINIT_ARRAY},
      {".init_array", elf::SHT_INIT_ARRAY},
      {".fini_array", elf::SHT_FINI_ARRAY}};
  for (const auto& [name, type] : kArrays) {
    if (section.name != name) continue;
    header.sh_type = type;
    header.sh_entsize = sizeof(uint64_t);
  }
  if (section.name == ".eh_frame") header.sh_addralign = std::max<uint64_t>(header.sh_addralign, 8);
  if (section.name == ".comment" || section.name == ".debug_str" ||
      section.name == ".debug_line_str") {
    header.sh_flags |= elf::SHF_MERGE | elf::SHF_STRINGS;
    header.sh_entsize = 1;
  }
  if (options.compress_debug_sections && !section.loaded() && section.has_bytes() &&
      section.name.starts_with(".debug")) {
    header.sh_flags |= elf::SHF_COMPRESSED;
  }
}

// For a section with these SHF_ flags.
uint32_t PermissionsOf(uint64_t flags, const Options& options) {
  const bool writable = flags & (elf::SHF_WRITE | elf::SHF_TLS);
  const bool executable = (flags & elf::SHF_EXECINSTR) || (!writable && !options.separate_code);
  return elf::PF_R | (writable ? uint32_t{elf::PF_W} : 0) | (executable ? uint32_t{elf::PF_X} : 0);
}

// Walks the ordered sections once, starting a segment wherever the permissions change.
class Placer {
 public:
  // Leaves room for `segment_count` program headers.
  Placer(Link& link, const ImageTraits& traits, size_t segment_count)
      : link_(link),
        traits_(traits),
        page_size_(std::max(
            {link.options.max_page_size, link.options.common_page_size, traits.page_size})) {
    const uint64_t base =
        link.options.image_base.value_or(AlignUp(traits.default_base, page_size_));
    if (base % page_size_ != 0 || base > kMaxImageSize)
      Fail("the image base 0x%x is too high, or not at a page boundary", base);
    offset_ = sizeof(FileHeader) + segment_count * sizeof(ProgramHeader);
    address_ = base + offset_;
    loads_.push_back({elf::PT_LOAD, PermissionsOf(0, link.options), 0, base, base, offset_, offset_,
                      page_size_});
  }

  void Run() {
    for (OutputSection* section : link_.sections)
      section->loaded() ? PlaceLoaded(*section) : PlaceUnloaded(*section);
    link_.file_size = offset_;
    link_.segments = loads_;
    link_.segments.insert(link_.segments.end(), others_.begin(), others_.end());
    if (tls_.p_type != 0) link_.segments.push_back(tls_);
    const uint32_t stack =
        elf::PF_R | elf::PF_W | (traits_.executable_stack ? uint32_t{elf::PF_X} : 0);
    link_.segments.push_back({elf::PT_GNU_STACK, stack, 0, 0, 0, 0, link_.options.stack_size, 16});
    if (relro_.p_memsz != 0) {
      relro_.p_memsz = AlignUp(relro_.p_vaddr + relro_.p_memsz, traits_.page_size) - relro_.p_vaddr;
      link_.segments.push_back(relro_);
    }
  }

 private:
  void PlaceLoaded(OutputSection& section) {
    SectionHeader& header = section.header;
    const Region region = RegionOf(section, traits_.large_flag);
    const bool takes_room = header.sh_size != 0 || (header.sh_flags & elf::SHF_TLS);
    const bool ends_relro =
        region > Region::kRelro && relro_.p_memsz != 0 && !std::exchange(past_relro_, true);
    // The C library may use the rest of the page that _end is in.
    const bool new_page = ends_relro || region == Region::kLargeZeros;
    const uint64_t alignment = std::max(header.sh_addralign, new_page ? traits_.page_size : 1);
    const ProgramHeader& current = loads_.back();
    if (takes_room && (PermissionsOf(header.sh_flags, link_.options) != current.p_flags ||
                       (section.has_bytes() && current.p_memsz > current.p_filesz))) {
      StartSegment(section);
    }
    ProgramHeader& load = loads_.back();
    header.sh_addr = AlignUp(address_, alignment);
    header.sh_offset = offset_;
    if (section.end() > kMaxImageSize)
      Fail("section %s does not fit in the address space", section.name);
    if (region != Region::kThreadZeros) {  // Those exist only in each thread's copy.
      address_ = section.end();
      if (takes_room) load.p_memsz = address_ - load.p_vaddr;
    }
    if (takes_room && section.has_bytes()) {
      header.sh_offset = load.p_offset + (header.sh_addr - load.p_vaddr);
      offset_ = header.sh_offset + header.sh_size;
      load.p_filesz = load.p_memsz;
    }
    // The kernel moves a program by a multiple of its largest p_align. The first segment, at
    // address and offset 0, can have any without padding in the file.
    if (link_.options.pie) loads_[0].p_align = std::max(loads_[0].p_align, header.sh_addralign);
    Describe(section, region);
  }

  void StartSegment(const OutputSection& section) {
    address_ = AlignUp(address_, std::max(page_size_, section.header.sh_addralign));
    offset_ = AlignUp(offset_, page_size_);
    loads_.push_back({elf::PT_LOAD, PermissionsOf(section.header.sh_flags, link_.options), offset_,
                      address_, address_, 0, 0, page_size_});
  }

  void PlaceUnloaded(OutputSection& section) {
    if (section.header.sh_flags & elf::SHF_COMPRESSED) return;
    section.header.sh_offset = AlignUp(offset_, section.header.sh_addralign);
    offset_ = section.header.sh_offset + (section.has_bytes() ? section.header.sh_size : 0);
    if (offset_ > kMaxImageSize) Fail("section %s is too large", section.name);
  }

  // Adds the section to the segments that point into the loaded ones.
  void Describe(const OutputSection& section, Region region) {
    if (region == Region::kNotes && section.header.sh_size != 0) {
      const bool adjoins = !others_.empty() && others_.back().p_type == elf::PT_NOTE &&
                           others_.back().p_align == section.header.sh_addralign &&
                           others_.back().p_vaddr + others_.back().p_memsz == section.address();
      Extend(adjoins ? others_.back() : others_.emplace_back(), elf::PT_NOTE, section);
      if (section.name == ".note.gnu.property")
        Extend(others_.emplace_back(), elf::PT_GNU_PROPERTY, section);
    } else if (section.header.sh_type == elf::SHT_DYNAMIC) {
      Extend(others_.emplace_back(), elf::PT_DYNAMIC, section);
      others_.back().p_flags |= elf::PF_W;
    } else if (section.name == ".eh_frame_hdr") {
      Extend(others_.emplace_back(), elf::PT_GNU_EH_FRAME, section);
    }
    if (region == Region::kThreadData || region == Region::kThreadZeros)
      Extend(tls_, elf::PT_TLS, section);
    if (link_.options.relro && (region == Region::kThreadData ||
                                (region == Region::kRelro && section.header.sh_size != 0))) {
      Extend(relro_, elf::PT_GNU_RELRO, section);
      relro_.p_align = 1;
    }
  }

  static void Extend(ProgramHeader& segment, uint32_t type, const OutputSection& section) {
    const SectionHeader& header = section.header;
    if (segment.p_type == 0)
      segment = {type, elf::PF_R, header.sh_offset, header.sh_addr, header.sh_addr, 0, 0, 1};
    segment.p_memsz = section.end() - segment.p_vaddr;
    if (section.has_bytes()) segment.p_filesz = segment.p_memsz;
    segment.p_align = std::max(segment.p_align, header.sh_addralign);
  }

  Link& link_;
  const ImageTraits& traits_;
  const uint64_t page_size_;
  uint64_t address_;
  uint64_t offset_;
  bool past_relro_ = false;

  ArenaVector<ProgramHeader> loads_;
  ArenaVector<ProgramHeader> others_;
  ProgramHeader tls_ = {};
  ProgramHeader relro_ = {};
};

// The C library aligns a thread's block as a whole, so the block must start as aligned as any part.
void AlignThreadData(Link& link) {
  OutputSection* first = nullptr;
  for (OutputSection* section : link.sections) {
    if (!section->loaded() || !(section->header.sh_flags & elf::SHF_TLS)) continue;
    if (first == nullptr) first = section;
    first->header.sh_addralign = std::max(first->header.sh_addralign, section->header.sh_addralign);
  }
}

void CheckPadding(const Link& link, uint64_t contents) {
  uint64_t size = link.file_size;
  const InputSection* worst = nullptr;
  for (const OutputSection* section : link.sections) {
    if (section->header.sh_flags & elf::SHF_COMPRESSED)
      size += std::min(section->header.sh_size, contents + kMaxPadding + 1);
  }
  if (size <= contents + kMaxPadding) return;
  const auto waste = [](const InputSection& s) {
    return s.alignment() +
           (s.kind == InputSection::Kind::kZeros && s.output->has_bytes() ? s.size : 0);
  };
  for (const OutputSection* section : link.sections) {
    for (const InputSection* member : section->members) {
      if (worst == nullptr || waste(*member) > waste(*worst)) worst = member;
    }
  }
  Fail("the output would hold more than 256 MiB of padding; the most is asked for by %s",
       worst ? worst->Locate(0) : "the options");
}

}  // namespace

uint64_t PlaceMembers(OutputSection& section) {
  if (section.members.empty()) return section.header.sh_size;
  uint64_t size = 0;
  uint64_t contents = 0;
  for (InputSection* member : section.members) {
    member->offset = AlignUp(size, member->alignment());
    size = member->offset + member->size;
    if (size > kMaxImageSize)
      Fail("%s: section %s is too large", member->file->name(), section.name);
    if (member->kind != InputSection::Kind::kZeros) contents += member->size;
  }
  section.header.sh_size =
      size + (section.name == ".eh_frame" ? 4 : 0);  // A zero ends the records.
  return contents;
}

void AssignSymbolAddresses(Link& link) {
  link.threads.ForEach(link.files.size(), [&](size_t f) {
    const ObjectFile& file = *link.files[f];
    for (const Symbol* symbol : file.globals) __builtin_prefetch(symbol);
    for (uint32_t i = 0; i < file.globals.size(); ++i) {
      Symbol* symbol = file.globals[i];
      if (symbol == nullptr || symbol->file != &file || symbol->index != file.first_global() + i)
        continue;
      if (symbol->section != nullptr)
        symbol->value = symbol->section->live ? symbol->section->AddressOf(symbol->value) : 0;
    }
  });
}

void LayOutImage(Link& link, const ImageTraits& traits, absl::FunctionRef<void()> size_tables) {
  for (OutputSection* section : link.sections) {
    SettleHeader(*section, link.options);
    if (!section->members.empty())
      section->header.sh_flags |= section->members.front()->flags & traits.large_flag;
  }
  OrderSections(link, traits.large_flag);
  AlignThreadData(link);
  std::atomic<uint64_t> contents = 0;
  link.threads.ForEach(link.sections.size(),
                       [&](size_t i) { contents += PlaceMembers(*link.sections[i]); });
  for (OutputSection* section : link.sections) {
    if (OrderByDescribed(*section)) PlaceMembers(*section);
    if (link.options.warn_writable_code &&
        RegionOf(*section, traits.large_flag) == Region::kWritableCode)
      link.diagnostics.Warn(
          absl::StrFormat("%s needs a segment with RWX permissions", section->name));
  }
  size_tables();
  // The program headers come before what they describe, so their number has to be found by trial.
  for (size_t room = 0; link.segments.empty() || link.segments.size() > room;) {
    room = link.segments.size();
    if (room > kMaxSegments) Fail("the program would need more than %d segments", kMaxSegments);
    Placer(link, traits, room).Run();
  }
  CheckPadding(link, contents);
  AssignSymbolAddresses(link);
}

const ProgramHeader* FindSegment(const Link& link, uint32_t type) {
  const auto found = std::ranges::find(link.segments, type, &ProgramHeader::p_type);
  return found == link.segments.end() ? nullptr : &*found;
}

}  // namespace coppice::toylink
