#include "tools/toylink/cuda/bind.h"

#include <algorithm>

#include "runtime/memory/adapters/absl_containers.h"
#include "runtime/memory/context.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/cuda/driver_functions.h"
#include "tools/toylink/merge/undefined.h"

namespace coppice::toylink::cuda {
namespace {

void Redefine(Symbol& symbol, const Entity& entity) {
  symbol.file = entity.cubin->file;
  symbol.index = entity.index;
  symbol.section = entity.section;
  symbol.value = entity.entry.st_value;
}

// The first weak copy with the fewest registers wins, since a kernel may have few to spare. As with
// nvlink, a copy that was the best for a while keeps its calls in the graph.
void ChooseWeakFunctions(Program& program) {
  ArenaFlatHashMap<const Symbol*, uint32_t> fewest_registers;
  for (const Cubin& cubin : program.cubins) {
    for (Function& function : cubin.functions) {
      if (function.entity->entry.getBinding() != elf::STB_WEAK) continue;
      Symbol& symbol = *cubin.file->global(function.entity->index);
      const bool is_strong = symbol.definition == Definition::kStrong;
      uint32_t& fewest = fewest_registers.try_emplace(&symbol, UINT32_MAX).first->second;
      function.in_graph =
          function.registers < fewest && !(is_strong && symbol.file->order < cubin.file->order);
      if (!function.in_graph) continue;
      fewest = function.registers;
      if (!is_strong) Redefine(symbol, *function.entity);
    }
  }
}

std::string Describe(const Entity& entity) {
  if (entity.space == Space::kNone) return "reserved";
  if (entity.space == Space::kCode) return entity.is_kernel() ? "a kernel" : "a device function";
  const char* space = entity.space == Space::kShared        ? "__shared__"
                      : entity.space == Space::kConstant    ? "__constant__"
                      : entity.entry.st_other & kManagedBit ? "__managed__"
                                                            : "__device__";
  return absl::StrFormat("a %s variable of %d bytes", space, entity.entry.st_size);
}

bool Agree(const Entity& a, const Entity& b) {
  const auto has_size = [](const Entity& entity) {
    return entity.space != Space::kCode && (entity.defined() || entity.entry.st_size != 0);
  };
  return a.space == b.space && a.entry.st_other == b.entry.st_other &&
         (a.entry.st_size == b.entry.st_size || !has_size(a) || !has_size(b));
}

// The bytes of a variable's losing copies stay, but nothing should be done for their pointers.
void DropFixupsOfLosers(const Cubin& cubin, Role role) {
  if (cubin.Find(role) == nullptr) return;
  Part& part = cubin.PartOf(*cubin.Find(role)->section);
  ArenaVector<std::pair<uint64_t, uint64_t>> lost;
  for (const Entity& entity : cubin.declared) {
    if (entity.section != part.section || cubin.entities[entity.index] == &entity) continue;
    lost.emplace_back(entity.entry.st_value, entity.entry.st_value + entity.entry.st_size);
  }
  std::ranges::sort(lost);
  const auto end =
      std::remove_if(part.fixups.begin(), part.fixups.end(), [&lost](const Fixup& fixup) {
        const auto after =
            std::ranges::upper_bound(lost, std::pair(uint64_t{fixup.offset}, UINT64_MAX));
        return after != lost.begin() && fixup.offset < after[-1].second;
      });
  part.fixups = part.fixups.first(end - part.fixups.begin());
}

bool IsMissing(const Entity& entity) {
  if (entity.defined() || entity.local() || entity.space == Space::kNone) return false;
  return entity.space == Space::kCode ? entity.live && !DriverSupplies(entity.name)
                                      : !entity.is_dynamic_shared();
}

}  // namespace

void BindEntities(Program& program) {
  ChooseWeakFunctions(program);
  ArenaFlatHashMap<const Symbol*, Entity*> undefined;
  for (const Cubin& cubin : program.cubins) {
    for (Entity& entity : cubin.declared) {
      const Symbol* symbol = cubin.file->global(entity.index);
      Entity* winner = symbol == nullptr ? &entity
                       : symbol->defined()
                           ? program.cubins[symbol->file->order].entities[symbol->index]
                           : undefined.try_emplace(symbol, &entity).first->second;
      cubin.entities[entity.index] = winner;
      if (winner == &entity) {
        entity.live |= entity.space == Space::kGlobal || entity.space == Space::kConstant;
      } else if (entity.live = false; !Agree(entity, *winner)) {
        program.link.diagnostics.Error(absl::StrFormat(
            "conflicting declarations: %s\n  %s in %s\n  %s in %s", Demangle(entity.name),
            Describe(*winner), winner->cubin->file->name(), Describe(entity), cubin.file->name()));
      }
    }
    DropFixupsOfLosers(cubin, Role::kData);
    DropFixupsOfLosers(cubin, Role::kConstants);
  }
}

void ReportUndefined(Program& program) {
  const Entity* missing = nullptr;
  bool needs_runtime = false;
  for (const Cubin& cubin : program.cubins) {
    for (const Entity& entity : cubin.declared) {
      if (cubin.entities[entity.index] != &entity || !IsMissing(entity)) continue;
      needs_runtime |= entity.name.starts_with("__cudaCDP");
      missing = &entity;
    }
  }
  if (missing == nullptr) return;

  UndefinedReferences references(program.link);
  for (const Cubin& cubin : program.cubins) {
    for (const Part& part : cubin.parts) {
      for (const Fixup& fixup : part.fixups) {
        const Entity* target = cubin.entities[fixup.symbol];
        if (target == nullptr || !IsMissing(*target)) continue;
        references.Add({cubin.file->global(fixup.symbol), part.section, fixup.offset});
      }
    }
  }
  references.Report();
  if (needs_runtime) {
    program.link.diagnostics.Note(
        "the __cudaCDP functions are in libcudadevrt.a, which must follow the code that uses it, "
        "and must not be part of an earlier device link among the inputs");
  }
  if (!HasFailed()) {
    Fail("undefined symbol: %s\n  declared in %s", Demangle(missing->name),
         missing->cubin->file->name());
  }
}

}  // namespace coppice::toylink::cuda
