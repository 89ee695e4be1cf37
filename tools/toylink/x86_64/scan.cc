#include "tools/toylink/x86_64/scan.h"

#include "tools/toylink/base/allocation.h"
#include "tools/toylink/merge/undefined.h"

namespace coppice::toylink::x86_64 {
namespace {

class FileScanner {
 public:
  FileScanner(const ObjectFile& file, UndefinedReferences& undefined)
      : file_(file), undefined_(undefined), states_(file.symbols().size()) {
    for (const Symbol* symbol : file.globals) __builtin_prefetch(symbol);
    for (uint32_t i = 1; i < states_.size(); ++i) states_[i] = InitialState(i);
  }

  void Scan(const InputSection& section, Relocations relocations) {
    for (size_t i = 0; i < relocations.size(); ++i) {
      const Relocation relocation = relocations[i];
      const uint32_t symbol = relocation.getSymbol();
      if (symbol >= states_.size()) {
        Fail("%s: symbol index %d is out of range", section.Locate(relocation.r_offset), symbol);
      }
      if (states_[symbol] & (kUndefined | kIndirect)) [[unlikely]] {
        if (states_[symbol] & kIndirect) Request(symbol, Got::Use::kIndirect);
        if (states_[symbol] & kUndefined)
          undefined_.Add({file_.global(symbol), &section, relocation.r_offset});
      }
      switch (relocation.getType()) {
        // Even an instruction that can be relaxed gets its slot: only layout shows what is in
        // reach.
        case elf::R_X86_64_GOT32:
        case elf::R_X86_64_GOT64:
        case elf::R_X86_64_GOTPCREL:
        case elf::R_X86_64_GOTPCREL64:
        case elf::R_X86_64_GOTPCRELX:
        case elf::R_X86_64_REX_GOTPCRELX:
        case elf::R_X86_64_GOTPLT64:
          Request(symbol, Got::Use::kAddress);
          break;
        case elf::R_X86_64_GOTTPOFF:
          Request(symbol, Got::Use::kThreadOffset);
          break;
        case elf::R_X86_64_TLSGD:
        case elf::R_X86_64_TLSLD:
          ++i;  // The call to __tls_get_addr is relaxed away.
          break;
        default:
          break;
      }
    }
  }

  std::span<const Got::Request> requests() const { return CopySpan(requests_); }

 private:
  // The low bits of a state say which uses have been requested.
  static constexpr uint8_t kUndefined = 1 << 6;
  static constexpr uint8_t kIndirect = 1 << 7;

  uint8_t InitialState(uint32_t index) const {
    const Symbol* symbol = file_.global(index);
    if (symbol == nullptr)
      return file_.symbols()[index].getType() == elf::STT_GNU_IFUNC ? kIndirect : 0;
    if (symbol->defined()) return symbol->type == elf::STT_GNU_IFUNC ? kIndirect : 0;
    const ElfSymbol entry = file_.symbols()[index];
    return entry.getBinding() == elf::STB_WEAK && entry.st_shndx == elf::SHN_UNDEF ? 0 : kUndefined;
  }

  void Request(uint32_t symbol, Got::Use use) {
    const uint8_t bit = 1 << static_cast<int>(use);
    if (states_[symbol] & bit) return;
    states_[symbol] |= bit;
    requests_.push_back({&file_, symbol, use});
  }

  const ObjectFile& file_;
  UndefinedReferences& undefined_;
  ArenaVector<uint8_t> states_;
  ArenaVector<Got::Request> requests_;
};

}  // namespace

void ScanRelocations(Link& link, Got& got, FrameTable& frames) {
  frames.Prepare();
  const UniqueArena scratch = MakeArena("scan scratch", link.memory);
  ArenaScope scope(scratch.get());
  UndefinedReferences undefined(link);
  const auto requests = NewSpan<std::span<const Got::Request>>(link.files.size());
  link.ForEachFile([&](ObjectFile& file) {
    FileScanner scanner(file, undefined);
    for (InputSection& section : file.kept) {
      if (!section.live || !(section.flags & elf::SHF_ALLOC)) continue;
      if (section.kind == InputSection::Kind::kFrames) {
        frames.Shrink(section,
                      [&](Relocations relocations) { scanner.Scan(section, relocations); });
      } else {
        scanner.Scan(section, file.RelocationsOf(section));
      }
    }
    requests[file.order] = scanner.requests();
  });
  for (const std::span<const Got::Request> of_file : requests) {
    for (const Got::Request& request : of_file) got.Add(request);
  }
  undefined.Report();
}

}  // namespace coppice::toylink::x86_64
