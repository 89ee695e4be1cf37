#include "runtime/offset/internal/allocator/allocator.h"

#include "runtime/offset/internal/allocator/allocator_for.h"

namespace coppice::offset_internal {
namespace {

template <class Shape>
std::unique_ptr<Allocator> MakeFor(const AllocatorParts& parts, bool single_thread) {
  if (single_thread) return std::make_unique<AllocatorFor<MachineOf<Shape, PlainAccess>>>(parts);
  return std::make_unique<AllocatorFor<MachineOf<Shape, AtomicAccess>>>(parts);
}

}  // namespace

std::unique_ptr<Allocator> Allocator::Make(const AllocatorParts& parts, bool single_thread) {
  return parts.capacity == nullptr ? MakeFor<Version1Shape>(parts, single_thread)
                                   : MakeFor<Version2Shape>(parts, single_thread);
}

}  // namespace coppice::offset_internal
