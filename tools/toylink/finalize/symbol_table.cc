#include "tools/toylink/finalize/symbol_table.h"

#include <algorithm>

#include "tools/toylink/finalize/headers.h"
#include "tools/toylink/layout/image.h"

namespace coppice::toylink {
namespace {

constexpr size_t kInputSymbolsPerBlock = 4096;

struct OutputSymbol {
  std::string_view name;
  ElfSymbol entry;  // With its address, but neither name nor section.
  const OutputSection* section;
};

// The symbols of some neighbouring files, or with no files the linker's own. One thread's work.
struct Block {
  std::span<ObjectFile* const> files;
  // Amounts after counting; then where the block's share of each table starts.
  uint64_t locals = 0;
  uint64_t globals = 0;
  uint64_t name_bytes = 0;
  bool uses_gnu_abi = false;
};

// The entries of one block that lie together in the table, and their extended section indices.
struct Run {
  ByteBuffer entries;
  ByteBuffer indices;
};

class SymbolTableWriter {
 public:
  SymbolTableWriter(Link& link, std::span<const LinkerSymbols::Entry> linker_symbols)
      : link_(link), linker_symbols_(linker_symbols), tls_(FindSegment(link, elf::PT_TLS)) {}

  bool Write() {
    CutBlocks();
    link_.threads.ForEach(blocks_.size(), [this](size_t i) { Count(*blocks_[i]); });
    AddSections();
    link_.threads.ForEach(blocks_.size(), [this](size_t i) { WriteBlock(*blocks_[i]); });
    return std::ranges::any_of(blocks_, &Block::uses_gnu_abi);
  }

 private:
  void CutBlocks() {
    for (std::span<ObjectFile* const> rest = link_.files; !rest.empty();) {
      size_t count = 0;
      for (size_t symbols = 0; count < rest.size() && symbols < kInputSymbolsPerBlock; ++count) {
        symbols += rest[count]->symbols().size();
      }
      blocks_.push_back(link_.records.New<Block>(Block{rest.first(count)}));
      rest = rest.subspan(count);
    }
    blocks_.push_back(link_.records.New<Block>());
  }

  template <class Visit>
  void ForEachSymbol(const Block& block, Visit visit) const {
    for (const ObjectFile* file : block.files) {
      for (const Symbol* symbol : file->globals) __builtin_prefetch(symbol);
      NameBudget names(*file);
      for (uint32_t i = 1; i < file->symbols().size(); ++i) {
        if (const Symbol* symbol = file->global(i)) {
          if (symbol->file == file && symbol->index == i) VisitGlobal(*symbol, visit);
        } else if (link_.options.discard != Discard::kLocals) {
          VisitLocal(*file, i, names, visit);
        }
      }
      link_.input_files.DoneWith(file->source(), file->bytes().size());
    }
    if (!block.files.empty()) return;
    for (const auto& [symbol, section] : linker_symbols_) {
      ElfSymbol entry = {0, 0, symbol->visibility, 0, symbol->value, 0};
      entry.setBindingAndType(elf::STB_GLOBAL, symbol->type);
      visit(OutputSymbol{symbol->name(), entry, section});
    }
  }

  template <class Visit>
  void VisitLocal(const ObjectFile& file, uint32_t index, NameBudget& names, Visit& visit) const {
    ElfSymbol entry = file.symbols()[index];
    if (entry.getType() == elf::STT_SECTION) return;
    const InputSection* section = file.sections[file.SectionIndexOf(entry, index)];
    if (section != nullptr ? !section->live || section->file != &file
                           : entry.st_shndx != elf::SHN_ABS)
      return;
    const std::string_view name = names.Charge(file.SymbolName(entry));
    if (name.starts_with(".L") && link_.options.discard == Discard::kTemporaries) return;
    if (section != nullptr) entry.st_value = section->AddressOf(entry.st_value);
    visit(OutputSymbol{name, entry, section ? section->output : nullptr});
  }

  template <class Visit>
  static void VisitGlobal(const Symbol& symbol, Visit& visit) {
    if (!symbol.defined() || (symbol.section != nullptr && !symbol.section->live)) return;
    ElfSymbol entry = symbol.file->symbols()[symbol.index];
    entry.st_value = symbol.value;
    entry.st_other = symbol.visibility;
    entry.setType(symbol.type);
    visit(OutputSymbol{symbol.name(), entry, symbol.section ? symbol.section->output : nullptr});
  }

