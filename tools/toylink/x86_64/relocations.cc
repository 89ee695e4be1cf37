#include "tools/toylink/x86_64/relocations.h"

#include <limits>
#include <optional>

#include "tools/toylink/base/demangle.h"
#include "tools/toylink/layout/image.h"
#include "tools/toylink/x86_64/relax.h"

namespace coppice::toylink::x86_64 {
namespace {

std::string TypeName(uint32_t type) {
  switch (type) {
#define ELF_RELOC(name, value) \
  case value:                  \
    return #name;
#include "llvm/BinaryFormat/ELFRelocs/x86_64.def"
#undef ELF_RELOC
    default:
      return absl::StrFormat("of type %d", type);
  }
}

bool IsThreadLocal(uint32_t type) {
  return (type >= elf::R_X86_64_DTPMOD64 && type <= elf::R_X86_64_TPOFF32) ||
         type == elf::R_X86_64_GOTPC32_TLSDESC || type == elf::R_X86_64_TLSDESC_CALL;
}

bool FitsInt32(uint64_t value) {
  return static_cast<int64_t>(value) == static_cast<int32_t>(value);
}

}  // namespace

// One relocation, and checked access to the bytes that it changes.
class RelocationApplier::Site {
 public:
  Site(const Patch& patch, std::span<Relocation> kept, size_t position)
      : patch_(patch), kept_(kept), position_(position), entry_(patch.relocations[position]) {}

  const InputSection& section() const { return patch_.section; }
  const ObjectFile& file() const { return *patch_.section.file; }
  uint32_t type() const { return entry_.getType(); }
  uint32_t symbol() const { return entry_.getSymbol(); }
  uint64_t addend() const { return entry_.r_addend; }
  uint64_t offset() const { return entry_.r_offset - patch_.input_offset; }
  uint64_t address() const { return patch_.address + offset(); }

  // All the bytes, once it is certain that `size` of them lie at offset().
  MutableBytes Code(size_t size = 4) const {
    if (!Fits(offset(), size, patch_.bytes.size())) Refuse("lies outside its section");
    return patch_.bytes;
  }

  uint64_t NextOffset() const {
    if (position_ + 1 == patch_.relocations.size())
      Refuse("is not followed by a call to __tls_get_addr");
    return patch_.relocations[position_ + 1].r_offset - patch_.input_offset;
  }

  bool in_code() const { return section().flags & elf::SHF_EXECINSTR; }

  // For --emit-relocs: the instruction has been rewritten to one that has this relocation.
  void Became(uint32_t type, uint64_t addend) const {
    if (kept_.empty()) return;
    kept_[position_].setType(type);
    kept_[position_].r_addend = static_cast<int64_t>(addend);
  }

  // The same, for the call to __tls_get_addr that has gone.
  void DropNext() const {
    if (!kept_.empty()) kept_[position_ + 1].setType(elf::R_X86_64_NONE);
  }

  void Write64(uint64_t value) const { Store(&Code(8)[offset()], value); }
  void WriteUnsigned32(uint64_t value) const { Write<uint32_t>(value, 0, UINT32_MAX); }

  template <class Signed>
  void WriteSigned(uint64_t value) const {
    Write<Signed>(value, std::numeric_limits<Signed>::min(), std::numeric_limits<Signed>::max());
  }

  template <class T>
  void Write(uint64_t value, int64_t min, int64_t max) const {
    CheckRange(value, min, max);
    Store(&Code(sizeof(T))[offset()], static_cast<T>(value));
  }

  void CheckRange(uint64_t bits, int64_t min, int64_t max) const {
    const auto value = static_cast<int64_t>(bits);
    if (value < min || value > max) [[unlikely]]
      RefuseRange(value, min, max);
  }

  [[noreturn, gnu::cold, gnu::noinline]] void Refuse(std::string_view complaint) const {
    Fail("%s: relocation %s against %s %s", section().Locate(entry_.r_offset), TypeName(type()),
         symbol() == 0 ? "no symbol" : Demangle(file().NameOfSymbol(symbol())), complaint);
  }

 private:
  [[noreturn, gnu::cold, gnu::noinline]] void RefuseRange(int64_t value, int64_t min,
                                                          int64_t max) const {
    Refuse(absl::StrFormat("is out of range: %d is not in [%d, %d]", value, min, max));
  }

