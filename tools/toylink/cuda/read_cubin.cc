#include "tools/toylink/cuda/read_cubin.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/base/demangle.h"
#include "tools/toylink/cuda/attributes.h"
#include "tools/toylink/cuda/relocations.h"
#include "tools/toylink/cuda/section_kinds.h"

namespace coppice::toylink::cuda {
namespace {

// The symbol types of texture, surface and sampler references.
bool IsImageReference(const ElfSymbol& symbol) {
  return symbol.getType() >= 10 && symbol.getType() <= 12;
}

Space DeclaredSpace(const ElfSymbol& symbol) {
  if (symbol.getType() == elf::STT_FUNC && (symbol.st_other & ~kKernelBit) == 0) {
    return Space::kCode;
  }
  if (symbol.getType() != kVariableType) return Space::kNone;
  if ((symbol.st_other & ~kManagedBit) == kGlobalBit) return Space::kGlobal;
  if (symbol.st_other == kConstantBit) return Space::kConstant;
  if (symbol.st_other == kSharedBit) return Space::kShared;
  if (symbol.st_other == (kConstantBit | kInternalBit) && symbol.getBinding() == elf::STB_LOCAL) {
    return Space::kLiteral;
  }
  return Space::kNone;
}

Space SpaceOf(Role role) {
  switch (role) {
    case Role::kCode:
      return Space::kCode;
    case Role::kData:
    case Role::kZeros:
      return Space::kGlobal;
    case Role::kConstants:
      return Space::kConstant;
    case Role::kShared:
      return Space::kShared;
    case Role::kLiterals:
      return Space::kLiteral;
    default:
      return Space::kNone;
  }
}

// Symbols that ptxas leaves in its output, and that mean nothing to this link.
bool IsPlaceholder(const ElfSymbol& symbol, std::string_view name) {
  return symbol.st_shndx == elf::SHN_UNDEF &&
         (symbol.getBinding() == elf::STB_LOCAL
              ? name.empty()
              : symbol.getType() == elf::STT_OBJECT &&
                    (name.starts_with("__UFT") || name.starts_with("__UDT")));
}

class Reader {
 public:
  Reader(ObjectFile& file, Cubin& cubin) : file_(file), cubin_(cubin), names_(file) {}

  void Read() {
    cubin_.file = &file_;
    ReadParts();
    ReadEntities();
    ReadFunctions();
    AttachPartsToFunctions();
    AttachLiteralsToFunctions();
    ReadRelocations(cubin_);
    ReadAttributes(cubin_);
  }

 private:
  void ReadParts() {
    cubin_.parts = NewSpan<Part>(file_.kept.size());
    uint64_t stored_size = 0;
    for (InputSection& section : file_.kept) {
      const SectionHeader header = file_.headers()[section.index];
      const SectionKind& kind = KindOf(file_, header, section.name());
      Part& part = cubin_.PartOf(section) = {&section, kind.role};
      if (section.alignment() > kMaxCubinAlignment) {
        file_.Corrupt("section %s has an alignment above %d", section.name(), kMaxCubinAlignment);
      }
      if (kind.role == Role::kZeros || kind.role == Role::kShared) {
        section.kind = InputSection::Kind::kZeros;
      } else {
        stored_size += file_.Contents(header).size();
      }
      if (!kind.is_prefix() &&
          std::exchange(cubin_.singles[static_cast<size_t>(kind.role)], &part) != nullptr) {
        file_.Corrupt("has more than one section %s", section.name());
      }
    }
    if (stored_size > file_.bytes().size()) file_.Corrupt("its sections overlap");
  }

  void ReadEntities() {
    ArenaVector<Entity> declared;
    declared.reserve(file_.symbols().size());
    for (uint32_t i = 1; i < file_.symbols().size(); ++i) {
      const Entity entity = ReadEntity(i);
      if (entity.space != Space::kNone || entity.live) declared.push_back(entity);
    }
    cubin_.declared = CopySpan(declared);
    cubin_.entities = NewSpan<Entity*>(file_.symbols().size());
    for (Entity& entity : cubin_.declared) {
      cubin_.entities[entity.index] = &entity;
      if (entity.space == Space::kBankEnd && std::exchange(cubin_.bank_end, &entity) != nullptr) {
        file_.Corrupt("has more than one symbol %s", entity.name);
      }
    }
  }

