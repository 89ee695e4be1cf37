// Applies x86-64 relocations, in the notation of the psABI: S is the symbol's address, A the
// addend, P the place, G the address of the symbol's GOT slot and GOT that of the table.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_

#include <cstdint>

#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/patch.h"
#include "tools/toylink/x86_64/got.h"

namespace coppice::toylink::x86_64 {

// Made after layout. Thread-safe.
class RelocationApplier {
 public:
  RelocationApplier(const Link& link, const Got& got);

  // Fails at the first relocation that is out of range or makes no sense.
  void Apply(const Patch& patch) const;

  uint64_t SlotValue(const Got::Request& request) const;

  // What %fs points to, as an address in the image: the thread-local block lies just below it.
  uint64_t thread_pointer() const { return thread_pointer_; }

 private:
  class Site;

  // Returns how many relocations after this one it has dealt with too.
  size_t ApplyLoaded(const Site& site) const;
  size_t ApplyThreadLocal(const Site& site, uint64_t value) const;
  void ApplyUnloaded(const Site& site) const;

  const Got& got_;
  bool relax_;
  uint64_t tls_start_ = 0;
  uint64_t thread_pointer_ = 0;
};

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_