  const Patch& patch_;
  std::span<Relocation> kept_;
  size_t position_;
  Relocation entry_;
};

// A position-independent program starts before its GOT is relocated, and the C library's start-up
// code counts on not going through it. So there --no-relax has no effect.
RelocationApplier::RelocationApplier(const Link& link, const Got& got)
    : got_(got), pie_(link.options.pie), relax_(link.options.relax || pie_) {
  if (const ProgramHeader* tls = FindSegment(link, elf::PT_TLS)) {
    tls_start_ = tls->p_vaddr;
    thread_pointer_ = AlignUp(tls->p_vaddr + tls->p_memsz, tls->p_align);
  }
}

void RelocationApplier::Apply(const Patch& patch, std::span<Relocation> kept) const {
  if (patch.section.flags & elf::SHF_ALLOC) {
    for (size_t i = 0; i < patch.relocations.size(); ++i) i += ApplyLoaded(Site(patch, kept, i));
  } else {
    for (size_t i = 0; i < patch.relocations.size(); ++i) ApplyUnloaded(Site(patch, kept, i));
  }
}

uint64_t RelocationApplier::AddressOf(const ObjectFile& file, uint32_t symbol,
                                      uint64_t addend) const {
  const Referent referent = FindReferent(file, symbol, addend);
  return referent.type == elf::STT_GNU_IFUNC ? got_.StubAddress(file, symbol) : referent.address;
}

uint64_t RelocationApplier::SlotValue(const Got::Request& request) const {
  if (request.use == Got::Use::kAddress) return AddressOf(*request.file, request.symbol, 0);
  const uint64_t address = FindReferent(*request.file, request.symbol, 0).address;
  return request.use == Got::Use::kThreadOffset ? address - thread_pointer_ : address;
}

// `distance` is what the operand would be without the GOT.
inline bool RelocationApplier::TryRelaxGotLoad(const Site& site, const Referent& referent,
                                               uint64_t distance) const {
  if (!relax_ || site.addend() + 4 != 0 || !FitsInt32(distance)) return false;
  if (pie_ && !referent.moves) return false;  // No distance from moving code reaches it.
  // Plain GOTPCREL promises nothing about the instruction. But start-up code from an older
  // assembler has it, so there a mov is rewritten, as GNU ld does.
  if (site.type() == elf::R_X86_64_GOTPCREL &&
      !(pie_ && site.in_code() && IsMove(site.Code(), site.offset()))) {
    return false;
  }
  if (!RelaxGotLoad(site.Code(), site.offset())) return false;
  site.Became(elf::R_X86_64_PC32, site.addend());
  return true;
}

// At start-up, only whole pointers in writable memory can be corrected for where the program is.
void RelocationApplier::CheckPositionIndependent(const Site& site, const Referent& referent) {
  const auto refuse_if = [&site](bool wrong, std::string_view why) {
    if (!wrong) return;
    site.Refuse(absl::StrFormat(
        "cannot be used in a position-independent program%s; recompile with -fPIE", why));
  };
  switch (site.type()) {
    case elf::R_X86_64_64:
      return refuse_if(referent.moves && !HoldsMovablePointers(site.section()),
                       ", in a read-only section");
    case elf::R_X86_64_32:
    case elf::R_X86_64_32S:
    case elf::R_X86_64_16:
    case elf::R_X86_64_8:
      return refuse_if(referent.moves, "");
    case elf::R_X86_64_PC64:
    case elf::R_X86_64_PC32:
    case elf::R_X86_64_PC16:
    case elf::R_X86_64_PC8:
    case elf::R_X86_64_GOTOFF64:
    case elf::R_X86_64_PLT32:
    case elf::R_X86_64_PLTOFF64: {
      if (referent.moves || referent.discarded) return;
      // A call to a weak function that is missing is never made, wherever it leads.
      const Symbol* symbol = site.file().global(site.symbol());
      const bool missing = symbol != nullptr && !symbol->defined();
      const bool call = site.type() == elf::R_X86_64_PLT32 ||
                        site.type() == elf::R_X86_64_PLTOFF64 ||
                        (site.in_code() && IsBranch(site.Code(1), site.offset()));
      return refuse_if(!(missing && call), missing ? ", since the symbol is undefined"
                                                   : ", since the symbol is absolute");
    }
    default:
      return;
  }
}

inline size_t RelocationApplier::ApplyLoaded(const Site& site) const {
  if (site.type() == elf::R_X86_64_NONE) return 0;
  const Referent referent = FindReferent(site.file(), site.symbol(), site.addend());
  // Some compilers leave the exception tables of inline functions outside their groups.
  if (referent.discarded && site.section().output->name != ".gcc_except_table" &&
      site.section().kind != InputSection::Kind::kFrames) {
    site.Refuse("refers to a section that was discarded");
  }
  const uint64_t S = referent.type == elf::STT_GNU_IFUNC
                         ? got_.StubAddress(site.file(), site.symbol())
                         : referent.address;
  const uint64_t A = site.addend();
  const uint64_t P = site.address();
  const auto G = [&] {
    return got_.SlotAddress({&site.file(), site.symbol(), Got::Use::kAddress});
  };
  const auto GOT = [&] { return got_.address(); };
  if (IsThreadLocal(site.type())) return ApplyThreadLocal(site, S);
  if (pie_) CheckPositionIndependent(site, referent);
  if (referent.type == elf::STT_TLS && site.type() != elf::R_X86_64_SIZE32 &&
      site.type() != elf::R_X86_64_SIZE64) {
    site.Refuse("is not thread-local, but the symbol is");
  }

  // clang-format off
  switch (site.type()) {
    case elf::R_X86_64_64:         site.Write64(S + A); break;
    case elf::R_X86_64_32:         site.WriteUnsigned32(S + A); break;
    case elf::R_X86_64_32S:        site.WriteSigned<int32_t>(S + A); break;
    case elf::R_X86_64_16:         site.Write<uint16_t>(S + A, INT16_MIN, UINT16_MAX); break;
    case elf::R_X86_64_8:          site.Write<uint8_t>(S + A, INT8_MIN, UINT8_MAX); break;
    case elf::R_X86_64_PC64:       site.Write64(S + A - P); break;
    case elf::R_X86_64_PC32:
    case elf::R_X86_64_PLT32:      site.WriteSigned<int32_t>(S + A - P); break;
    case elf::R_X86_64_PC16:       site.WriteSigned<int16_t>(S + A - P); break;
    case elf::R_X86_64_PC8:        site.WriteSigned<int8_t>(S + A - P); break;
    case elf::R_X86_64_GOT32:      site.WriteSigned<int32_t>(G() + A - GOT()); break;
    case elf::R_X86_64_GOT64:
    case elf::R_X86_64_GOTPLT64:   site.Write64(G() + A - GOT()); break;
    case elf::R_X86_64_GOTOFF64:
    case elf::R_X86_64_PLTOFF64:   site.Write64(S + A - GOT()); break;
    case elf::R_X86_64_GOTPC32:    site.WriteSigned<int32_t>(GOT() + A - P); break;
    case elf::R_X86_64_GOTPC64:    site.Write64(GOT() + A - P); break;
    case elf::R_X86_64_GOTPCREL64: site.Write64(G() + A - P); break;
    case elf::R_X86_64_SIZE32:     site.WriteUnsigned32(site.file().SizeOfSymbol(site.symbol()) + A); break;
    case elf::R_X86_64_SIZE64:     site.Write64(site.file().SizeOfSymbol(site.symbol()) + A); break;
    // clang-format on
    case elf::R_X86_64_GOTPCREL:
    case elf::R_X86_64_GOTPCRELX:
    case elf::R_X86_64_REX_GOTPCRELX:
      site.WriteSigned<int32_t>((TryRelaxGotLoad(site, referent, S + A - P) ? S : G()) + A - P);
      break;
    default:
      site.Refuse("is not supported");
  }
  return 0;
}

// Every model becomes local-exec: there is one module, and its block is at a known offset.
size_t RelocationApplier::ApplyThreadLocal(const Site& site, uint64_t value) const {
  const Symbol* symbol = site.file().global(site.symbol());
  if (symbol != nullptr && symbol->defined() && symbol->type != elf::STT_TLS)
    site.Refuse("is thread-local, but the symbol is not");
  const uint64_t offset =
      (symbol == nullptr || symbol->defined() ? value - thread_pointer_ : 0) + site.addend();
  // In code, what a DTPOFF is added to has become the thread pointer. In data it is as the psABI
  // has it, the start of the block.
  const uint64_t in_block = site.in_code() ? offset : offset + thread_pointer_ - tls_start_;
  const uint64_t immediate = offset + 4;  // The addend of a PC-relative operand includes its size.
  constexpr std::string_view kUnknownCode = "is in an instruction sequence that is not supported";
  switch (site.type()) {
    case elf::R_X86_64_TPOFF32:
      site.WriteSigned<int32_t>(offset);
      return 0;
    case elf::R_X86_64_TPOFF64:
      site.Write64(offset);
      return 0;
    case elf::R_X86_64_DTPOFF32:
      site.WriteSigned<int32_t>(in_block);
      return 0;
    case elf::R_X86_64_DTPOFF64:
      site.Write64(in_block);
      return 0;
    case elf::R_X86_64_DTPMOD64:
      site.Write64(1);  // The program is always the first module.
      return 0;
    case elf::R_X86_64_GOTTPOFF:
    case elf::R_X86_64_GOTPC32_TLSDESC:
      if (RelaxThreadOffsetLoad(site.Code(), site.offset())) {
        site.WriteSigned<int32_t>(immediate);
        site.Became(elf::R_X86_64_TPOFF32, site.addend() + 4);
      } else if (site.type() == elf::R_X86_64_GOTTPOFF) {
        const uint64_t G = got_.SlotAddress({&site.file(), site.symbol(), Got::Use::kThreadOffset});
        site.WriteSigned<int32_t>(G + site.addend() - site.address());
      } else {
        site.Refuse(kUnknownCode);
      }
      return 0;
    case elf::R_X86_64_TLSDESC_CALL:
      if (!RelaxDescriptorCall(site.Code(2), site.offset())) site.Refuse(kUnknownCode);
      site.Became(elf::R_X86_64_NONE, 0);
      return 0;
    case elf::R_X86_64_TLSGD: {
      const std::optional<size_t> operand =
          RelaxGeneralDynamic(site.Code(), site.offset(), site.NextOffset());
      if (!operand) site.Refuse(kUnknownCode);
      site.CheckRange(immediate, INT32_MIN, INT32_MAX);
      Store<int32_t>(&site.Code()[*operand], immediate);
      site.DropNext();
      return 1;
    }
    case elf::R_X86_64_TLSLD:
      if (!RelaxLocalDynamic(site.Code(), site.offset(), site.NextOffset()))
        site.Refuse(kUnknownCode);
      site.DropNext();
      return 1;
    default:
      site.Refuse("is not supported");
  }
}

inline void RelocationApplier::ApplyUnloaded(const Site& site) const {
  if (site.type() == elf::R_X86_64_NONE) return;
  const Referent referent = FindReferent(site.file(), site.symbol(), site.addend());
  const Symbol* symbol = site.file().global(site.symbol());
  uint64_t value = referent.address + site.addend();
  if (referent.discarded ||
      (symbol != nullptr && symbol->section != nullptr && !symbol->section->live)) {
    // Debuggers take 0 for code that is gone, but in these lists a pair of zeros is the end.
    const std::string_view name = site.section().output->name;
    value = name == ".debug_ranges" || name == ".debug_loc" ? 1 : 0;
  } else if (site.type() == elf::R_X86_64_DTPOFF32 || site.type() == elf::R_X86_64_DTPOFF64) {
    value -= tls_start_;
  }
  // clang-format off
  switch (site.type()) {
    case elf::R_X86_64_64:
    case elf::R_X86_64_DTPOFF64: return site.Write64(value);
    case elf::R_X86_64_32:       return site.WriteUnsigned32(value);
    case elf::R_X86_64_32S:
    case elf::R_X86_64_DTPOFF32: return site.WriteSigned<int32_t>(value);
    case elf::R_X86_64_16:       return site.Write<uint16_t>(value, INT16_MIN, UINT16_MAX);
    case elf::R_X86_64_8:        return site.Write<uint8_t>(value, INT8_MIN, UINT8_MAX);
    case elf::R_X86_64_PC32:     return site.WriteSigned<int32_t>(value - site.address());
    case elf::R_X86_64_PC64:     return site.Write64(value - site.address());
    case elf::R_X86_64_GOTOFF64: return site.Write64(value - got_.address());
    case elf::R_X86_64_GOTPC32:  return site.WriteSigned<int32_t>(got_.address() + site.addend() - site.address());
    case elf::R_X86_64_GOTPC64:  return site.Write64(got_.address() + site.addend() - site.address());
    case elf::R_X86_64_SIZE32:   return site.WriteUnsigned32(site.file().SizeOfSymbol(site.symbol()) + site.addend());
    case elf::R_X86_64_SIZE64:   return site.Write64(site.file().SizeOfSymbol(site.symbol()) + site.addend());
    default:                     site.Refuse("is not supported in a section that is not loaded");
  }
  // clang-format on
}

}  // namespace coppice::toylink::x86_64
