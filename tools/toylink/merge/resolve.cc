#include "tools/toylink/merge/resolve.h"

#include <algorithm>

#include "tools/toylink/base/demangle.h"
#include "tools/toylink/read/inputs.h"
#include "tools/toylink/read/parse_object.h"

namespace coppice::toylink {
namespace {

// Among the STV_ values, default is 0 and the others grow less strict.
uint8_t Stricter(uint8_t a, uint8_t b) { return a == 0 || (b != 0 && b < a) ? b : a; }

std::string NameMachine(uint16_t machine) {
  if (machine == elf::EM_X86_64) return "an x86-64 object";
  return machine == elf::EM_CUDA ? "a CUDA cubin" : absl::StrFormat("ELF machine %d", machine);
}

std::string LocateDefinition(const ObjectFile& file, uint32_t index) {
  const ElfSymbol symbol = file.symbols()[index];
  const uint32_t section = file.SectionIndexOf(symbol, index);
  if (section == 0) return std::string(file.name());
  return absl::StrFormat("%s:(%s+0x%x)", file.name(), file.SectionName(file.headers()[section]),
                         symbol.st_value);
}

// As with `name` and `name@@VERSION` in one file, or an absolute value given twice.
bool AreSameDefinition(const Symbol& symbol, const ObjectFile& file, uint32_t index) {
  const ElfSymbol first = symbol.file->symbols()[symbol.index];
  const ElfSymbol second = file.symbols()[index];
  return first.st_value == second.st_value && first.st_shndx == second.st_shndx &&
         (symbol.file == &file || first.st_shndx == elf::SHN_ABS);
}

class Resolver {
 public:
  explicit Resolver(Link& link) : link_(link), inputs_(*link.inputs) {}

  void Run() {
    for (Symbol* root : inputs_.roots) Require(*root);
    ArenaVector<size_t> open_groups;
    for (size_t i = 0; i < inputs_.steps.size(); ++i) {
      const Step& step = inputs_.steps[i];
      if (step.kind == Step::Kind::kLoad) {
        Load(*step.object);
      } else if (step.kind == Step::Kind::kSearch) {
        Search(step.library->first_offer, step.library->end_offer);
      } else if (step.kind == Step::Kind::kGroupStart) {
        open_groups.push_back(i);
      } else {
        SearchGroup(std::span(inputs_.steps).first(i).subspan(open_groups.back()));
        open_groups.pop_back();
      }
    }
    SearchEverywhereAndProvide();
    BindVersionedReferences();
  }

 private:
  // What a script provides may need more members, and those may want more that scripts provide.
  void SearchEverywhereAndProvide() {
    ArenaFlatHashMap<const Symbol*, SymbolAssignment*> provided;
    for (SymbolAssignment& assignment : link_.assignments) {
      if (assignment.provide) provided.emplace(link_.symbols->Intern(assignment.name), &assignment);
    }
    for (bool again = true; std::exchange(again, false);) {
      Search(0, inputs_.offers.size());
      for (const SymbolAssignment& assignment : link_.assignments) {
        Symbol* symbol = link_.symbols->Intern(assignment.name);
        // A base that a library offers gets its turn there first.
        while (symbol->referenced && !symbol->defined() && provided.contains(symbol)) {
          SymbolAssignment& taken = *provided[symbol];
          taken.provide = false;
          symbol->definition = Definition::kLinker;
          if (taken.base.empty()) break;
          symbol = link_.symbols->Intern(taken.base);
          Require(*symbol);
          again = true;
          if (symbol->first_offer != 0) break;
        }
      }
    }
    std::erase_if(link_.assignments, [](const SymbolAssignment& each) { return each.provide; });
  }

  void BindVersionedReferences() {
    if (default_versions_.empty()) return;
    for (const ObjectFile* file : link_.files) {
      for (Symbol*& symbol : file->globals) {
        const auto version = default_versions_.find(symbol);
        if (version != default_versions_.end() && !symbol->defined()) symbol = version->second;
      }
    }
  }

  void SearchGroup(std::span<const Step> group) {
    for (size_t before = SIZE_MAX; before != link_.files.size();) {
      before = link_.files.size();
      for (const Step& step : group) {
        if (step.kind == Step::Kind::kSearch)
          Search(step.library->first_offer, step.library->end_offer);
      }
    }
  }

  // Has the effect of walking these index entries over and over until none is wanted, but visits
  // only the wanted ones.
  void Search(uint32_t begin, uint32_t end) {
    for (uint32_t cursor = begin;;) {
      auto next = wanted_.lower_bound(cursor);
      if (next == wanted_.end() || *next >= end) next = wanted_.lower_bound(begin);
      if (next == wanted_.end() || *next >= end) return;
      cursor = *next;
      wanted_.erase(next);
      const Offer& offer = inputs_.offers[cursor];
      if (offer.member->loaded || !IsNeeded(offer)) continue;
      Load(*offer.member);
      link_.extractions.push_back({offer.member->object, offer.symbol});
    }
  }

