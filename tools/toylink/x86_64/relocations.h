// Applies x86-64 relocations, in the notation of the psABI: S is the symbol's address, A the
// addend, P the place, G the address of the symbol's GOT slot and GOT that of the table.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_

#include <cstdint>
#include <span>

#include "tools/toylink/model/link.h"
#include "tools/toylink/relocate/patch.h"
#include "tools/toylink/x86_64/got.h"
#include "tools/toylink/x86_64/referent.h"

namespace coppice::toylink::x86_64 {

// Made after layout. Thread-safe.
class RelocationApplier {
 public:
  RelocationApplier(const Link& link, const Got& got);

  // Fails at the first relocation that is out of range or makes no sense. `kept`, if given, is a
  // copy of the patch's relocations, and is changed to match the instructions that are rewritten.
  void Apply(const Patch& patch, std::span<Relocation> kept = {}) const;

  // S, as code and data see it: for an indirect function, the address of its stub.
  uint64_t AddressOf(const ObjectFile& file, uint32_t symbol, uint64_t addend) const;

  uint64_t SlotValue(const Got::Request& request) const;

  // What %fs points to, as an address in the image: the thread-local block lies just below it.
  uint64_t thread_pointer() const { return thread_pointer_; }

 private:
  class Site;

  // Returns how many relocations after this one it has dealt with too.
  size_t ApplyLoaded(const Site& site) const;
  size_t ApplyThreadLocal(const Site& site, uint64_t value) const;
  void ApplyUnloaded(const Site& site) const;
  bool TryRelaxGotLoad(const Site& site, const Referent& referent, uint64_t distance) const;
  static void CheckPositionIndependent(const Site& site, const Referent& referent);

  const Got& got_;
  bool pie_;
  bool relax_;
  uint64_t tls_start_ = 0;
  uint64_t thread_pointer_ = 0;
};

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_RELOCATIONS_H_
