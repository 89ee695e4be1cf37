#include "tools/toylink/finalize/symbol_table.h"

#include <algorithm>
#include <memory>
#include <mutex>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/finalize/headers.h"
#include "tools/toylink/layout/image.h"

namespace coppice::toylink {
namespace {

constexpr size_t kInputSymbolsPerBlock = 4096;

struct OutputSymbol {
  ElfSymbol entry;  // With its address, but neither name nor section.
  const char* name;
  uint32_t name_size;
  uint32_t section;  // 0 if it has none: then the entry says SHN_ABS or SHN_UNDEF.
};

// The symbols of some neighbouring files, or with no files the linker's own. One thread's work.
struct Block {
  std::span<ObjectFile* const> files;
  std::span<const OutputSymbol> symbols = {};
  std::span<uint32_t* const> index_places =
      {};  // Where in SymbolIndices each belongs, if anywhere.
  // Amounts at first; then where the block's share of each table starts.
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

class Collector {
 public:
  Collector(Discard discard, SymbolIndices* indices) : discard_(discard), indices_(indices) {}

  void AddFile(const ObjectFile& file) {
    const Window window = file.OpenWindow();
    const PackedArray<ElfSymbol> entries = file.symbols();
    NameBudget names(file);
    for (const Symbol* symbol : file.globals) __builtin_prefetch(symbol);
    for (uint32_t i = 1; i < entries.size(); ++i) {
      const size_t before = count();
      if (const Symbol* symbol = file.global(i)) {
        if (symbol->file == &file && symbol->index == i) AddGlobal(*symbol, entries[i]);
      } else if (discard_ != Discard::kLocals && entries[i].getType() != elf::STT_SECTION) {
        AddLocal(file, i, entries[i], names);
      }
      if (indices_ != nullptr && count() != before)
        index_places_.push_back(&indices_->by_file[file.order][i]);
    }
  }

  void AddLinkerSymbol(const Symbol& symbol, const OutputSection* section) {
    ElfSymbol entry = {0, 0, symbol.visibility, elf::SHN_ABS, symbol.value, 0};
    entry.setBindingAndType(symbol.hidden() ? elf::STB_LOCAL : elf::STB_GLOBAL, symbol.type);
    if (!symbol.defined()) {
      entry = {};
      entry.setBinding(symbol.required ? elf::STB_GLOBAL : elf::STB_WEAK);
    }
    Add(entry, symbol.name(), section);
    if (indices_ != nullptr) index_places_.push_back(&indices_->others.at(&symbol));
  }

  void AddSectionSymbol(const OutputSection& section) {
    Add({0, elf::STT_SECTION, 0, 0, section.address(), 0}, "", &section);
    index_places_.push_back(&indices_->by_section[section.index]);
  }

  size_t count() const { return symbols_.size(); }

  void MoveTo(Block& block, OutputSymbol* room) const {
    std::uninitialized_copy(symbols_.begin(), symbols_.end(), room);
    block.symbols = {room, count()};
    block.index_places = CopySpan(index_places_);
    for (const auto& [entry, name, name_size, section] : symbols_) {
      ++(entry.getBinding() == elf::STB_LOCAL ? block.locals : block.globals);
      block.name_bytes += name_size + 1;
      block.uses_gnu_abi |=
          entry.getType() == elf::STT_GNU_IFUNC || entry.getBinding() == elf::STB_GNU_UNIQUE;
    }
  }

 private:
  void AddLocal(const ObjectFile& file, uint32_t index, ElfSymbol entry, NameBudget& names) {
    const InputSection* section = file.sections[file.SectionIndexOf(entry, index)];
    if (section != nullptr ? !section->live || section->file != &file
                           : entry.st_shndx != elf::SHN_ABS)
      return;
    const std::string_view name = names.Charge(file.SymbolName(entry));
    if (name.starts_with(".L") && discard_ == Discard::kTemporaries) return;
    if (section != nullptr) entry.st_value = section->AddressOf(entry.st_value);
    Add(entry, CopyText(name), section ? section->output : nullptr);
  }

  void AddGlobal(const Symbol& symbol, ElfSymbol entry) {
    if (!symbol.defined() || (symbol.section != nullptr && !symbol.section->live)) return;
    entry.st_value = symbol.value;
    entry.st_other = symbol.visibility;
    entry.setType(symbol.type);
    if (symbol.hidden()) entry.setBinding(elf::STB_LOCAL);  // As the gABI asks of a linker.
    Add(entry, symbol.name(), symbol.section ? symbol.section->output : nullptr);
  }

  void Add(const ElfSymbol& entry, std::string_view name, const OutputSection* section) {
    symbols_.push_back(
        {entry, name.data(), static_cast<uint32_t>(name.size()), section ? section->index : 0});
  }

  Discard discard_;
  SymbolIndices* indices_;
  ArenaVector<uint32_t*> index_places_;
  ArenaVector<OutputSymbol> symbols_;
};

class SymbolTableWriter {
 public:
  SymbolTableWriter(Link& link, SymbolIndices* indices)
      : link_(link), symbol_indices_(indices), tls_(FindSegment(link, elf::PT_TLS)) {}

