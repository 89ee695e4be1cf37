// Keeps one copy of each string and constant of the SHF_MERGE sections.

#ifndef COPPICE_TOOLS_TOYLINK_MERGE_PIECES_H_
#define COPPICE_TOOLS_TOYLINK_MERGE_PIECES_H_

#include "tools/toylink/model/link.h"

namespace coppice::toylink {

// Turns those sections into kMerged ones. A piece stays in the first section that has it, and each
// section shrinks to the pieces that stay, so that it can be placed and written like any other.
void MergePieces(Link& link);

// Writes the surviving pieces of a kMerged section, given its input bytes, to `out`.
void CopyPieces(const InputSection& section, Bytes input, MutableBytes out);

}  // namespace coppice::toylink

#endif  // COPPICE_TOOLS_TOYLINK_MERGE_PIECES_H_
