#include "tools/toylink/cuda/kernel_memory.h"

#include <algorithm>
#include <utility>

#include "llvm/ADT/IntEqClasses.h"
#include "runtime/memory/adapters/absl_containers.h"
#include "runtime/memory/adapters/byte_buffer.h"
#include "tools/toylink/base/allocation.h"
#include "tools/toylink/cuda/relocations.h"

namespace coppice::toylink::cuda {
namespace {

constexpr uint64_t kDynamicAlignment = 16;

// Visits what the function's instructions hold the offsets of.
template <class Visit>
void ForEachUse(const Function& function, Visit visit) {
  for (const Fixup& fixup : function.code->fixups) {
    if (FillsField(fixup)) visit(*function.entity->cubin->entities[fixup.symbol]);
  }
}

// Room for a variable in each of some kernels.
struct Slot {
  // Returns false if the kernel was the last one added.
  bool AddKernel(uint32_t kernel) {
    if (!kernels.empty() && kernels.back() == kernel) return false;
    kernels.push_back(kernel);
    return true;
  }

  Entity* entity;
  uint64_t alignment;
  ArenaVector<uint32_t> kernels = {};
};

// How much of one kernel's memory is taken.
struct Extent {
  uint64_t size = 0;
  uint64_t alignment = 0;  // 0 until it holds something.
};

void Place(const Slot& slot, std::span<Extent> extents) {
  uint64_t offset = 0;
  for (const uint32_t kernel : slot.kernels) offset = std::max(offset, extents[kernel].size);
  offset = AlignUp(offset, slot.alignment);
  slot.entity->offset = offset;
  for (const uint32_t kernel : slot.kernels) {
    extents[kernel].size = std::min(offset + slot.entity->entry.st_size, kMaxImageSize);
    extents[kernel].alignment = std::max(extents[kernel].alignment, slot.alignment);
  }
}

OutputSection* AddKernelSection(Link& link, const Kernel& kernel, std::string_view prefix,
                                uint32_t type, uint64_t flags, Extent extent) {
  return link.AddSection(std::string(prefix).append(kernel.function->entity->name), type,
                         flags | elf::SHF_ALLOC | elf::SHF_INFO_LINK, extent.alignment,
                         extent.size);
}

void CheckLimit(Link& link, const Kernel& kernel, std::string_view what, uint64_t size,
                uint64_t limit) {
  if (size <= limit) return;
  link.diagnostics.Error(absl::StrFormat("%s needs %d bytes of %s; the limit is %d",
                                         NameKernel(*kernel.function), size, what, limit));
}

// A merge sort that splits by dealing onto two piles. It leaves equal variables in the order that
// nvlink's outputs have them.
template <class Less>
void SortByDealing(std::span<Slot*> slots, Less less) {
  if (slots.size() < 2) return;
  std::array<ArenaVector<Slot*>, 2> piles;
  for (size_t i = slots.size(); i-- > 0;) piles[i % 2].push_back(slots[i]);
  for (ArenaVector<Slot*>& pile : piles) SortByDealing(pile, less);
  std::ranges::merge(piles[0], piles[1], slots.begin(), less);
}

class SharedMemory {
 public:
  explicit SharedMemory(Program& program)
      : program_(program),
        options_(program.link.options.device),
        extents_(program.kernels.size()),
        has_dynamic_part_(extents_.size()),
        groups_(extents_.size()) {}

  void LayOut() {
    FindUses();
    PlaceStaticVariables();
    PlaceDynamicParts();
    for (size_t k = 0; k < extents_.size(); ++k) {
      Kernel& kernel = program_.kernels[k];
      Extent extent = extents_[k];
      if (extent.alignment == 0) continue;
      CheckLimit(program_.link, kernel, "shared memory", extent.size, kMaxSharedSize);
      extent.size += ReservedSharedSize(program_);
      kernel.shared = AddKernelSection(program_.link, kernel, ".nv.shared.", elf::SHT_NOBITS,
                                       elf::SHF_WRITE, extent);
    }
    if (options_.debug) ShowToDebugger();
  }