  void Count(Block& block) const {
    ForEachSymbol(block, [&block](const OutputSymbol& symbol) {
      ++(symbol.entry.getBinding() == elf::STB_LOCAL ? block.locals : block.globals);
      block.name_bytes += symbol.name.size() + 1;
      block.uses_gnu_abi |= symbol.entry.getType() == elf::STT_GNU_IFUNC ||
                            symbol.entry.getBinding() == elf::STB_GNU_UNIQUE;
    });
  }

  void AddSections() {
    uint64_t count = 1;
    uint64_t name_bytes = 1;
    for (Block* block : blocks_) count += std::exchange(block->locals, count);
    const uint64_t first_global = count;
    for (Block* block : blocks_) count += std::exchange(block->globals, count);
    for (Block* block : blocks_) name_bytes += std::exchange(block->name_bytes, name_bytes);
    if (name_bytes > UINT32_MAX) Fail("the symbols' names take more than 4 GiB; link with -s");

    const bool extended = link_.sections.size() >= elf::SHN_LORESERVE;
    table_ = AppendSection(link_, ".symtab", elf::SHT_SYMTAB, 8, count * sizeof(ElfSymbol));
    if (extended) {
      indices_ =
          AppendSection(link_, ".symtab_shndx", elf::SHT_SYMTAB_SHNDX, 4, count * sizeof(uint32_t));
      indices_->header.sh_entsize = sizeof(uint32_t);
      indices_->header.sh_link = table_->index;
    }
    names_ = AppendSection(link_, ".strtab", elf::SHT_STRTAB, 1, name_bytes);
    table_->header.sh_entsize = sizeof(ElfSymbol);
    table_->header.sh_link = names_->index;
    table_->header.sh_info = first_global;
    link_.output.Reserve(link_.file_size);
  }

  void WriteBlock(const Block& block) const {
    Run locals;
    Run globals;
    ByteBuffer names;
    ForEachSymbol(block, [&](const OutputSymbol& symbol) {
      ElfSymbol entry = symbol.entry;
      const uint32_t section = symbol.section ? symbol.section->index : 0;
      entry.st_name = block.name_bytes + names.Append(symbol.name);
      names.AppendValue('\0');
      entry.st_shndx = section < elf::SHN_LORESERVE ? section : uint32_t{elf::SHN_XINDEX};
      if (section == 0) entry.st_shndx = elf::SHN_ABS;
      if (entry.getType() == elf::STT_TLS && tls_ != nullptr) entry.st_value -= tls_->p_vaddr;
      Run& run = entry.getBinding() == elf::STB_LOCAL ? locals : globals;
      run.entries.AppendValue(entry);
      if (indices_ != nullptr)
        run.indices.AppendValue<uint32_t>(entry.st_shndx == elf::SHN_XINDEX ? section : 0);
    });
    WriteRun(locals, block.locals);
    WriteRun(globals, block.globals);
    link_.output.Write(names_->header.sh_offset + block.name_bytes, names.bytes());
  }

  void WriteRun(const Run& run, uint64_t first) const {
    link_.output.Write(table_->header.sh_offset + first * sizeof(ElfSymbol), run.entries.bytes());
    if (indices_ != nullptr)
      link_.output.Write(indices_->header.sh_offset + first * sizeof(uint32_t),
                         run.indices.bytes());
  }

  Link& link_;
  std::span<const LinkerSymbols::Entry> linker_symbols_;
  const ProgramHeader* tls_;
  ArenaVector<Block*> blocks_;
  OutputSection* table_ = nullptr;
  OutputSection* indices_ = nullptr;
  OutputSection* names_ = nullptr;
};

}  // namespace

bool WriteSymbolTable(Link& link, std::span<const LinkerSymbols::Entry> linker_symbols) {
  const UniqueArena scratch = MakeArena("symbol table scratch", link.memory);
  ArenaScope scope(scratch.get());
  return SymbolTableWriter(link, linker_symbols).Write();
}

}  // namespace coppice::toylink