  bool Write(std::span<const LinkerSymbols::Entry> linker_symbols) {
    CutBlocks();
    link_.threads.ForEach(blocks_.size(), [this](size_t i) {
      Collector collector(link_.options.discard, symbol_indices_);
      for (const ObjectFile* file : blocks_[i]->files) collector.AddFile(*file);
      collector.MoveTo(*blocks_[i], NewRecords(collector.count()));
    });
    Collector collector(link_.options.discard, symbol_indices_);
    if (symbol_indices_ != nullptr) AddForRelocations(collector, linker_symbols);
    for (const auto& [symbol, section] : linker_symbols)
      collector.AddLinkerSymbol(*symbol, section);
    collector.MoveTo(*blocks_.emplace_back(link_.records.New<Block>()),
                     NewRecords(collector.count()));
    AddSections();
    link_.threads.ForEach(blocks_.size(), [this](size_t i) { WriteBlock(*blocks_[i]); });
    return std::ranges::any_of(blocks_, &Block::uses_gnu_abi);
  }

 private:
  void AddForRelocations(Collector& collector,
                         std::span<const LinkerSymbols::Entry> linker_symbols) {
    // The map is filled first, because the collector keeps pointers into it.
    auto& others = symbol_indices_->others;
    for (const LinkerSymbols::Entry& entry : linker_symbols) others.emplace(entry.symbol, 0);
    ArenaVector<const Symbol*> undefined;
    for (const ObjectFile* file : link_.files) {
      for (const Symbol* symbol : file->globals) {
        if (symbol != nullptr && !symbol->defined() && others.emplace(symbol, 0).second)
          undefined.push_back(symbol);
      }
    }
    for (const OutputSection* section : link_.sections) collector.AddSectionSymbol(*section);
    for (const Symbol* symbol : undefined) collector.AddLinkerSymbol(*symbol, nullptr);
  }

  OutputSymbol* NewRecords(size_t count) {
    std::lock_guard lock(records_mutex_);  // A MemSpace serves one thread at a time.
    return static_cast<OutputSymbol*>(link_.records.Allocate(count * sizeof(OutputSymbol)));
  }

  void CutBlocks() {
    for (std::span<ObjectFile* const> rest = link_.files; !rest.empty();) {
      size_t count = 0;
      for (size_t symbols = 0; count < rest.size() && symbols < kInputSymbolsPerBlock; ++count) {
        symbols += rest[count]->first_global() + rest[count]->globals.size();
      }
      blocks_.push_back(link_.records.New<Block>(Block{rest.first(count)}));
      rest = rest.subspan(count);
    }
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
    if (symbol_indices_ != nullptr) symbol_indices_->table = table_;
    link_.output.Reserve(link_.file_size);
  }

  void WriteBlock(const Block& block) const {
    Run locals;
    Run globals;
    ByteBuffer names;
    auto index_place = block.index_places.begin();
    for (auto [entry, name, name_size, section] : block.symbols) {
      entry.st_name = block.name_bytes + names.Append(name, name_size);
      names.AppendValue('\0');
      if (entry.getType() == elf::STT_SECTION) entry.st_name = 0;
      if (section != 0) {
        entry.st_shndx = section < elf::SHN_LORESERVE ? section : uint32_t{elf::SHN_XINDEX};
      } else if (entry.st_shndx != elf::SHN_UNDEF) {
        entry.st_shndx = elf::SHN_ABS;
      }
      if (entry.getType() == elf::STT_TLS && tls_ != nullptr) entry.st_value -= tls_->p_vaddr;
      Run& run = entry.getBinding() == elf::STB_LOCAL ? locals : globals;
      const size_t position = run.entries.AppendValue(entry) / sizeof(ElfSymbol);
      if (index_place != block.index_places.end())
        **index_place++ = (&run == &locals ? block.locals : block.globals) + position;
      if (indices_ != nullptr)
        run.indices.AppendValue<uint32_t>(entry.st_shndx == elf::SHN_XINDEX ? section : 0);
    }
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
  SymbolIndices* symbol_indices_;
  const ProgramHeader* tls_;
  std::mutex records_mutex_;
  ArenaVector<Block*> blocks_;
  OutputSection* table_ = nullptr;
  OutputSection* indices_ = nullptr;
  OutputSection* names_ = nullptr;
};

}  // namespace

SymbolIndices::SymbolIndices(const Link& link) : by_section(link.sections.size() + 1) {
  for (const ObjectFile* file : link.files)
    by_file.push_back(NewSpan<uint32_t>(file->symbols().size()));
}

uint32_t SymbolIndices::Of(const ObjectFile& file, uint32_t index) const {
  const Symbol* symbol = file.global(index);
  if (symbol == nullptr) return by_file[file.order][index];
  const auto other = others.find(symbol);
  return other != others.end() ? other->second : by_file[symbol->file->order][symbol->index];
}

bool WriteSymbolTable(Link& link, std::span<const LinkerSymbols::Entry> linker_symbols,
                      SymbolIndices* indices) {
  const UniqueArena scratch = MakeArena("symbol table scratch", link.memory);
  ArenaScope scope(scratch.get());
  return SymbolTableWriter(link, indices).Write(linker_symbols);
}

}  // namespace coppice::toylink