 private:
  // A kernel's own variables count even if its code has no use for them.
  void MakeSlots() {
    ArenaFlatHashMap<const Function*, uint32_t> kernel_numbers;
    for (uint32_t k = 0; k < extents_.size(); ++k) kernel_numbers[program_.kernels[k].function] = k;
    for (const Cubin& cubin : program_.cubins) {
      for (Entity& entity : cubin.declared) {
        if (entity.space != Space::kShared || !entity.defined()) continue;
        if (cubin.entities[entity.index] != &entity) continue;
        slots_.push_back({&entity, entity.entry.st_value});
        entity.node = slots_.size();
        const auto owner = kernel_numbers.find(cubin.PartOf(*entity.section).owner);
        if (owner != kernel_numbers.end()) slots_.back().AddKernel(owner->second);
      }
    }
  }

  void FindUses() {
    MakeSlots();
    for (uint32_t k = 0; k < extents_.size(); ++k) {
      for (Function* function : program_.kernels[k].needy) {
        ForEachUse(*function, [&](Entity& variable) {
          if (variable.is_dynamic_shared()) {
            groups_.join(k, dynamic_users_.try_emplace(function, k).first->second);
            if (options_.debug)
              groups_.join(k, dynamic_names_.try_emplace(&variable, k).first->second);
            extents_[k].alignment = kDynamicAlignment;
            has_dynamic_part_[k] = true;
          } else if (variable.space == Space::kShared) {
            slots_[variable.node - 1].AddKernel(k);
          }
        });
      }
    }
  }

  // Those of several kernels go first, largest first; then each kernel's own, tightly packed.
  void PlaceStaticVariables() {
    ArenaVector<Slot*> common;
    ArenaVector<ArenaVector<Slot*>> own(extents_.size());
    for (Slot& slot : slots_) {
      if (slot.kernels.empty()) continue;
      slot.entity->placed = true;
      (slot.kernels.size() > 1 ? common : own[slot.kernels.front()]).push_back(&slot);
    }
    const auto size = [](const Slot* slot) { return slot->entity->entry.st_size; };
    SortByDealing(common, [&](const Slot* a, const Slot* b) { return size(a) < size(b); });
    std::ranges::reverse(common);
    for (const Slot* slot : common) Place(*slot, extents_);
    for (ArenaVector<Slot*>& slots : own) {
      SortByDealing(slots, [&](const Slot* a, const Slot* b) {
        return std::pair(b->alignment, size(a)) < std::pair(a->alignment, size(b));
      });
      for (const Slot* slot : slots) Place(*slot, extents_);
    }
  }

  // Kernels that reach one function with dynamic memory must agree on where that starts. For a
  // debugger, which knows one offset for each name, so must those that use one name for it.
  void PlaceDynamicParts() {
    groups_.compress();
    ArenaVector<uint64_t> starts(groups_.getNumClasses());
    for (uint32_t k = 0; k < extents_.size(); ++k) {
      starts[groups_[k]] =
          std::max(starts[groups_[k]], AlignUp(extents_[k].size, kDynamicAlignment));
    }
    for (uint32_t k = 0; k < extents_.size(); ++k) {
      if (has_dynamic_part_[k]) extents_[k].size = starts[groups_[k]];
    }
    for (const auto& [function, kernel] : dynamic_users_) {
      function->dynamic_shared_offset = starts[groups_[kernel]];
    }
    for (const auto& [name, kernel] : dynamic_names_) name->offset = starts[groups_[kernel]];
  }

  // Gives a symbol to each variable that some code uses. It lies in the section of the only kernel
  // that has the variable, or else in one that stands for shared memory at large.
  void ShowToDebugger() {
    ArenaVector<Entity*> variables;
    for (const Slot& slot : slots_) {
      if (slot.entity->placed) variables.push_back(slot.entity);
      if (slot.kernels.size() == 1) slot.entity->room = program_.kernels[slot.kernels[0]].shared;
    }
    for (const Function* function : program_.live_functions) {
      ForEachUse(*function, [&variables](Entity& used) {
        if (used.space == Space::kShared) variables.push_back(&used);
      });
    }
    OutputSection* at_large = nullptr;
    for (Entity* variable : variables) {
      variable->placed = true;
      variable->live = options_.name_shared_variables;
      if (!variable->live || variable->room != nullptr) continue;
      if (at_large == nullptr) {
        at_large = program_.link.AddSection(".nv_debug.shared", elf::SHT_NOBITS,
                                            elf::SHF_ALLOC | elf::SHF_WRITE, 1, 0);
      }
      variable->room = at_large;
      SectionHeader& header = at_large->header;
      const ElfSymbol& entry = variable->entry;
      header.sh_addralign =
          std::max(header.sh_addralign, variable->defined() ? entry.st_value : kDynamicAlignment);
      if (!variable->defined()) continue;
      header.sh_size =
          std::max(header.sh_size, ReservedSharedSize(program_) + variable->offset + entry.st_size);
    }
  }

