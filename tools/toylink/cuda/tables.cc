#include "tools/toylink/cuda/tables.h"

#include <algorithm>
#include <string>
#include <vector>

#include "tools/toylink/cuda/architecture.h"
#include "tools/toylink/cuda/attributes.h"
#include "tools/toylink/cuda/kernel_memory.h"
#include "tools/toylink/cuda/notes.h"
#include "tools/toylink/cuda/relocations.h"
#include "tools/toylink/finalize/headers.h"

namespace coppice::toylink::cuda {
namespace {

constexpr size_t kTypicalNameSize = 48;
constexpr size_t kFlushSize = 64 << 10;

// nvlink writes these bytes whatever the program.
constexpr uint8_t kRelocationActions[] = {0x73, 0, 0, 0,    0,    0, 0,    0,
                                          0,    0, 0, 0x11, 0x25, 0, 0x05, 0x36};

class TableWriter {
 public:
  TableWriter(Program& program, const Image& image)
      : program_(program),
        link_(program.link),
        image_(image),
        laid_out_(link_.sections.size()),
        symbols_(&link_.records),
        symbol_sections_(&link_.records) {}

  void Write(const CallGraph& graph) {
    NumberSymbols();
    LinkSectionsToFunctions();
    WriteNotes();
    WriteAttributes();
    WriteCallGraph(graph);
    WriteRelocations();
    WriteSymbols();
    Flush();
    FileHeader header = MakeFileHeader(elf::EM_CUDA);
    header.e_ident[elf::EI_OSABI] = kOsAbi;
    header.e_ident[elf::EI_ABIVERSION] = kAbiVersion;
    header.e_flags = HeaderFlags(program_.architecture, *image_.toolkit_note);
    header.e_phoff = image_.segments_offset;
    WriteHeaders(link_, header, image_.section_names);
  }

 private:
  template <class T>
  using RecordVector = std::vector<T, MemSpaceAllocator<T>>;

  // Each section that was laid out after .symtab has a symbol, and those come first.
  uint32_t SymbolOf(const OutputSection& section) const {
    return section.index - image_.symbols->index;
  }

  void NumberSymbols() {
    ArenaVector<Entity*> entities;
    for (const Cubin& cubin : program_.cubins) {
      for (Entity& entity : cubin.declared) {
        if (entity.live) entities.push_back(&entity);
      }
    }
    const auto globals = std::stable_partition(
        entities.begin(), entities.end(), [](const Entity* entity) { return entity->local(); });
    const size_t count = 1 + laid_out_ - image_.symbols->index + entities.size();
    if (count > kCodeSymbolMask) Fail("a cubin has room for %d symbols only", kCodeSymbolMask);
    image_.symbols->header.sh_info = count - (entities.end() - globals);
    symbols_.reserve(count);
    strings_.Reserve(count * kTypicalNameSize);
    symbol_sections_.reserve(count);
    AddSymbol("", {}, nullptr);
    for (const OutputSection* section : std::span(link_.sections).subspan(image_.symbols->index)) {
      AddSymbol(section->name, {0, elf::STT_SECTION, 0, 0, 0, 0}, section);
    }
    for (Entity* entity : entities) AddEntity(*entity);
  }

  void AddEntity(Entity& entity) {
    ElfSymbol entry = entity.entry;
    if (entry.getType() == kVariableType) entry.setType(elf::STT_OBJECT);
    entry.st_other &= ~(kGlobalBit | kConstantBit | kSharedBit);
    const OutputSection* section = entity.room;
    if (entity.space == Space::kShared) {
      entry.st_value = ReservedSharedSize(program_) + entity.offset;
    } else if (entity.defined()) {
      section = entity.section->output;
      entry.st_value += entity.section->offset;
    } else {
      entry.setBinding(elf::STB_GLOBAL);
    }
    entity.number = symbols_.size();
    AddSymbol(entity.name, entry, section);
  }

  void AddSymbol(std::string_view name, ElfSymbol entry, const OutputSection* section) {
    const uint32_t index = section ? section->index : 0;
    entry.st_name = AddString(name);
    entry.st_shndx = index < elf::SHN_LORESERVE ? index : uint32_t{elf::SHN_XINDEX};
    symbols_.push_back(entry);
    symbol_sections_.push_back(index < elf::SHN_LORESERVE ? 0 : index);
  }

  uint32_t AddString(std::string_view text) {
    const size_t offset = strings_.Append(text);
    if (strings_.AppendValue('\0') >= UINT32_MAX) Fail("the symbols' names take more than 4 GiB");
    return offset;
  }

  static OutputSection& CodeOf(const Function& function) { return *function.code->section->output; }

  void LinkSectionsToFunctions() {
    for (const Function* function : program_.live_functions) {
      const InputSection& input = *function->code->section;
      const uint32_t registers = input.file->headers()[input.index].sh_info & ~kCodeSymbolMask;
      input.output->header.sh_link = image_.symbols->index;
      input.output->header.sh_info = registers | function->entity->number;
      if (function->parameters != nullptr) {
        function->parameters->section->output->header.sh_info = input.output->index;
      }
    }
    for (const Kernel& kernel : program_.kernels) {
      for (OutputSection* section : {kernel.shared, kernel.literal_bank}) {
        if (section != nullptr) section->header.sh_info = CodeOf(*kernel.function).index;
      }
    }
  }

