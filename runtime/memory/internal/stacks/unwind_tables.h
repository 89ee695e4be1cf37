// Reads .eh_frame: where, at a given instruction, the caller's registers are kept.
//
// A walk needs only the stack pointer, the frame pointer and the return address, so only those are
// followed. The terms and opcodes are those of DWARF's "Call Frame Information".

#ifndef COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_UNWIND_TABLES_H_
#define COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_UNWIND_TABLES_H_

#include <cstdint>

#include "runtime/memory/internal/stacks/module.h"

namespace coppice::internal {

// An address, as an offset from a register or from the CFA, which is the caller's stack pointer.
struct Place {
  enum Base : uint8_t { kUnknown, kUnchanged, kStackPointer, kFramePointer, kCfa };
  Base base = kUnknown;
  int64_t offset = 0;
  bool operator==(const Place&) const = default;
};

// By default it knows nothing, which ends a walk.
struct UnwindRule {
  Place cfa;
  bool cfa_is_stored = false;  // The CFA is the word at its place, not the place itself.
  Place return_address;
  Place frame_pointer{Place::kUnchanged};
  bool is_signal_frame = false;  // The caller was interrupted, and made no call.
};

// The rule at an x86-64 instruction of a module that is loaded.
UnwindRule FindUnwindRule(const Module& module, uintptr_t instruction);

// Sets the module's `functions` from its .eh_frame_hdr, which is at `header`.
void UseFunctionTable(uintptr_t header, Module& module);
// Makes them for a program that has no such header, as when GCC links it statically.
void BuildFunctionTable(Module& program);

}  // namespace coppice::internal

#endif  // COPPICE_RUNTIME_MEMORY_INTERNAL_STACKS_UNWIND_TABLES_H_
