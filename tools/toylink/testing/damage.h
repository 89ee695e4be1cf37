// Damages ELF files and fatbins where it hurts, which changing random bytes seldom does.

#ifndef COPPICE_TOOLS_TOYLINK_TESTING_DAMAGE_H_
#define COPPICE_TOOLS_TOYLINK_TESTING_DAMAGE_H_

#include <cstdint>

#include "tools/toylink/base/bytes.h"

namespace coppice::toylink {

// Picks one of the ELF files that lie anywhere in `bytes`, and gives a field of a header, or a word
// of a section, a value that is extreme or nearly right. Now and then the header of a fatbin
// or of one of its entries gets one, or any other bytes do.
void Damage(MutableBytes bytes, uint32_t seed);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_TESTING_DAMAGE_H_