  void WriteNotes() {
    ByteBuffer bytes;
    if (image_.own_tool_note != nullptr) {
      AppendOwnToolNote(bytes);
      Put(*image_.own_tool_note, bytes.bytes());
      bytes.Clear();
    }
    MergeToolkitNotes(program_, bytes);
    Put(*image_.toolkit_note, bytes.bytes());
    SectionHeader& note = image_.toolkit_note->header;
    const OutputSection& previous = *link_.sections[image_.toolkit_note->index - 2];
    if (previous.header.sh_type == elf::SHT_NOTE) note.sh_link = previous.index;

    bytes.Clear();
    MergeCompatRecords(program_, bytes);
    if (bytes.empty()) return;
    note.sh_flags |= elf::SHF_INFO_LINK;
    note.sh_info = Put(*link_.AddSection(".nv.compat", kCompatType, 0, 4, 0), bytes.bytes()).index;
  }

  void WriteAttributes() {
    ByteBuffer bytes;
    AppendProgramInfo(program_, bytes);
    AddTable(".nv.info", kInfoType, 4, 0, nullptr, bytes);
    auto kernel = program_.kernels.begin();
    for (const Function* function : program_.live_functions) {
      const Part* parameters = function->parameters;
      AppendFunctionInfo(program_, *function, function->entity->is_kernel() ? &*kernel++ : nullptr,
                         parameters ? SymbolOf(*parameters->section->output) : 0, bytes);
      AddTable(function->info->section->name(), kInfoType, 4, 0, &CodeOf(*function), bytes);
    }
  }

  void WriteCallGraph(const CallGraph& graph) {
    ByteBuffer edges;
    ByteBuffer prototypes;
    graph.AppendSections([this](std::string_view text) { return AddString(text); }, edges,
                         prototypes);
    AddTable(".nv.callgraph", kCallGraphType, 4, 8, nullptr, edges);
    AddTable(".nv.prototype", kPrototypesType, 4, 8, nullptr, prototypes);
  }

  void WriteRelocations() {
    OutputSection* actions = link_.AddSection(".nv.rel.action", kRelocationActionsType, 0, 8, 0);
    Put(*actions, kRelocationActions).header.sh_entsize = 8;
    ByteBuffer rel;
    ByteBuffer rela;
    std::string name;
    for (size_t i = 0; i < laid_out_; ++i) {
      const OutputSection& section = *link_.sections[i];
      for (const InputSection* member : section.members) {
        const Cubin& cubin = program_.cubins[member->file->order];
        AppendDriverRelocations(cubin, cubin.PartOf(*member), rel, rela);
      }
      AddTable(name.assign(".rel").append(section.name), elf::SHT_REL, 8, sizeof(elf::Elf64_Rel),
               &section, rel);
      AddTable(name.assign(".rela").append(section.name), elf::SHT_RELA, 8, sizeof(Relocation),
               &section, rela);
    }
  }

  void WriteSymbols() {
    if (laid_out_ >= elf::SHN_LORESERVE) {
      ByteBuffer indices;
      indices.Append(symbol_sections_.data(), symbol_sections_.size() * sizeof(uint32_t));
      AddTable(".symtab_shndx", elf::SHT_SYMTAB_SHNDX, 4, sizeof(uint32_t), nullptr, indices);
    }
    SectionHeader& table = Put(*image_.symbols, BytesOf(symbols_.data(), symbols_.size())).header;
    table.sh_link = image_.strings->index;
    table.sh_entsize = sizeof(ElfSymbol);
    Put(*image_.strings, strings_.bytes());
  }

  // Adds a section that refers to symbols, unless it would be empty, and empties `bytes`.
  void AddTable(std::string_view name, uint32_t type, uint64_t alignment, uint64_t entry_size,
                const OutputSection* subject, ByteBuffer& bytes) {
    if (bytes.empty()) return;
    const uint64_t flags = subject ? uint64_t{elf::SHF_INFO_LINK} : 0;
    SectionHeader& header =
        Put(*link_.AddSection(name, type, flags, alignment, 0), bytes.bytes()).header;
    header.sh_link = image_.symbols->index;
    header.sh_info = subject ? subject->index : 0;
    header.sh_entsize = entry_size;
    bytes.Clear();
  }

  // Places the section at the end of the file. Small ones wait in `pending_`, to share a write.
  OutputSection& Put(OutputSection& section, Bytes bytes) {
    section.header.sh_offset = AlignUp(link_.file_size, section.header.sh_addralign);
    section.header.sh_size = bytes.size();
    pending_.AppendZeros(section.header.sh_offset - link_.file_size);
    link_.file_size = section.header.sh_offset;
    if (pending_.size() + bytes.size() > kFlushSize) Flush();
    if (bytes.size() > kFlushSize) {
      link_.output.Write(link_.file_size, bytes);
    } else {
      pending_.Append(bytes.data(), bytes.size());
    }
    link_.file_size += bytes.size();
    return section;
  }

  void Flush() {
    link_.output.Write(link_.file_size - pending_.size(), pending_.bytes());
    pending_.Clear();
  }

  Program& program_;
  Link& link_;
  const Image& image_;
  const size_t laid_out_;  // The number of sections before any table was added.
  RecordVector<ElfSymbol> symbols_;
  RecordVector<uint32_t> symbol_sections_;  // Where an index is too large for the symbol.
  ByteBuffer strings_;
  ByteBuffer pending_;
};

}  // namespace

void WriteTables(Program& program, const CallGraph& graph, const Image& image) {
  const UniqueArena scratch = MakeArena("table scratch", program.link.memory);
  ArenaScope scope(scratch.get());
  TableWriter(program, image).Write(graph);
}

}  // namespace coppice::toylink::cuda