  Program& program_;
  const DeviceOptions& options_;
  ArenaVector<Slot> slots_;
  ArenaVector<Extent> extents_;  // By kernel, as the next two.
  ArenaVector<bool> has_dynamic_part_;
  llvm::IntEqClasses groups_;
  ArenaFlatHashMap<Function*, uint32_t> dynamic_users_;  // And one kernel that reaches each.
  ArenaFlatHashMap<Entity*, uint32_t> dynamic_names_;    // Likewise.
};

Bytes BytesOfLiteral(const Entity& literal) {
  const ObjectFile& file = *literal.cubin->file;
  const Bytes bytes = file.Contents(file.headers()[literal.section->index]);
  if (bytes.size() != literal.section->size) file.Corrupt("the file changed during the link");
  return bytes.subspan(literal.entry.st_value, literal.entry.st_size);
}

// Equal literals share a slot.
class LiteralSlots {
 public:
  Slot& Of(Entity& literal) {
    if (literal.node == 0) {
      const uint64_t bits = literal.entry.st_value | literal.section->alignment();
      const auto [entry, is_new] = by_contents_.try_emplace(AsText(BytesOfLiteral(literal)));
      if (is_new) {
        slots_.push_back({&literal, 1});
        entry->second = slots_.size();
      }
      literal.node = entry->second;
      slots_[literal.node - 1].alignment =
          std::max(slots_[literal.node - 1].alignment, bits & -bits);
      literals_.push_back(&literal);
    }
    return slots_[literal.node - 1];
  }

  // Those of the most kernels go first, which leaves the fewest holes.
  void PlaceAll(std::span<Extent> extents) {
    ArenaVector<const Slot*> order;
    for (const Slot& slot : slots_) order.push_back(&slot);
    std::ranges::stable_sort(order, std::greater(), [](const Slot* slot) {
      return std::pair(slot->kernels.size(), slot->alignment);
    });
    for (const Slot* slot : order) Place(*slot, extents);
    for (Entity* literal : literals_) literal->offset = slots_[literal->node - 1].entity->offset;
  }

 private:
  ArenaVector<Slot> slots_;
  ArenaVector<Entity*> literals_;
  ArenaFlatHashMap<std::string_view, uint32_t> by_contents_;
};

}  // namespace

bool UsesKernelMemory(const Function& function) {
  bool uses = !function.literals.empty();
  ForEachUse(function, [&uses](const Entity& used) {
    uses |= used.space == Space::kShared || used.space == Space::kLiteral;
  });
  return uses;
}

void LayOutSharedMemory(Program& program) { SharedMemory(program).LayOut(); }

void LayOutLiterals(Program& program) {
  LiteralSlots slots;
  for (uint32_t k = 0; k < program.kernels.size(); ++k) {
    ArenaVector<Entity*> literals;
    const auto add = [&](Entity& used) {
      if (used.space != Space::kLiteral) return;
      if (Slot& slot = slots.Of(used); slot.AddKernel(k)) literals.push_back(slot.entity);
    };
    for (const Function* function : program.kernels[k].needy) {
      for (Entity* literal : function->literals) add(*literal);  // Even unused, as with nvlink.
      ForEachUse(*function, add);
    }
    program.kernels[k].literals = CopySpan(literals);
  }
  ArenaVector<Extent> extents(program.kernels.size());
  slots.PlaceAll(extents);
  for (size_t k = 0; k < extents.size(); ++k) {
    Kernel& kernel = program.kernels[k];
    if (kernel.literals.empty()) continue;
    CheckLimit(program.link, kernel, "literals in constant bank 2", extents[k].size, kMaxBankSize);
    kernel.literal_bank =
        AddKernelSection(program.link, kernel, ".nv.constant2.", elf::SHT_PROGBITS, 0, extents[k]);
  }
}

void WriteLiteralBanks(const Program& program) {
  ByteBuffer bank;
  for (const Kernel& kernel : program.kernels) {
    if (kernel.literal_bank == nullptr) continue;
    bank.Clear();
    bank.Resize(kernel.literal_bank->header.sh_size);
    for (const Entity* literal : kernel.literals) {
      std::ranges::copy(BytesOfLiteral(*literal), bank.data() + literal->offset);
    }
    program.link.output.Write(kernel.literal_bank->header.sh_offset, bank.bytes());
  }
}

}  // namespace coppice::toylink::cuda