  // A common symbol pulls in only a member that really defines it.
  bool IsNeeded(const Offer& offer) {
    if (offer.symbol->definition != Definition::kCommon)
      return !offer.symbol->defined() && !default_versions_.contains(offer.symbol);
    ParseObject(link_, *offer.member);
    const ObjectFile& file = *offer.member->object;
    for (size_t i = 0; i < file.globals.size(); ++i) {
      if (file.globals[i] != offer.symbol) continue;
      return offer.member->claims[i].definition == Definition::kStrong &&
             file.symbols()[file.first_global() + i].getType() != elf::STT_FUNC;
    }
    return false;
  }

  void Load(Candidate& candidate) {
    if (std::exchange(candidate.loaded, true)) return;
    ParseObject(link_, candidate);
    ObjectFile& file = *candidate.object;
    if (candidate.machine != link_.target->machine()) {
      Fail("%s: for another machine (%s), while the link is for %s", file.name(),
           NameMachine(candidate.machine), link_.target->name());
    }
    link_.target->Admit(file);
    file.order = link_.files.size();
    link_.files.push_back(&file);
    inputs_.loaded.push_back(&candidate);
    for (const Symbol* symbol : file.globals) __builtin_prefetch(symbol);
    for (ComdatGroup& group : candidate.groups) {
      if (group.signature->kept_group != 0) continue;
      inputs_.kept_groups.push_back({&file, group.section});
      group.signature->kept_group = inputs_.kept_groups.size();
      group.kept = true;
    }
    for (uint32_t i = 0; i < file.globals.size(); ++i) {
      if (file.globals[i] != nullptr) AddClaim(candidate, i);
    }
    for (const auto [versioned, plain] : candidate.versions)
      default_versions_.emplace(versioned, plain);
  }

  void AddClaim(const Candidate& candidate, uint32_t position) {
    ObjectFile& file = *candidate.object;
    Symbol& symbol = *file.globals[position];
    const Claim claim = candidate.claims[position];
    symbol.visibility = Stricter(symbol.visibility, claim.visibility);
    if (symbol.traced) [[unlikely]] {
      link_.diagnostics.Note(absl::StrFormat(
          "%s: %s %s", file.name(),
          claim.definition == Definition::kNone ? "reference to" : "definition of", symbol.name()));
    }
    if (claim.requires_definition) {
      Require(symbol);
    } else if (claim.definition == Definition::kNone) {
      symbol.referenced = true;
    } else if (claim.group == 0 || candidate.groups[claim.group - 1].kept) {
      Define(symbol, claim.definition, file, file.first_global() + position);
    }
  }

  void Require(Symbol& symbol) {
    symbol.referenced = true;
    if (!std::exchange(symbol.required, true) && !symbol.defined()) WantOffers(symbol);
  }

  void WantOffers(const Symbol& symbol) {
    for (uint32_t number = symbol.first_offer; number != 0;
         number = inputs_.offers[number - 1].next) {
      wanted_.insert(number - 1);
    }
  }

  void Define(Symbol& symbol, Definition definition, ObjectFile& file, uint32_t index) {
    if (link_.options.warn_common) WarnOfCommon(symbol, definition, file);
    if (definition > symbol.definition) {
      symbol.definition = definition;
      symbol.file = &file;
      symbol.index = index;
      if (definition == Definition::kCommon) WantOffers(symbol);
    } else if (definition == Definition::kStrong && symbol.definition == Definition::kStrong &&
               !link_.options.allow_multiple_definition &&
               !AreSameDefinition(symbol, file, index)) {
      link_.Complain(absl::StrFormat(
          "duplicate symbol: %s\n  defined in %s\n  defined in %s", Demangle(symbol.name()),
          LocateDefinition(*symbol.file, symbol.index), LocateDefinition(file, index)));
    }
    if (definition == Definition::kCommon) inputs_.commons.push_back({&file, index});
  }

  void WarnOfCommon(const Symbol& symbol, Definition definition, const ObjectFile& file) {
    const auto [lesser, greater] = std::minmax(symbol.definition, definition);
    if (lesser != Definition::kCommon || greater == Definition::kLinker) return;
    link_.diagnostics.Warn(absl::StrFormat(
        "%s: %s\n  in %s\n  in %s",
        greater == lesser ? "multiple common symbols" : "a definition overrides a common symbol",
        Demangle(symbol.name()), symbol.file->name(), file.name()));
  }

  Link& link_;
  Inputs& inputs_;
  ArenaFlatHashMap<const Symbol*, Symbol*> default_versions_;  // Of the files loaded so far.
  ArenaBtreeSet<uint32_t> wanted_;  // Offers of symbols that were lacking when last seen.
};

}  // namespace

void ResolveSymbols(Link& link) {
  ArenaScope scope(link.inputs->arena);
  Resolver(link).Run();
}

}  // namespace coppice::toylink
