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
  enum class Use : uint8_t { kAddress, kThreadOffset, kIndirect };

  struct Request {
    const ObjectFile* file;
    uint32_t symbol;  // Its index in `file`.
    Use use;
  };

  explicit Got(Link& link) : link_(link) {}

  // Before layout, from one thread.
  void Add(const Request& request);
  void AddSections();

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
