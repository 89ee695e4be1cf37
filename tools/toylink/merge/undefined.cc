#include "tools/toylink/merge/undefined.h"

#include <algorithm>
#include <tuple>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/base/demangle.h"

namespace coppice::toylink {
namespace {

using Reference = UndefinedReferences::Reference;

constexpr size_t kMaxListedReferences = 10;

// Finds the function or variable that a place in a file belongs to.
class EnclosingSymbols {
 public:
  std::string Describe(const Reference& reference) {
    const ObjectFile& file = *reference.section->file;
    const auto [entry, is_new] = extents_.try_emplace(&file);
    if (is_new) ListExtents(file, entry->second);
    const ArenaVector<Extent>& extents = entry->second;
    const Extent place = {reference.section->index, reference.offset, UINT64_MAX, 0};
    const auto after = std::ranges::upper_bound(extents, place);
    if (after == extents.begin() || after[-1].section != place.section ||
        place.start - after[-1].start >= after[-1].size) {
      return {};
    }
    return " in " + Demangle(file.NameOfSymbol(after[-1].symbol));
  }

 private:
  struct Extent {
    uint32_t section;
    uint64_t start;
    uint64_t size;
    uint32_t symbol;
    auto operator<=>(const Extent&) const = default;  // NOLINT(modernize-use-nullptr)
  };

  static void ListExtents(const ObjectFile& file, ArenaVector<Extent>& extents) {
    for (uint32_t i = 1; i < file.symbols().size(); ++i) {
      const ElfSymbol symbol = file.symbols()[i];
      if (symbol.st_size != 0)
        extents.push_back({file.SectionIndexOf(symbol, i), symbol.st_value, symbol.st_size, i});
    }
    std::ranges::sort(extents);
  }

  ArenaFlatHashMap<const ObjectFile*, ArenaVector<Extent>> extents_;
};

}  // namespace

void UndefinedReferences::Report() {
  if (link_.options.allow_undefined) return;
  ArenaVector<const Symbol*> symbols;
  ArenaFlatHashMap<const Symbol*, ArenaVector<Reference>> by_symbol;
  for (const ArenaVector<Reference>& references : by_file_) {
    for (const Reference& reference : references) {
      ArenaVector<Reference>& known = by_symbol[reference.symbol];
      if (known.empty()) symbols.push_back(reference.symbol);
      if (known.empty() || known.back().section != reference.section) known.push_back(reference);
    }
  }
  EnclosingSymbols enclosing;
  for (const Symbol* symbol : symbols) {
    const std::span<const Reference> references = by_symbol[symbol];
    std::string message = "undefined symbol: " + Demangle(symbol->name());
    for (const Reference& reference :
         references.first(std::min(references.size(), kMaxListedReferences))) {
      message += "\n  referenced by " + reference.section->Locate(reference.offset) +
                 enclosing.Describe(reference);
    }
    if (references.size() > kMaxListedReferences) {
      absl::StrAppendFormat(&message, "\n  and by %d more sections",
                            references.size() - kMaxListedReferences);
    }
    link_.options.warn_undefined ? link_.diagnostics.Warn(message) : link_.Complain(message);
  }
}

}  // namespace coppice::toylink