  // A symbol that the link ignores has no space and is not live.
  Entity ReadEntity(uint32_t index) {
    const ElfSymbol symbol = file_.symbols()[index];
    InputSection* section = file_.sections[file_.SectionIndexOf(symbol, index)];
    Entity entity = {{}, symbol, &cubin_, section, index, Space::kNone};
    const Role role = section ? cubin_.PartOf(*section).role : Role::kInfo;
    if (entity.local() && (symbol.getType() == elf::STT_SECTION || role == Role::kParameters)) {
      if (IsDebugInformation(role)) entity.space = Space::kDebug;
      return entity;
    }
    entity.name = names_.Charge(file_.SymbolName(symbol));
    if (IsPlaceholder(symbol, entity.name)) return entity;
    if (entity.name == ".nv.reservedSmem.offset0" && symbol.st_shndx == elf::SHN_UNDEF &&
        !entity.local()) {
      entity.live = true;  // The driver defines it.
      return entity;
    }
    if (entity.name == ".nv.ptx.const0.size" && symbol.st_shndx == elf::SHN_UNDEF &&
        entity.local()) {
      entity.space = Space::kBankEnd;
      return entity;
    }
    if (symbol.getType() == elf::STT_NOTYPE && symbol.st_shndx == elf::SHN_UNDEF &&
        entity.local()) {
      entity.space = Space::kLostLabel;
      return entity;
    }
    entity.space = DeclaredSpace(symbol);
    CheckKind(entity);
    if (section != nullptr) CheckPlace(entity, role);
    if (entity.space == Space::kLiteral)
      entity.offset = symbol.st_value;  // Unless a kernel has it.
    return entity;
  }

  void CheckKind(const Entity& entity) const {
    const ElfSymbol& symbol = entity.entry;
    if (IsImageReference(symbol)) {
      file_.Corrupt("texture and surface references are not supported (%s); %s",
                    Demangle(entity.name), kUseNvlink);
    }
    if (entity.space == Space::kNone || symbol.getBinding() > elf::STB_WEAK) {
      file_.Corrupt("symbol %s (st_info 0x%x, st_other 0x%x) is not supported; %s",
                    Demangle(entity.name), symbol.st_info, symbol.st_other, kUseNvlink);
    }
    if (!entity.defined() && (entity.local() || symbol.st_shndx != elf::SHN_UNDEF)) {
      file_.Corrupt("symbol %s has an invalid section index", Demangle(entity.name));
    }
    const Symbol* global = file_.global(entity.index);
    if (global != nullptr && global->name() != entity.name) {
      file_.Corrupt("symbol versions are not supported (%s)", entity.name);
    }
  }

  void CheckPlace(const Entity& entity, Role role) const {
    const uint64_t value = entity.entry.st_value;
    const uint64_t size = entity.entry.st_size;
    // A shared variable has no place yet: its value is its alignment.
    const bool fits = entity.space == Space::kShared
                          ? std::has_single_bit(value) && value <= kMaxCubinAlignment &&
                                size <= entity.section->size
                          : Fits(value, size, entity.section->size);
    if (entity.space != SpaceOf(role) || !fits) {
      file_.Corrupt("symbol %s does not fit section %s", Demangle(entity.name),
                    entity.section->name());
    }
  }

  void ReadFunctions() {
    cubin_.functions =
        NewSpan<Function>(std::ranges::count(cubin_.parts, Role::kCode, &Part::role));
    Function* next = cubin_.functions.data();
    for (Part& part : cubin_.parts) {
      if (part.role != Role::kCode) continue;
      const uint32_t symbol = file_.headers()[part.section->index].sh_info & kCodeSymbolMask;
      Entity& entity = cubin_.FunctionAt(symbol);
      if (entity.section != part.section || entity.entry.st_value != 0) {
        file_.Corrupt("section %s does not start with its function", part.section->name());
      }
      *next = {&entity, &part};
      entity.function = part.owner = next++;
    }
    for (const Entity& entity : cubin_.declared) {
      if (entity.space == Space::kCode && entity.defined() && entity.function == nullptr) {
        file_.Corrupt("function aliases are not supported (%s); %s", Demangle(entity.name),
                      kUseNvlink);
      }
    }
  }

  void AttachPartsToFunctions() {
    for (Part& part : cubin_.parts) {
      if (!(part.section->flags & elf::SHF_INFO_LINK) || part.role == Role::kToolkitNote) continue;
      const uint32_t index = file_.headers()[part.section->index].sh_info;
      const InputSection* code = index < file_.sections.size() ? file_.sections[index] : nullptr;
      if (code == nullptr || cubin_.PartOf(*code).role != Role::kCode) {
        file_.Corrupt("section %s belongs to no function", part.section->name());
      }
      Function& owner = *(part.owner = cubin_.PartOf(*code).owner);
      if (part.role != Role::kFunctionInfo && part.role != Role::kParameters) continue;
      if (std::exchange(part.role == Role::kParameters ? owner.parameters : owner.info, &part)) {
        file_.Corrupt("has more than one section %s", part.section->name());
      }
    }
  }

  void AttachLiteralsToFunctions() {
    ArenaVector<Entity*> literals;
    for (Entity& entity : cubin_.declared) {
      if (entity.space == Space::kLiteral) literals.push_back(&entity);
    }
    const auto owner = [this](const Entity* literal) {
      return cubin_.PartOf(*literal->section).owner;
    };
    std::ranges::sort(literals, {}, [&](Entity* each) { return std::pair(owner(each), each); });
    for (Entity*& literal : CopySpan(literals)) {
      std::span<Entity*>& own = owner(literal)->literals;
      own = {own.empty() ? &literal : own.data(), own.size() + 1};
    }
  }

  ObjectFile& file_;
  Cubin& cubin_;
  NameBudget names_;
};

}  // namespace

void ReadCubin(ObjectFile& file, Cubin& cubin) { Reader(file, cubin).Read(); }

}  // namespace coppice::toylink::cuda
