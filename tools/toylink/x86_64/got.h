// The global offset table, and the stubs and IRELATIVE relocations of indirect functions.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_GOT_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_GOT_H_

#include <cstdint>
#include <span>

#include "runtime/memory/adapters/absl_containers.h"
#include "tools/toylink/model/link.h"

namespace coppice::toylink::x86_64 {

// An indirect function's address is that of its stub, everywhere, so pointers to it compare equal.
// The stub jumps through a slot that the C library fills at start-up.
class Got {
 public:
  // What a slot holds.
  enum class Use : uint8_t {
    kAddress,
    kThreadOffset,  // Of a thread-local variable from the thread pointer.
    kIndirect,      // The implementation that an indirect function's resolver chooses.
  };

  static constexpr uint64_t kSlotSize = 8;

  struct Request {
    const ObjectFile* file;
    uint32_t symbol;  // Its index in `file`.
    Use use;
  };

  explicit Got(Link& link) : link_(link) {}

  // Before layout, from one thread.
  void Add(const Request& request);
  void AddSections();

  // After AddSections. Slot N is for request N, and the requests are in the order of their files.
  std::span<const Request> requests() const { return requests_; }
  const OutputSection& table() const { return *table_; }
  OutputSection* indirect_relocations() const { return relocations_; }  // Null if there are none.

  // After layout. The request must have been added.
  uint64_t address() const { return table_->address(); }
  uint64_t SlotAddress(const Request& request) const;
  uint64_t StubAddress(const ObjectFile& file, uint32_t symbol) const;

  // `value_of` gives what a slot holds; for kIndirect, the address of the resolver.
  void Write(absl::FunctionRef<uint64_t(const Request&)> value_of) const;

 private:
  struct Slot {
    uint32_t index;
    uint32_t stub;
  };

  // A global symbol has the same slots for all files.
  using Key = std::pair<const void*, uint64_t>;
  static Key KeyOf(const Request& request);
  Slot Find(const Request& request) const;

  Link& link_;
  ArenaVector<Request> requests_;
  ArenaFlatHashMap<Key, Slot> slots_;
  uint32_t stub_count_ = 0;
  OutputSection* table_ = nullptr;
  OutputSection* stubs_ = nullptr;
  OutputSection* relocations_ = nullptr;
};

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_GOT_H_
