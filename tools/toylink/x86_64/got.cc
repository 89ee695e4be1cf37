#include "tools/toylink/x86_64/got.h"

#include <optional>

namespace coppice::toylink::x86_64 {
namespace {

constexpr uint64_t kStubSize = 16;

// endbr64; jmp *slot(%rip); int3 to the end.
constexpr uint8_t kStub[kStubSize] = {0xf3, 0x0f, 0x1e, 0xfa, 0xff, 0x25, 0,    0,
                                      0,    0,    0xcc, 0xcc, 0xcc, 0xcc, 0xcc, 0xcc};
constexpr uint64_t kStubOperand = 6;

}  // namespace

Got::Key Got::KeyOf(const Request& request) {
  const auto use = static_cast<uint64_t>(request.use);
  if (const Symbol* symbol = request.file->global(request.symbol)) return {symbol, use};
  return {request.file, uint64_t{request.symbol} << 8 | use};
}

void Got::Add(const Request& request) {
  if (!slots_
           .try_emplace(KeyOf(request), Slot{static_cast<uint32_t>(requests_.size()), stub_count_})
           .second)
    return;
  requests_.push_back(request);
  if (request.use == Use::kIndirect) ++stub_count_;
}

void Got::AddSections() {
  table_ = link_.AddSection(".got", elf::SHT_PROGBITS, elf::SHF_ALLOC | elf::SHF_WRITE, kSlotSize,
                            requests_.size() * kSlotSize);
  if (stub_count_ == 0) return;
  stubs_ = link_.AddSection(".iplt", elf::SHT_PROGBITS, elf::SHF_ALLOC | elf::SHF_EXECINSTR,
                            kStubSize, stub_count_ * kStubSize);
  // The C library applies .rela.iplt between its bounds, and in a position-independent program
  // also what .dynamic lists. Another name there leaves the bounds empty, so nothing is done twice.
  relocations_ = link_.AddSection(link_.options.pie ? ".rela.plt" : ".rela.iplt", elf::SHT_RELA,
                                  elf::SHF_ALLOC, 8, stub_count_ * sizeof(Relocation));
  relocations_->header.sh_entsize = sizeof(Relocation);
}

Got::Slot Got::Find(const Request& request) const {
  const auto found = slots_.find(KeyOf(request));
  if (found == slots_.end()) request.file->Corrupt("invalid use of symbol %d", request.symbol);
  return found->second;
}

uint64_t Got::SlotAddress(const Request& request) const {
  return address() + Find(request).index * kSlotSize;
}

uint64_t Got::StubAddress(const ObjectFile& file, uint32_t symbol) const {
  const Slot slot = Find({&file, symbol, Use::kIndirect});
  return stubs_->address() + slot.stub * kStubSize;
}

void Got::Write(absl::FunctionRef<uint64_t(const Request&)> value_of) const {
  ByteBuffer table;
  ByteBuffer stubs;
  ByteBuffer relocations;
  const ObjectFile* open_file = nullptr;
  std::optional<Window> window;  // For local symbols. A file's requests lie together.
  for (const Request& request : requests_) {
    if (request.file != open_file && request.file->global(request.symbol) == nullptr) {
      open_file = request.file;
      window.emplace(open_file->source(), open_file->bytes());
    }
    const uint64_t value = value_of(request);
    const uint64_t slot = address() + table.AppendValue(value);
    if (request.use != Use::kIndirect) continue;
    const size_t operand = stubs.AppendValue(kStub) + kStubOperand;
    const auto distance = static_cast<int64_t>(slot - (stubs_->address() + operand + 4));
    if (distance > INT32_MAX)
      Fail("the GOT is more than 2 GiB from the stubs of indirect functions");
    Store<int32_t>(stubs.data() + operand, distance);
    relocations.AppendValue(Relocation{slot, elf::R_X86_64_IRELATIVE, static_cast<int64_t>(value)});
  }
  link_.output.Write(table_->header.sh_offset, table.bytes());
  if (stub_count_ == 0) return;
  link_.output.Write(stubs_->header.sh_offset, stubs.bytes());
  link_.output.Write(relocations_->header.sh_offset, relocations.bytes());
}

}  // namespace coppice::toylink::x86_64
