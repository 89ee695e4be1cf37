#include "tools/toylink/read/parse_object.h"

#include "llvm/ADT/StringRef.h"
#include "tools/toylink/base/allocation.h"

namespace coppice::toylink {
namespace {

Archive::Member Locate(Link& link, const Candidate& candidate) {
  if (candidate.file != nullptr)
    return {candidate.file->path, candidate.file->bytes, candidate.file};
  ArenaScope scope(link.elf_memory);
  return candidate.library->archive->OpenMember(candidate.offset);
}

Definition DefinitionOf(const ElfSymbol& symbol) {
  if (symbol.st_shndx == elf::SHN_UNDEF) return Definition::kNone;
  if (IsCommon(symbol)) return Definition::kCommon;
  // GNU unique symbols ask for one copy in the process, which is all that weak ones get here.
  return symbol.getBinding() == elf::STB_GLOBAL ? Definition::kStrong : Definition::kWeak;
}

class Parser {
 public:
  Parser(Link& link, ObjectFile& file) : link_(link), file_(file), names_(file) {}

  void InternGlobals() {
    const PackedArray<ElfSymbol> symbols = file_.symbols();
    const size_t first = file_.first_global();
    {
      ArenaScope scope(link_.elf_memory);
      file_.globals = NewSpan<Symbol*>(symbols.size() - first);
    }
    link_.symbols->InternEach(
        file_.globals.size(),
        [&](size_t i) {
          const std::string_view name = names_.Charge(file_.SymbolName(symbols[first + i]));
          const std::string_view plain = WithoutDefaultVersion(name);
          if (plain.size() != name.size() && symbols[first + i].st_shndx != elf::SHN_UNDEF)
            versions_.push_back({InternVersioned(link_, name), link_.symbols->Intern(plain)});
          return plain;
        },
        [&](size_t i, Symbol* symbol) { file_.globals[i] = Redirect(symbols[first + i], symbol); });
  }

  std::span<DefaultVersion> versions() const { return CopySpan(versions_); }

  std::span<ComdatGroup> ReadGroups() {
    ArenaVector<ComdatGroup> groups;
    for (uint32_t i = 1; i < file_.headers().size(); ++i) {
      const SectionHeader header = file_.headers()[i];
      if (header.sh_type != elf::SHT_GROUP) continue;
      const PackedArray<uint32_t> words = GroupWords(file_, i);
      const bool comdat = words[0] & elf::GRP_COMDAT;
      if (comdat) groups.push_back({Signature(header.sh_info), i});
      group_of_section_.resize(file_.headers().size(), kNoGroup);
      for (size_t w = 1; w < words.size(); ++w) {
        if (words[w] >= group_of_section_.size() || group_of_section_[words[w]] != kNoGroup) {
          file_.Corrupt("group section %d has an invalid member", i);
        }
        group_of_section_[words[w]] = comdat ? groups.size() : 0;
      }
    }
    AddLinkOnceSections(groups);
    return CopySpan(groups);
  }

  std::span<Claim> ReadClaims() const {
    const std::span<Claim> claims = NewSpan<Claim>(file_.globals.size());
    for (size_t i = 0; i < claims.size(); ++i) {
      const uint32_t index = file_.first_global() + i;
      const ElfSymbol symbol = file_.symbols()[index];
      const uint32_t section = file_.SectionIndexOf(symbol, index);
      const bool grouped =
          section != 0 && !group_of_section_.empty() && group_of_section_[section] != kNoGroup;
      if (file_.globals[i] == nullptr) continue;
      claims[i] = {
          .group = grouped ? group_of_section_[section] : 0,
          .definition = DefinitionOf(symbol),
          .visibility = static_cast<uint8_t>(symbol.st_other & 3),
          .requires_definition =
              symbol.st_shndx == elf::SHN_UNDEF && symbol.getBinding() != elf::STB_WEAK,
      };
    }
    return claims;
  }

 private:
  static constexpr uint32_t kNoGroup = UINT32_MAX;

  void AddLinkOnceSections(ArenaVector<ComdatGroup>& groups) {
    for (uint32_t i = 1; i < file_.headers().size(); ++i) {
      const SectionHeader header = file_.headers()[i];
      if ((header.sh_flags & (elf::SHF_GROUP | elf::SHF_ALLOC)) != elf::SHF_ALLOC) continue;
      llvm::StringRef name = names_.Charge(file_.SectionName(header));
      if (!name.startswith(".gnu.linkonce.")) continue;
      // Code competes with a newer compiler's group for the same function.
      name.consume_front(".gnu.linkonce.t.");
      groups.push_back({link_.symbols->Intern(name), i, /*link_once=*/true});
      group_of_section_.resize(file_.headers().size(), kNoGroup);
      group_of_section_[i] = groups.size();
    }
  }

  Symbol* Redirect(const ElfSymbol& entry, Symbol* symbol) const {
    if (entry.getBinding() == elf::STB_LOCAL) return nullptr;
    if (symbol->name() == "__gnu_lto_slim") {
      file_.Corrupt(
          "LTO objects are not supported; compile without -flto, or with -ffat-lto-objects");
    }
    const bool redirected = symbol->wrapped && entry.st_shndx == elf::SHN_UNDEF;
    return redirected ? link_.inputs->wraps.at(symbol) : symbol;
  }

  Symbol* Signature(uint32_t index) {
    Symbol* symbol = file_.global(index);
    return symbol ? symbol : link_.symbols->Intern(names_.Charge(file_.NameOfSymbol(index)));
  }

  Link& link_;
  ObjectFile& file_;
  NameBudget names_;
  ArenaVector<DefaultVersion> versions_;
  ArenaVector<uint32_t> group_of_section_;  // As Claim::group, or kNoGroup.
};

}  // namespace

void ParseObject(Link& link, Candidate& candidate) {
  if (candidate.object != nullptr) return;
  ArenaScope scope(link.inputs->arena);
  const auto [name, bytes, source] = Locate(link, candidate);
  const Window window(*source, bytes);
  ObjectFile* file = link.elf_memory->New<ObjectFile>(name, bytes, *source);
  Parser parser(link, *file);
  parser.InternGlobals();
  candidate.groups = parser.ReadGroups();
  candidate.versions = parser.versions();
  candidate.claims = parser.ReadClaims();
  candidate.machine = file->header().e_machine;
  if (candidate.library != nullptr && &file->source() == &candidate.library->archive->file() &&
      (candidate.library->parsed_size += file->bytes().size()) > file->source().bytes.size()) {
    Fail("%s: its members overlap", file->source().path);
  }
  candidate.object = file;
}

std::string_view WithoutDefaultVersion(std::string_view name) {
  return name.substr(0, name.find("@@"));
}

Symbol* InternVersioned(Link& link, std::string_view name) {
  const size_t mark = name.find("@@");
  if (mark == std::string_view::npos) return nullptr;
  return link.symbols->Intern(std::string(name).erase(mark, 1));
}

PackedArray<uint32_t> GroupWords(const ObjectFile& file, uint32_t section) {
  const PackedArray<uint32_t> words(file.Contents(file.headers()[section]));
  if (words.empty()) file.Corrupt("group section %d is empty", section);
  return words;
}

}  // namespace coppice::toylink
