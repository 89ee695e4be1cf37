#include "tools/toylink/cuda/section_kinds.h"

namespace coppice::toylink::cuda {
namespace {

constexpr uint64_t kLoaded = elf::SHF_ALLOC;
constexpr uint64_t kWritable = elf::SHF_ALLOC | elf::SHF_WRITE;
constexpr uint64_t kLinked = elf::SHF_INFO_LINK;

constexpr SectionKind kKinds[] = {
    {".text.", elf::SHT_PROGBITS, kLoaded | elf::SHF_EXECINSTR, Role::kCode},
    {".nv.info.", kInfoType, kLinked, Role::kFunctionInfo},
    {".nv.constant0.", kFirstBankType + kParameterBank, kLoaded | kLinked, Role::kParameters},
    {".nv.constant2.", kFirstBankType + kLiteralBank, kLoaded | kLinked, Role::kLiterals},
    {".nv.shared.", kSharedType, kWritable | kLinked, Role::kShared},
    {".nv_debug.shared", kSharedType, kWritable, Role::kShared},
    {".nv.constant3", kFirstBankType + kConstantBank, kLoaded, Role::kConstants},
    {".nv.global.init", kDataType, kWritable, Role::kData},
    {".nv.global", kZerosType, kWritable, Role::kZeros},
    {".debug_frame", elf::SHT_PROGBITS, 0, Role::kFrames},
    {".note.nv.tkinfo", elf::SHT_NOTE, kToolNotesFlag, Role::kToolNotes},
    {".note.nv.cuinfo", elf::SHT_NOTE, kToolkitNoteFlag, Role::kToolkitNote},
    {".note.nv.cuinfo", elf::SHT_NOTE, kToolkitNoteFlag | kLinked, Role::kToolkitNote},
    {".nv.compat", kCompatType, 0, Role::kCompat},
    {".nv.info", kInfoType, 0, Role::kInfo},
    {".nv.callgraph", kCallGraphType, 0, Role::kCallGraph},
    {".nv.prototype", kPrototypesType, 0, Role::kPrototypes},
    {".debug_line", elf::SHT_PROGBITS, 0, Role::kLines},
    {".nv_debug_line_", elf::SHT_PROGBITS, 0, Role::kLines},
    {".debug_", elf::SHT_PROGBITS, 0, Role::kDebug},
    {".nv_debug_", elf::SHT_PROGBITS, 0, Role::kDebug},
};

}  // namespace

const SectionKind& KindOf(const ObjectFile& file, const SectionHeader& header,
                          std::string_view name) {
  for (const SectionKind& kind : kKinds) {
    if (header.sh_type == kind.type && header.sh_flags == kind.flags &&
        (kind.is_prefix() ? name.starts_with(kind.name) : name == kind.name)) {
      return kind;
    }
  }
  file.Corrupt("section %s (type 0x%x, flags 0x%x) is not supported; %s", name, header.sh_type,
               header.sh_flags, kUseNvlink);
}

}  // namespace coppice::toylink::cuda
