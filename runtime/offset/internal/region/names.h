// Named objects: a tree of entries that only grows, in ordinary blocks of the region.
//
// A name's hash spells its path, two bits for each level. A creator builds the whole block where
// nobody can reach it, and then hangs it on the first empty link of that path with one swap. So
// nobody sees half an object or waits for one, and a creator that is killed leaks only its block.

#ifndef COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_NAMES_H_
#define COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_NAMES_H_

#include <cstdint>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "runtime/offset/internal/region/region.h"

namespace coppice::offset_internal {

inline constexpr uint64_t kMaxNameSize = 65535;

// All that is known of an object's type.
struct NamedObject {
  std::string_view name;
  uint64_t size;
  uint64_t alignment;
};

// The object's offset, or 0 if nothing has its name.
absl::StatusOr<uint64_t> FindNamed(const Region& region, const NamedObject& object);

// Calls `build` at most once, with the address of an object that may or may not be the one kept.
absl::StatusOr<uint64_t> FindOrBuildNamed(Region& region, const NamedObject& object,
                                          absl::FunctionRef<void(void*)> build);

// The first release's `Clear` frees the entries but leaves the link to them. This drops such a
// link, and is best called before their blocks can be allocated again.
void DropClearedNames(Region& region);

}  // namespace coppice::offset_internal

#endif  // COPPICE_RUNTIME_OFFSET_INTERNAL_REGION_NAMES_H_
