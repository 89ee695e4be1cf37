#include "tools/toylink/read/read.h"

#include <mutex>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/read/inputs.h"
#include "tools/toylink/read/open_inputs.h"
#include "tools/toylink/read/parse_object.h"

namespace coppice::toylink {
namespace {

void InternNamedSymbols(Link& link) {
  const Options& options = link.options;
  Inputs& inputs = *link.inputs;
  const auto add_root = [&](std::string_view name) {
    inputs.roots.push_back(link.symbols->Intern(name));
  };
  add_root(link.entry);
  for (const std::string_view name : link.undefined) add_root(name);
  for (const std::string_view name : options.required) add_root(name);
  for (const SymbolAssignment& assignment : link.assignments) {
    if (assignment.provide) continue;  // Resolution shows whether it is wanted.
    link.symbols->Intern(assignment.name)->definition = Definition::kLinker;
    if (!assignment.base.empty()) add_root(assignment.base);
  }
  for (const std::string_view name : options.traced) link.symbols->Intern(name)->traced = true;
  const auto redirect = [&](const std::string& from, const std::string& to) {
    Symbol* symbol = link.symbols->Intern(from);
    symbol->wrapped = true;
    inputs.wraps[symbol] = link.symbols->Intern(to);
  };
  for (const std::string_view wrapped : options.wrapped) {
    const std::string name(wrapped);
    redirect(name, "__wrap_" + name);
    redirect("__real_" + name, name);
  }
}

ArenaVector<Offer> OffersFromIndex(Link& link, Library& library) {
  ByteBuffer names;
  const ArenaVector<Archive::IndexEntry> index = library.archive->ReadIndex(names);
  ArenaVector<Offer> offers;
  offers.reserve(index.size());
  Candidate* member = nullptr;
  link.symbols->InternEach(
      index.size(), [&](size_t i) { return WithoutDefaultVersion(index[i].symbol); },
      [&](size_t i, Symbol* symbol) {
        if (member == nullptr || member->offset != index[i].member)
          member = library.MemberAt(index[i].member);
        offers.push_back({symbol, member});
        if (symbol->name().size() != index[i].symbol.size())
          offers.push_back({InternVersioned(link, index[i].symbol), member});
      });
  return offers;
}

// Bitcode counts, so that it is refused by name.
bool IsObject(const Archive::Member& member) {
  char magic[5] = {};
  member.source->CopyOut(member.bytes.first(std::min<size_t>(member.bytes.size(), 4)), magic);
  return std::string_view(magic) == elf::ElfMagic || std::string_view(magic) == "BC\xc0\xde";
}

ArenaVector<Offer> OffersFromMembers(Link& link, Library& library) {
  ArenaVector<Candidate*> members = library.objects;
  if (library.archive) {
    for (const uint64_t offset : library.archive->ListMembers()) {
      if (IsObject(library.archive->OpenMember(offset)))
        members.push_back(library.MemberAt(offset));
    }
  }
  ArenaVector<Offer> offers;
  for (Candidate* member : members) {
    ParseObject(link, *member);
    for (size_t i = 0; i < member->claims.size(); ++i) {
      if (member->claims[i].definition != Definition::kNone)
        offers.push_back({member->object->globals[i], member});
    }
    for (const DefaultVersion& version : member->versions)
      offers.push_back({version.versioned, member});
  }
  return offers;
}

// Numbers the index entries of all archives in command-line order, and chains each symbol's.
void CollectOffers(Link& link) {
  Inputs& inputs = *link.inputs;
  size_t estimate = 0;
  for (const Library* library : inputs.libraries) {
    if (library->archive) estimate += library->archive->index_count();
  }
  link.symbols->Reserve(estimate);

  ArenaVector<ArenaVector<Offer>> offers(inputs.libraries.size());
  link.threads.ForEach(offers.size(), [&](size_t i) {
    Library& library = *inputs.libraries[i];
    if (!library.searched) return;
    offers[i] = library.archive && library.archive->has_index() ? OffersFromIndex(link, library)
                                                                : OffersFromMembers(link, library);
  });
  inputs.offers.reserve(estimate);
  for (size_t i = 0; i < offers.size(); ++i) {
    inputs.libraries[i]->first_offer = inputs.offers.size();
    inputs.offers.insert(inputs.offers.end(), offers[i].begin(), offers[i].end());
    inputs.libraries[i]->end_offer = inputs.offers.size();
    ArenaVector<Offer>().swap(offers[i]);
  }
  for (uint32_t number = inputs.offers.size(); number > 0; --number) {
    Offer& offer = inputs.offers[number - 1];
    offer.next = std::exchange(offer.symbol->first_offer, number);
  }
}

// Which members a link needs is decided one by one, in merge. This guesses them in parallel, a wave
// at a time, and parses them ahead. A wrong guess costs time, and never shows in the output.
class Anticipator {
 public:
  explicit Anticipator(Link& link) : link_(link) {}

