#include "tools/toylink/x86_64/target.h"

#include <optional>

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/finalize/build_id.h"
#include "tools/toylink/finalize/headers.h"
#include "tools/toylink/finalize/kept_relocations.h"
#include "tools/toylink/finalize/symbol_table.h"
#include "tools/toylink/layout/image.h"
#include "tools/toylink/layout/linker_symbols.h"
#include "tools/toylink/layout/notes.h"
#include "tools/toylink/layout/output_names.h"
#include "tools/toylink/merge/gather.h"
#include "tools/toylink/merge/gc.h"
#include "tools/toylink/merge/pieces.h"
#include "tools/toylink/relocate/frame_table.h"
#include "tools/toylink/relocate/write_sections.h"
#include "tools/toylink/x86_64/got.h"
#include "tools/toylink/x86_64/properties.h"
#include "tools/toylink/x86_64/relocations.h"
#include "tools/toylink/x86_64/scan.h"
#include "tools/toylink/x86_64/self_relocation.h"

namespace coppice::toylink::x86_64 {
namespace {

constexpr uint64_t kImageBase = 0x400000;
constexpr uint64_t kPageSize = 4096;
constexpr uint8_t kNop = 0x90;  // Not a trap: control falls from one file's .init into the next's.

class StaticExecutable final : public Target {
 public:
  explicit StaticExecutable(Link& link)
      : options_(link.options), symbols_(link), frames_(link), got_(link), kept_(link) {}

  std::string_view name() const override { return "x86-64"; }
  uint16_t machine() const override { return elf::EM_X86_64; }

  std::string_view OutputNameFor(const ObjectFile& file, const SectionHeader& header,
                                 std::string_view name) override {
    properties_.See(file, header, name);
    if (name == "COMMON") return header.sh_flags & elf::SHF_TLS ? ".tbss" : ".bss";
    if (name == "LARGE_COMMON") return ".lbss";
    if (header.sh_flags & elf::SHF_X86_64_LARGE) {
      for (const std::string_view stem : {".lbss", ".ldata", ".lrodata"}) {
        if (HasStem(name, stem)) return stem;
      }
    }
    return StandardOutputName(options_, file, header, name);
  }

  void Merge(Link& link) override {
    ClassifySections(link);
    module_base_ = symbols_.Provide("_TLS_MODULE_BASE_");
    if (module_base_ != nullptr) module_base_->type = elf::STT_TLS;
    const ArenaVector<Symbol*> roots = symbols_.Declare();
    if (options_.gc_sections) CollectGarbage(link, roots);
    MergePieces(link);
    ScanRelocations(link, got_, frames_);
    AssignMembers(link);
    if (OutputSection* large = link.FindSection(".lbss"))
      large->header.sh_flags |= elf::SHF_X86_64_LARGE;
  }

  void Layout(Link& link) override {
    properties_.AddSection(link);
    build_id_ = AddBuildIdSection(link);
    AddPackageNote(link);
    got_.AddSections();
    if (options_.pie) self_relocation_.emplace(link, got_);
    frames_.AddHeaderSection();
    const ImageTraits traits = {options_.pie ? 0 : kImageBase, kPageSize, elf::SHF_X86_64_LARGE,
                                properties_.NeedsExecutableStack(link)};
    LayOutImage(link, traits, [this] {
      if (self_relocation_) self_relocation_->SizeTables();
    });
    if (module_base_ != nullptr)
      module_base_->value = RelocationApplier(link, got_).thread_pointer();
    symbols_.Assign();
  }

  void Relocate(Link& link) override {
    const RelocationApplier applier(link, got_);
    WriteSections(link, frames_, kNop, [&](const Patch& patch) {
      applier.Apply(patch, options_.emit_relocs ? kept_.Keep(patch) : std::span<Relocation>());
    });
    got_.Write([&](const Got::Request& request) { return applier.SlotValue(request); });
    if (self_relocation_) self_relocation_->Write(applier);
  }

  void Finalize(Link& link) override {
    frames_.WriteHeaderSection();
    FileHeader header = MakeFileHeader(machine());
    header.e_entry = symbols_.entry_point();
    if (options_.pie) header.e_type = elf::ET_DYN;
    SymbolIndices* indices = options_.emit_relocs ? New<SymbolIndices>(link) : nullptr;
    if (options_.strip != Strip::kAll && WriteSymbolTable(link, symbols_.entries(), indices)) {
      header.e_ident[elf::EI_OSABI] = elf::ELFOSABI_GNU;
    }
    if (indices != nullptr) kept_.Write(*indices);
    WriteHeaders(link, header);
    if (build_id_ != nullptr) WriteBuildId(link, *build_id_);
  }

 private:
  const Options& options_;
  LinkerSymbols symbols_;
  FrameTable frames_;
  Got got_;
  KeptRelocations kept_;
  Properties properties_;
  std::optional<SelfRelocation> self_relocation_;
  Symbol* module_base_ = nullptr;  // What local-dynamic code with descriptors counts from.
  const OutputSection* build_id_ = nullptr;
};

}  // namespace

Target* NewTarget(Link& link) { return New<StaticExecutable>(link); }

}  // namespace coppice::toylink::x86_64
