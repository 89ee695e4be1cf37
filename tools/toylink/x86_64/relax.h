// Rewrites instructions whose target a static link knows, as the psABI allows.
//
// Each function takes the section's bytes and the offset of a relocated 32-bit operand within them.
// It changes nothing, and says so, if the instructions are not ones that it knows.

#ifndef COPPICE_TOOLS_TOYLINK_X86_64_RELAX_H_
#define COPPICE_TOOLS_TOYLINK_X86_64_RELAX_H_

#include <cstddef>
#include <cstdint>
#include <optional>

#include "tools/toylink/base/bytes.h"

namespace coppice::toylink::x86_64 {

// Whether the instruction is a mov from memory, and whether it is a direct call or jump.
bool IsMove(Bytes code, size_t operand);
bool IsBranch(Bytes code, size_t operand);

// mov, call or jmp through a GOT slot becomes lea, call or jmp to the symbol; the operand stays
// PC-relative.
bool RelaxGotLoad(MutableBytes code, size_t operand);

// A mov or add from the slot of an initial-exec variable, or the lea of a TLS descriptor, comes to
// take the offset from the thread pointer as an immediate, in the same place.
bool RelaxThreadOffsetLoad(MutableBytes code, size_t operand);

// The call through a descriptor, at `offset`, becomes a no-op.
bool RelaxDescriptorCall(MutableBytes code, size_t offset);

// A general-dynamic call to __tls_get_addr, whose own operand is at `call_operand`, comes to add an
// offset to the thread pointer. Returns where that offset goes.
std::optional<size_t> RelaxGeneralDynamic(MutableBytes code, size_t operand, size_t call_operand);

// A local-dynamic call comes to yield the thread pointer.
bool RelaxLocalDynamic(MutableBytes code, size_t operand, size_t call_operand);

}  // namespace coppice::toylink::x86_64

#endif  // COPPICE_TOOLS_TOYLINK_X86_64_RELAX_H_