  void Run() {
    for (const Step& step : link_.inputs->steps) {
      if (step.kind == Step::Kind::kLoad) Enqueue(*step.object);
    }
    ParseWave(/*certain=*/true);
    for (Symbol* root : link_.inputs->roots) Want(*root);
    while (!next_.empty()) ParseWave(/*certain=*/false);
  }

 private:
  void ParseWave(bool certain) {
    ArenaVector<Candidate*> wave;
    wave.swap(next_);
    link_.threads.ForEach(wave.size(), [&](size_t i) {
      try {
        ParseObject(link_, *wave[i]);
      } catch (const LinkError&) {
        if (certain) throw;  // Otherwise merge meets the error again, if it needs the member.
        return;
      }
      ForEachClaim(*wave[i], [](const Claim& claim, Symbol& symbol) {
        if (claim.definition != Definition::kNone) FirstToAnticipate(symbol.anticipated);
      });
    });
    link_.threads.ForEach(wave.size(), [&](size_t i) {
      ForEachClaim(*wave[i], [this](const Claim& claim, Symbol& symbol) {
        if (claim.requires_definition) Want(symbol);
      });
    });
  }

  template <class Visit>
  static void ForEachClaim(const Candidate& candidate, Visit visit) {
    if (candidate.object == nullptr) return;
    for (size_t i = 0; i < candidate.claims.size(); ++i) {
      if (Symbol* symbol = candidate.object->globals[i]) visit(candidate.claims[i], *symbol);
    }
  }

  static bool FirstToAnticipate(std::atomic<bool>& flag) {
    return !flag.load(std::memory_order_relaxed) && !flag.exchange(true, std::memory_order_relaxed);
  }

  void Want(Symbol& symbol) {
    if (symbol.first_offer != 0 && FirstToAnticipate(symbol.anticipated)) {
      Enqueue(*link_.inputs->offers[symbol.first_offer - 1].member);
    }
  }

  void Enqueue(Candidate& candidate) {
    if (!FirstToAnticipate(candidate.anticipated)) return;
    std::lock_guard lock(mutex_);
    next_.push_back(&candidate);
  }

  Link& link_;
  std::mutex mutex_;
  ArenaVector<Candidate*> next_;
};

}  // namespace

void Read(Link& link, std::span<const InputSpec> specs) {
  link.elf_memory = Arena::Create("elfw memory space", link.memory);
  {
    ArenaScope scope(link.elf_memory);
    link.symbols = New<InternTable<Symbol>>();
  }
  ArenaScope scope(Arena::Create("resolution scratch", link.memory));
  link.inputs = New<Inputs>();
  OpenInputs(link, specs);
  if (HasFailed()) return;
  InternNamedSymbols(link);
  CollectOffers(link);
  Anticipator(link).Run();
}

const ObjectFile* FirstObject(const Link& link) {
  for (const Step& step : link.inputs->steps) {
    if (step.kind == Step::Kind::kLoad) return step.object->object;
  }
  for (const Offer& offer : link.inputs->offers) {
    if (offer.member->object != nullptr) return offer.member->object;
  }
  return nullptr;
}

}  // namespace coppice::toylink
